use std::io;
use std::path::{Path, PathBuf};

use crate::file::FileError;
use crate::name::{InvalidKeyName, KeyName, PLAIN, SEALED};
use crate::seal::SealError;

/// Why a key could not be written, read or listed. The text names the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The name is taken.
    #[error("{0} already exists, and a key file is never overwritten: choose another name")]
    Exists(PathBuf),
    /// A key file is not named after a key.
    #[error("{0}: {InvalidKeyName}")]
    Name(PathBuf),
    /// Two files claim one name.
    #[error("{dir} holds both {name}{PLAIN} and {name}{SEALED}: remove one")]
    BothForms {
        /// The directory.
        dir: PathBuf,
        /// The name.
        name: KeyName,
    },
    /// A sealed file has a plain one's name.
    #[error("{0}: the key is sealed, so its name must end in {SEALED}")]
    Misnamed(PathBuf),
    /// Sealing or unsealing failed.
    #[error("{path}: {cause}")]
    Seal {
        /// The sealed file or the identity file, whichever is at fault.
        path: PathBuf,
        /// What is wrong with it.
        cause: SealError,
    },
    /// The file holds no usable key.
    #[error("{path}: {cause}")]
    Content {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: FileError,
    },
    /// A split key was to be sealed, but not to one recipient for each holder.
    #[error("a key with {0} holders is sealed to {0} different recipients, in the holders' order")]
    Recipients(usize),
    /// The shares, as they would have been written, do not decrypt.
    #[error("a quorum failed to decrypt, so no share was written; this machine may be faulty")]
    Quorum,
    /// The file system refused.
    #[error("cannot {action} {path}: {cause}")]
    Io {
        /// What was tried.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    pub(crate) fn seal(path: &Path) -> impl FnOnce(SealError) -> Self {
        move |cause| Self::Seal { path: path.to_owned(), cause }
    }
}
