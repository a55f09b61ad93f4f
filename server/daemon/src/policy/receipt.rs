//! A receipt: leave to decrypt one product under a sum-only key.
//!
//! It is a MAC under a secret that follows from the key, so it needs no ledger, and any replica of
//! the holder that gave it accepts it, for ever.

use bytes::Bytes;
use hmac::{Hmac, Mac};
use paillierd_engine::Key;
use paillierd_sums::receipt_message;
use sha2::Sha256;

/// `residues` lie end to end, each as wide as n.
pub fn issue(key: &Key, quorum: &[u8], residues: &[u8]) -> Bytes {
    mac(key, quorum, residues).finalize().into_bytes().to_vec().into()
}

/// Whether `receipt` was issued for these numbers mod n. It compares in constant time.
pub fn covers(receipt: &[u8], key: &Key, quorum: &[u8], numbers: &[Bytes]) -> bool {
    let residues = paillierd_sums::residues(key.public().n(), numbers);
    residues.is_some_and(|residues| mac(key, quorum, &residues).verify_slice(receipt).is_ok())
}

fn mac(key: &Key, quorum: &[u8], residues: &[u8]) -> Hmac<Sha256> {
    let mac = Hmac::new_from_slice(key.receipt_key()).expect("HMAC takes a key of any length");
    Mac::chain_update(mac, receipt_message(quorum, residues))
}
