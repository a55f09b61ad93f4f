//! What a key does to the numbers that it is sent.
//!
//! The rest of the engine speaks of ciphertexts and plaintexts. For a share, read residues mod n and
//! their partials.

use paillierd_paillier::{PrivateKey, PublicKey, Quorum, SecretKey, Share};
use rug::Integer;

/// One secret function, from numbers that are units mod n to residues mod n.
#[derive(Clone, Copy)]
pub enum Operation<'a> {
    /// A ciphertext below n² gives its plaintext.
    Decrypt(&'a PrivateKey),
    /// A residue below n gives its power to the share.
    PartialDecrypt(Share<'a>),
}

impl<'a> Operation<'a> {
    /// A whole key has one, and a holder of a split key one for each of its quorums.
    pub(crate) fn all_of(key: &'a SecretKey) -> Vec<Self> {
        match key {
            SecretKey::Whole(key) => vec![Self::Decrypt(key)],
            SecretKey::Share(key) => key.shares().map(Self::PartialDecrypt).collect(),
        }
    }

    pub(crate) fn public(self) -> &'a PublicKey {
        match self {
            Self::Decrypt(key) => key.public(),
            Self::PartialDecrypt(share) => share.public,
        }
    }

    /// What a request names to get this operation.
    pub(crate) fn quorum(self) -> Option<Quorum> {
        match self {
            Self::Decrypt(_) => None,
            Self::PartialDecrypt(share) => Some(share.quorum),
        }
    }

    /// Every input lies below this.
    pub(crate) fn modulus(self) -> &'a Integer {
        match self {
            Self::Decrypt(key) => key.public().n_squared(),
            Self::PartialDecrypt(share) => share.public.n(),
        }
    }
}
