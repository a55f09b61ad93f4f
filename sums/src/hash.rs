//! The one way in which the protocol hashes several things.

use sha2::{Digest, Sha256};

/// An output of SHA-256.
pub type Hash = [u8; 32];

/// SHA-256 of the items, each after its length in eight bytes.
pub fn digest(items: impl IntoIterator<Item: AsRef<[u8]>>) -> Hash {
    let add = |hash: Sha256, item: &[u8]| {
        hash.chain_update((item.len() as u64).to_be_bytes()).chain_update(item)
    };
    items.into_iter().fold(Sha256::new(), |hash, item| add(hash, item.as_ref())).finalize().into()
}
