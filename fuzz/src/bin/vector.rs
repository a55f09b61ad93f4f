//! Any bytes give an error, or a vector that is written back unchanged and survives arithmetic.

#![cfg_attr(fuzzing, no_main)]

use paillierd_client::EncryptedVector;
use paillierd_fuzz::{key, seal_as};

paillierd_fuzz::target!(check);

fn check(input: &[u8]) {
    read(input);
    read(&seal_as(b"PDEV", input));
}

fn read(bytes: &[u8]) {
    let Ok(vector) = EncryptedVector::from_bytes(key(), bytes) else { return };
    assert_eq!(vector.to_bytes(), bytes);
    for derived in [vector.add(&vector), vector.multiply(-3)].into_iter().flatten() {
        assert!(derived.headroom() <= vector.headroom());
        assert_eq!(EncryptedVector::from_bytes(key(), &derived.to_bytes()), Ok(derived));
    }
}
