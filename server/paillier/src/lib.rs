//! Paillier keys, whole or split, and the three decryption algorithms of the eCRT-Paillier paper.
//!
//! This crate is the reference that every backend is tested against. It is written to be read,
//! and its time depends on the key. Of its secret work, only [`Branch::log`] runs on the request
//! path, in the `gmp` backend.

#![forbid(unsafe_code)]

mod algorithms;
mod error;
mod fast;
mod generate;
mod key;
mod montgomery;
mod public;
mod quorum;
mod random;
mod secret;
mod share;

pub use algorithms::{Reference, Tally};
pub use error::KeyError;
pub use key::{Branch, PrivateKey};
pub use public::PublicKey;
pub use quorum::{Holder, Quorum, Split};
pub use random::random_below;
pub use secret::SecretKey;
pub use share::{KeyShare, Share, ShareParts};
