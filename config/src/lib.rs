//! Reads what operators give to the server and its clients: flags, paths and TLS files.
//!
//! Any of them may be a secret that was put in the wrong place, so no error here quotes its input.
//! The crate is internal, and its interface may change in any release.

#![forbid(unsafe_code)]

#[cfg(feature = "flags")]
pub mod flags;
pub mod path;
pub mod pem;
pub mod tls;
