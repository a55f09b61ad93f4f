//! A sum-only public key, prepared for proofs.

use paillierd_lanes::{Digit, Kind, Modular};
use rug::{Integer, integer::Order};

use crate::hash::{Hash, digest};
use crate::piece::PIECE_LEN;

/// The public half of a sum-only key, whose g is n + 1.
pub struct SumKey {
    pub(crate) modular: Modular,
    /// n, big-endian.
    pub(crate) n: Vec<u8>,
    /// h_s mod n, in every lane.
    pub(crate) base: Digit,
    /// base^−(2^(128·j)), for each 128 bits of a response.
    pub(crate) inverse_powers: Vec<Digit>,
    mask_bits: u32,
    sums_of: u32,
    identity: Hash,
}

impl SumKey {
    /// Needs an odd n and an h_s below n². `mask_bits` is a fast key's, and otherwise `None`.
    ///
    /// Gives `None` if this CPU lacks such lanes, or h_s is no unit.
    pub fn new(
        kind: Kind,
        n: &Integer,
        h_s: &Integer,
        mask_bits: Option<u32>,
        sums_of: u32,
    ) -> Option<Self> {
        let modular = Modular::new(kind, n)?;
        let mask_bits = mask_bits.unwrap_or(n.significant_bits().div_ceil(2));
        let encode = |x: &Integer| {
            let mut bytes = vec![0; n.significant_digits::<u8>()];
            x.write_digits(&mut bytes, Order::Msf);
            bytes
        };
        let enter = |x: &Integer| modular.enter(vec![&encode(x)[..]; modular.lanes()]);

        let (high, low) = h_s.clone().div_rem(n.clone());
        let numbers = [n, &high, &low].map(encode).concat();
        let identity = digest([&numbers[..], &mask_bits.to_be_bytes(), &sums_of.to_be_bytes()]);

        let step = Integer::from(1) << WEIGHT_BITS;
        let next = |power: &Integer| power.clone().pow_mod(&step, n).ok();
        let powers = std::iter::successors(Some(low.clone().invert(n).ok()?), next);
        let count = (mask_bits + SLACK + 1).div_ceil(WEIGHT_BITS) as usize;
        let (base, inverse_powers) = (enter(&low), powers.take(count).map(|x| enter(&x)).collect());
        Some(Self { modular, n: encode(n), base, inverse_powers, mask_bits, sums_of, identity })
    }

    /// A hash of all of the key, which every proof binds. A contributor that was given another h_s
    /// could be made to put its masks' exponents into the sum.
    pub fn identity(&self) -> Hash {
        self.identity
    }

    /// The fewest contributors whose sum may be decrypted.
    pub fn sums_of(&self) -> u32 {
        self.sums_of
    }

    /// The length of n in bytes, and so of a residue.
    pub fn width(&self) -> usize {
        self.n.len()
    }

    /// The length of a mask's exponent.
    pub fn mask_bits(&self) -> u32 {
        self.mask_bits
    }

    /// The length of a proof's nonce. A response may have one bit more.
    pub fn nonce_bits(&self) -> u32 {
        self.mask_bits + SLACK
    }

    /// The length in bytes of the responses that [`prove`](Self::prove) gives.
    pub fn response_len(&self) -> usize {
        (self.nonce_bits() + 1).div_ceil(8) as usize
    }

    /// Takes residues in, a row of lanes to a digit.
    pub(crate) fn enter(&self, residues: &[u8]) -> Vec<Digit> {
        let rows = residues.chunks(self.width() * self.modular.lanes());
        rows.map(|row| self.modular.enter(row.chunks(self.width()))).collect()
    }
}

pub(crate) const WEIGHT_BITS: u32 = u128::BITS;

/// What a nonce needs beyond a mask's exponent: a weight, a sum of a piece's terms, and the margin
/// that hides that sum.
const SLACK: u32 = WEIGHT_BITS + PIECE_LEN.ilog2() + 128;
