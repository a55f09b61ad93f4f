//! What the fuzz targets share.

use std::sync::LazyLock;

use paillierd_client::{EncryptedVector, Integer, Layout, PublicKey, Values};
use sha2::{Digest, Sha256};

/// Makes a fuzz target of `check`. Built without `cargo fuzz`, the program needs no C++ compiler,
/// and runs `check` on the files that it is given.
#[macro_export]
macro_rules! target {
    ($check:ident) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(|input: &[u8]| $check(input));

        #[cfg(not(fuzzing))]
        fn main() -> std::io::Result<()> {
            std::env::args_os().skip(1).try_for_each(|path| Ok($check(&std::fs::read(path)?)))
        }
    };
}

/// Its n has small factors, which puts ciphertexts that are no units within the fuzzer's reach.
pub fn key() -> &'static PublicKey {
    EMPTY.key()
}

/// Appends the checksum, since no fuzzer guesses a hash.
pub fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(Sha256::digest(&bytes));
    bytes
}

/// Puts a byte form's fields between its magic word, version 1 and the hash of [`key`], and their
/// checksum.
pub fn seal_as(magic: &[u8; 4], fields: &[u8]) -> Vec<u8> {
    seal([magic, &EMPTY.to_bytes()[magic.len()..UP_TO_KEY_HASH], fields].concat())
}

static EMPTY: LazyLock<EncryptedVector> = LazyLock::new(|| {
    let key = PublicKey::new((Integer::from(1) << 1023) + 1, None, None).unwrap();
    let layout = Layout::integers(1, 1).unwrap();
    EncryptedVector::encrypt(&key, layout, &[0], &Values::Integers(Vec::new())).unwrap()
});

const UP_TO_KEY_HASH: usize = 38;
