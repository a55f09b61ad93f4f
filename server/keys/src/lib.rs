//! Private keys at rest: our key file, plain or sealed, the directory that holds such files, and
//! the formats in which other Paillier libraries save their keys.
//!
//! No error of this crate quotes a file's content, so every one is safe to log.

#![forbid(unsafe_code)]

mod directory;
mod error;
mod file;
mod import;
mod name;
mod seal;
mod weakness;
mod write;

pub use directory::{is_sealed, list, read, unseal};
pub use error::Error;
pub use file::FileError;
pub use import::{Format, ImportError, Imported, import};
pub use name::{InvalidKeyName, KeyName};
pub use seal::{Recipient, SealError};
pub use weakness::Weakness;
pub use write::{write, write_sealed, write_shares};
