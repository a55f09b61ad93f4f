//! Any bytes give an error, or a vector that is written back unchanged and survives arithmetic.

#![cfg_attr(fuzzing, no_main)]

use std::sync::LazyLock;

use paillierd_client::{EncryptedVector, Integer, Layout, PublicKey, Values};
use sha2::{Digest, Sha256};

paillierd_fuzz::target!(check);

fn check(input: &[u8]) {
    read(input);
    // No fuzzer guesses a hash, so the input is also tried behind the key's and before its own.
    let mut sealed = [&EMPTY.to_bytes()[..UP_TO_KEY_HASH], input].concat();
    sealed.extend(Sha256::digest(&sealed));
    read(&sealed);
}

fn read(bytes: &[u8]) {
    let Ok(vector) = EncryptedVector::from_bytes(EMPTY.key(), bytes) else { return };
    assert_eq!(vector.to_bytes(), bytes);
    for derived in [vector.add(&vector), vector.multiply(-3)].into_iter().flatten() {
        assert!(derived.headroom() <= vector.headroom());
        assert_eq!(EncryptedVector::from_bytes(EMPTY.key(), &derived.to_bytes()), Ok(derived));
    }
}

/// Its n has small factors, which puts ciphertexts that are no units within the fuzzer's reach.
static EMPTY: LazyLock<EncryptedVector> = LazyLock::new(|| {
    let key = PublicKey::new((Integer::from(1) << 1023) + 1, None, None).unwrap();
    let layout = Layout::integers(1, 1).unwrap();
    EncryptedVector::encrypt(&key, layout, &[0], &Values::Integers(Vec::new())).unwrap()
});

const UP_TO_KEY_HASH: usize = 38;
