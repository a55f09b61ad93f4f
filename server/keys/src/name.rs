use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

/// A key's name: safe as a file name, a metric label and an entry of a Kubernetes Secret.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyName(String);

impl KeyName {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Where the key's file would be, plain and sealed.
    pub(crate) fn paths(&self, dir: &Path) -> [PathBuf; 2] {
        [PLAIN, SEALED].map(|suffix| dir.join(format!("{self}{suffix}")))
    }
}

impl FromStr for KeyName {
    type Err = InvalidKeyName;

    fn from_str(name: &str) -> Result<Self, InvalidKeyName> {
        let valid = name.len() <= 64
            && name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        valid.then(|| Self(name.to_owned())).ok_or(InvalidKeyName)
    }
}

impl fmt::Display for KeyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// The text is not a [`KeyName`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a key name is 1 to 64 ASCII letters, digits, '.', '_' or '-', and starts with a letter or digit"
)]
pub struct InvalidKeyName;

pub(crate) const PLAIN: &str = ".key";
pub(crate) const SEALED: &str = ".key.age";
