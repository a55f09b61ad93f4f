use paillierd_paillier::KeyError;

/// Why a file's content is not a usable key file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// The first line is not ours.
    #[error("not a paillierd key file; `paillierd import` converts other libraries' keys")]
    Foreign,
    /// A later release wrote it.
    #[error("the key file has version {0}, and this release reads only versions 1 to 4")]
    Version(u8),
    /// It changed after it was written.
    #[error("the key file is damaged: {0}")]
    Damaged(&'static str),
    /// It is whole, but its numbers are no Paillier key.
    #[error("the key is not valid: {0}")]
    Key(KeyError),
}

impl From<KeyError> for FileError {
    fn from(error: KeyError) -> Self {
        Self::Key(error)
    }
}
