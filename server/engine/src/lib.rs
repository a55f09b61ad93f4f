//! Turns requests into checked plaintexts, on a pool of worker threads.
//!
//! A request is admitted to a bounded queue, then either cut into chunks or, if it is small, joined
//! with others in a batch. A [`Backend`] decrypts each chunk, and the engine releases the results
//! only if they pass the batch check. `docs/architecture.md` has the whole picture.
//!
//! The futures here need no particular runtime, and dropping one cancels its work.

#![forbid(unsafe_code)]

mod admission;
mod backend;
mod batcher;
mod check;
mod config;
mod cpu;
mod engine;
mod error;
mod failover;
mod fair_queue;
mod guess;
mod health;
mod key;
mod operation;
mod retest;
mod routes;
mod stage;
mod telemetry;
mod workers;

pub use backend::{Backend, BackendError, Batch, Guess, Plaintexts, Prepared};
pub use config::{Config, Cpu};
pub use engine::{Decrypted, Engine, Request};
pub use error::{Error, LoadError, StartError};
pub use fair_queue::{Callers, Joined};
pub use key::Key;
pub use operation::Operation;
pub use paillierd_kernel::Kind;
