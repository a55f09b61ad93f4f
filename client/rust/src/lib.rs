//! The client of paillierd: calls, balancing, encryption and number encodings.
//!
//! Nodes encrypt, an aggregator adds, and the service decrypts the sum:
//!
//! ```no_run
//! use paillierd_client::{Client, EncryptedVector, Layout, Options, Values};
//!
//! # async fn round() -> paillierd_client::Result<()> {
//! let client = Client::connect("127.0.0.1:50051", Options::default()).await?;
//! let key = client.key("dev").await?;
//!
//! let layout = Layout::floats(1.0, 1e-6, 2)?;
//! let encrypt = |update: Vec<f64>| {
//!     EncryptedVector::encrypt(key.public(), layout, &[2], &Values::Floats(update))
//! };
//! let sum = encrypt(vec![0.5, -0.25])?.add(&encrypt(vec![0.25, -0.5])?)?;
//! assert_eq!(key.decrypt_vector(&sum).await?, Values::Floats(vec![0.75, -0.75]));
//! # Ok(())
//! # }
//! ```
//!
//! Under a sum-only key a round begins with [`Key::open_round`], and a [`SplitKey`] stands for a key
//! that no one service holds.
//!
//! [`Client`] and [`Key`] need a tokio runtime. Everything else is plain computation.

#![forbid(unsafe_code)]

mod balancer;
mod client;
mod cohort;
mod decryption;
mod decryptor;
mod encrypt;
mod endpoint;
mod envelope;
mod error;
mod flow;
mod hint;
mod holders;
mod jwk;
mod key;
mod key_check;
mod lanes;
mod masks;
mod model;
pub mod number;
mod options;
mod parallel;
mod policy;
mod public_key;
mod retry;
mod rows;
mod split_key;
mod sums;
mod tls;
mod vector;

pub use bytes::Bytes;
pub use rug::Integer;

pub use client::{Client, KeyInfo};
pub use cohort::{LeftOut, Member};
pub use decryption::Decryption;
pub use endpoint::Resolver;
pub use error::{Error, Result};
pub use hint::Hint;
pub use key::Key;
pub use model::{EncryptedModel, Layer};
pub use options::Options;
pub use public_key::PublicKey;
#[doc(hidden)]
pub use rows::internal;
pub use rows::{BlindedRows, Blinding, EncryptedRows, Plain, Progress};
pub use split_key::SplitKey;
pub use sums::{Aggregation, ApprovedSum, Contribution, Contributor, Round, Update};
pub use tls::Tls;
pub use vector::{EncryptedVector, Layout, Values};
