//! Paillier keys, and the three decryption algorithms of the eCRT-Paillier paper.
//!
//! This crate is the reference that every backend is tested against. It is written to be read,
//! and its time depends on the key: nothing secret in it runs on the request path.

#![forbid(unsafe_code)]

mod algorithms;
mod generate;
mod key;
mod montgomery;

pub use algorithms::{Reference, Tally};
pub use generate::random_below;
pub use key::{Branch, KeyError, PrivateKey, PublicKey};
