//! The product of a cohort's pieces, which is what a receipt stands for.

use paillierd_lanes::{Digit, Group, words};
use rug::{Integer, integer::Order};

use crate::hash::{Hash, digest};
use crate::key::SumKey;
use crate::piece::Piece;

/// The elementwise product mod n of pieces of one length.
pub struct Product {
    rows: Vec<Digit>,
    /// Of the residues of each piece, in bytes.
    len: usize,
}

impl Product {
    /// The product of one piece, which [`SumKey::verify`] has accepted.
    pub fn of(key: &SumKey, piece: &Piece) -> Self {
        Self { rows: key.enter(&piece.residues), len: piece.residues.len() }
    }

    /// The product of both, or `None` if their pieces differ in length.
    pub fn times(mut self, key: &SumKey, other: &Self) -> Option<Self> {
        let mut ring = key.modular.ring();
        self.rows.iter_mut().zip(&other.rows).for_each(|(x, y)| ring.multiply(x, y));
        (self.len == other.len).then_some(self)
    }

    /// Big-endian and end to end, each as wide as n.
    pub fn residues(self, key: &SumKey) -> Vec<u8> {
        let mut residues = vec![0; self.len];
        let numbers = self.rows.into_iter().flat_map(|row| key.modular.leave(row));
        numbers.zip(residues.chunks_mut(key.width())).for_each(|(x, out)| words::to_bytes(&x, out));
        residues
    }
}

/// Big-endian ciphertexts mod n, in the form of [`Product::residues`]. Gives `None` if one is too
/// long to be a ciphertext, and so could take long to divide.
pub fn residues(n: &Integer, ciphertexts: &[impl AsRef<[u8]>]) -> Option<Vec<u8>> {
    let width = n.significant_digits::<u8>();
    // GMP is slow on single bytes, so they go by way of words.
    let (mut residues, mut number) =
        (vec![0; ciphertexts.len() * width], vec![0; width.div_ceil(4)]);
    for (ciphertext, out) in ciphertexts.iter().map(AsRef::as_ref).zip(residues.chunks_mut(width)) {
        let digits = &ciphertext[ciphertext.iter().take_while(|&&byte| byte == 0).count()..];
        words::from_bytes(Some(digits).filter(|digits| digits.len() <= 2 * width)?, &mut number);
        words::to_bytes((Integer::from_digits(&number, Order::Lsf) % n).as_limbs(), out);
    }
    Some(residues)
}

/// What a receipt is a MAC of. A whole key's quorum is the one byte 0, and the residues are as
/// [`Product::residues`] gives them.
pub fn receipt_message(quorum: &[u8], residues: &[u8]) -> Hash {
    digest([quorum, residues])
}
