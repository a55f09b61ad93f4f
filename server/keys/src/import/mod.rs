//! Keys as other libraries save them. Each reader finds [`Parts`], which check one another.

mod fate;
mod fields;
mod heu;
mod parts;
mod pickle;
mod search;
mod tree;

use std::fmt;

use paillierd_paillier::{KeyError, SecretKey};

use self::parts::Parts;
use self::tree::Tree;
use crate::file::{self, FileError};
use crate::seal;

/// Reads a private key in any known format. Nothing in the content is ever executed.
pub fn import(content: &[u8]) -> Result<Imported, ImportError> {
    if content.len() > MAX_LEN {
        return Err(ImportError::TooLarge);
    }
    if seal::is_sealed(content) {
        return Err(ImportError::Sealed);
    }
    let text = tree::text(content);
    if text.trim().is_empty() {
        return Err(ImportError::Empty);
    }
    match file::decode(text.as_bytes()) {
        Ok(key) => Ok(Imported { key, format: Format::Paillierd }),
        Err(FileError::Foreign) => search::find_key(content),
        Err(error) => Err(ImportError::File(error)),
    }
}

/// A key, and where it came from.
pub struct Imported {
    /// The validated key. Only our own file can hold a share, or make a key sum-only.
    pub key: SecretKey,
    /// The format that was detected.
    pub format: Format,
}

/// Whose format a key was in. `Display` gives the library's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Our own key file.
    Paillierd,
    /// Named numbers, at their plainest `{"p": "…", "q": "…"}`.
    Plain,
    /// python-paillier's JWK or pickle.
    Phe,
    /// FATE 2's bincode or pickle.
    Fate,
    /// SecretFlow HEU's bytes or pickle.
    Heu,
    /// LightPHE's JSON.
    LightPhe,
    /// TNO's msgpack.
    Tno,
    /// paillier-bigint's key object as JSON.
    PaillierBigint,
}

impl Format {
    /// The other libraries always take n + 1.
    fn has_any_g(self) -> bool {
        matches!(self, Self::Plain | Self::PaillierBigint)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Paillierd => "paillierd",
            Self::Plain => "plain",
            Self::Phe => "phe",
            Self::Fate => "FATE",
            Self::Heu => "HEU",
            Self::LightPhe => "LightPHE",
            Self::Tno => "TNO",
            Self::PaillierBigint => "paillier-bigint",
        })
    }
}

/// Why a file gave no key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImportError {
    /// There is no content.
    #[error("the file is empty")]
    Empty,
    /// It is in the age format.
    #[error("the file is sealed: pipe it through `age --decrypt`, and give - for the file")]
    Sealed,
    /// No key is that long.
    #[error("the file is too large to be a key; save the key alone")]
    TooLarge,
    /// No reader recognised it.
    #[error(
        "unknown key format: expected a private key of phe, FATE, HEU, LightPHE, TNO or \
         paillier-bigint, or JSON such as {{\"p\": \"…\", \"q\": \"…\"}}"
    )]
    Unknown,
    /// Only the public half is there.
    #[error("the file holds a public key only; import needs the private key")]
    PublicKey,
    /// It holds encrypted data.
    #[error("the file holds ciphertexts, not a private key")]
    Ciphertexts,
    /// It is a key of another cryptosystem.
    #[error("the key belongs to another scheme than Paillier's")]
    OtherScheme,
    /// It ends early.
    #[error("the file is truncated: its {0} ends early")]
    Truncated(&'static str),
    /// The container is broken.
    #[error("the file is malformed: {0}")]
    Malformed(String),
    /// A number that the key needs is absent.
    #[error("the key is incomplete: {0} is missing")]
    Missing(&'static str),
    /// A number is not written as one.
    #[error("{name} is not {expected}")]
    Number {
        /// Which number.
        name: &'static str,
        /// How it should be written.
        expected: &'static str,
    },
    /// The numbers contradict each other.
    #[error("the key is damaged or mixed up: {0}")]
    Inconsistent(&'static str),
    /// The numbers are no Paillier key.
    #[error("the key is not valid: {0}")]
    Key(KeyError),
    /// It is our own key file, and unusable.
    #[error(transparent)]
    File(FileError),
}

impl ImportError {
    const SEVERAL_KEYS: Self = Self::Inconsistent("the file holds more than one key");
}

/// Room for a small model in the same pickle.
const MAX_LEN: usize = 8 << 20;
