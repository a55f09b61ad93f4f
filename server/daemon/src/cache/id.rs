//! What a result goes by.

use paillierd_engine::{Key, Request};
use sha2::{Digest, Sha256};

/// All that decides a reply. The key's name and the hint do not.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id {
    pub key: KeyId,
    pub batch: [u8; 32],
}

/// Unlike a fingerprint, it tells apart the keys and shares that have one n.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyId(pub [u8; 32]);

impl Id {
    pub fn of(request: &Request) -> Self {
        let quorum = request.quorum.map(|quorum| quorum.to_bytes()).unwrap_or_default();
        // Leading zeros are optional, and nodes may differ in them.
        let numbers = request.ciphertexts.iter();
        let numbers = numbers.map(|c| &c[c.iter().take_while(|&&byte| byte == 0).count()..]);
        Self {
            key: KeyId::of(&request.key),
            batch: digest([&quorum[..]].into_iter().chain(numbers)),
        }
    }
}

impl KeyId {
    pub fn of(key: &Key) -> Self {
        // It is derived from the whole key, public and private, or from one holder's very shares.
        Self(digest([key.receipt_key()]))
    }
}

/// Each part goes with its length, so that no two lists read alike.
pub fn digest(parts: impl IntoIterator<Item: AsRef<[u8]>>) -> [u8; 32] {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.as_ref().len() as u64).to_be_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}
