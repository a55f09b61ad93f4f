//! The caller's part in a split key's decryption.
//!
//! A ciphertext is (1 + m·n)·rⁿ, and a quorum's partials multiply to 1/r mod n. Raised to n, that
//! removes the mask. No other number leaves a result that is 1 mod n, so partials need no proofs.

use std::ops::Range;

use bytes::Bytes;
use paillierd_lanes::words::Words;
use rug::Integer;
use rug::integer::Order;

use crate::parallel::{self, unwatched};
use crate::public_key::{from_be, to_be};
use crate::{PublicKey, Result};

/// Each ciphertext mod n, which is all that a holder sees of it.
pub(crate) fn residues(key: &PublicKey, ciphertexts: &[Bytes]) -> Vec<Bytes> {
    ciphertexts.iter().map(|c| to_be(&(from_be(c) % key.n())).into()).collect()
}

/// The plaintexts, given each holder's partial of every ciphertext, or `None` if one is wrong.
pub(crate) fn combine(
    key: &PublicKey,
    ciphertexts: &[Bytes],
    partials: &[Vec<Bytes>],
) -> Result<Option<Vec<Integer>>> {
    let lanes = key.masks().lanes_for(ciphertexts.len())?;
    let root = |i: usize| {
        let multiply = |product, partials: &Vec<Bytes>| product * from_be(&partials[i]) % key.n();
        Words::new(partials.iter().fold(Integer::from(1), multiply).to_digits(Order::Lsf))
    };
    let unmask = |part: Range<usize>| {
        let roots: Vec<_> = part.clone().map(root).collect();
        let inverse_masks = lanes.with_roots(&vec![Integer::new(); roots.len()], &roots);
        let plaintext = |(c, inverse_mask): (&Bytes, Integer)| {
            let (m, rest) = key.multiply(&from_be(c), &inverse_mask).div_rem(key.n().clone());
            (rest == 1).then_some(m)
        };
        Ok(ciphertexts[part].iter().zip(inverse_masks).map(plaintext).collect())
    };
    Ok(parallel::map(ciphertexts.len(), lanes.lanes(), unmask, unwatched)?.into_iter().collect())
}
