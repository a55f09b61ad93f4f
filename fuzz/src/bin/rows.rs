//! Any bytes give an error, or rows that are written back unchanged and survive arithmetic.

#![cfg_attr(fuzzing, no_main)]

use paillierd_client::{BlindedRows, EncryptedRows};
use paillierd_fuzz::{key, seal_as};

paillierd_fuzz::target!(check);

fn check(input: &[u8]) {
    for bytes in [input, &seal_as(b"PDER", input), &seal_as(b"PDEB", input)] {
        if let Ok(blinded) = BlindedRows::from_bytes(key(), bytes) {
            assert_eq!(blinded.to_bytes(), bytes);
        }
        if let Ok(rows) = EncryptedRows::from_bytes(key(), bytes, None) {
            assert_eq!(rows.to_bytes(None).unwrap(), bytes);
            for derived in [rows.subtract(&rows, None), rows.sum(None, None)].into_iter().flatten()
            {
                assert!(derived.bound() >= rows.bound());
                assert_eq!(derived.pack(None).unwrap().shape(), derived.shape());
            }
        }
    }
}
