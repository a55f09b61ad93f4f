//! Private keys at rest: our key file, the directory that holds such files, and the formats in
//! which other Paillier libraries save their keys.
//!
//! No error of this crate quotes a file's content, so every one is safe to log.

#![forbid(unsafe_code)]

mod directory;
mod file;
mod import;
mod name;

pub use directory::{Error, list, read, write};
pub use file::FileError;
pub use import::{Format, ImportError, Imported, import};
pub use name::{InvalidKeyName, KeyName};
