//! Who is in a round's sum, and who was left out of it.

use std::fmt;

/// A contributor whose contribution is in a sum.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// Its contribution's position among all that the aggregator was given.
    pub position: usize,
    /// Its Ed25519 public key.
    pub signer: [u8; 32],
    /// Its name on the roster, which may be empty.
    pub name: String,
    /// Its group on the roster.
    pub group: Option<String>,
}

/// A contribution that is not in a sum.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LeftOut {
    /// Its position among all that the aggregator was given.
    pub position: usize,
    /// The signer that it claims, if it could be read. Anyone can claim any signer.
    pub signer: Option<[u8; 32]>,
    /// That signer's name on the roster, or empty.
    pub name: String,
    /// A word for programs: `malformed`, `wrong_round`, `wrong_context`, `not_enrolled`,
    /// `invalid_proof`, `duplicate`, `different_layout`, `incomplete_group` or `no_headroom`.
    pub cause: String,
    /// The same for people.
    pub reason: String,
}

impl fmt::Display for LeftOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "contribution {}", self.position)?;
        if !self.name.is_empty() {
            write!(f, " ({})", self.name.escape_debug())?;
        }
        write!(f, ": {}", self.reason)
    }
}
