//! A receipt: leave to decrypt one product under a sum-only key.
//!
//! It is a MAC under a secret that follows from the key, so it needs no ledger, and any replica of
//! the holder that gave it accepts it, for ever.

use bytes::Bytes;
use hmac::{Hmac, Mac};
use paillierd_engine::Key;
use paillierd_sums::receipt_message;
use rug::Integer;
use rug::integer::Order;
use sha2::Sha256;

/// `residues` lie end to end, each as wide as n.
pub fn issue(key: &Key, quorum: &[u8], residues: &[u8]) -> Bytes {
    mac(key, quorum, residues).finalize().into_bytes().to_vec().into()
}

/// Whether `receipt` was issued for these numbers mod n. It compares in constant time.
pub fn covers(receipt: &[u8], key: &Key, quorum: &[u8], numbers: &[Bytes]) -> bool {
    let (n, width) = (key.public().n(), key.public().plaintext_len());
    let mut residues = vec![0; numbers.len() * width];
    for (number, residue) in numbers.iter().zip(residues.chunks_mut(width)) {
        let digits = &number[number.iter().take_while(|&&byte| byte == 0).count()..];
        // It is no ciphertext, and could take long to divide.
        if digits.len() > 2 * width {
            return false;
        }
        (Integer::from_digits(digits, Order::Msf) % n).write_digits(residue, Order::Msf);
    }
    mac(key, quorum, &residues).verify_slice(receipt).is_ok()
}

fn mac(key: &Key, quorum: &[u8], residues: &[u8]) -> Hmac<Sha256> {
    let mac = Hmac::new_from_slice(key.receipt_key()).expect("HMAC takes a key of any length");
    Mac::chain_update(mac, receipt_message(quorum, residues))
}
