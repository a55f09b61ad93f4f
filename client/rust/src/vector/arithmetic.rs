//! Sums and integer multiples of encrypted vectors.

use std::ops::{ControlFlow, Range};

use rug::Integer;

use super::EncryptedVector;
use crate::parallel::{self, unwatched};
use crate::{Error, PublicKey, Result};

impl EncryptedVector {
    /// The elementwise sum of two vectors with one key, layout and shape.
    pub fn add(&self, other: &Self) -> Result<Self> {
        if self.key != other.key {
            return Err(Error::WrongKey("the vectors were encrypted under different keys".into()));
        }
        if self.layout != other.layout {
            let (ours, theirs) = (self.layout, other.layout);
            return Err(Error::Mismatch(format!("the layouts differ: {ours}, and {theirs}")));
        }
        if self.shape != other.shape {
            let (ours, theirs) = (&self.shape, &other.shape);
            return Err(Error::Mismatch(format!("the shapes differ: {ours:?} and {theirs:?}")));
        }
        self.derive(u128::from(self.weight) + u128::from(other.weight), unwatched, |part| {
            self.key.sum(&[&self.ciphertexts[part.clone()], &other.ciphertexts[part]])
        })
    }

    /// Every element times `weight`. The result counts as |weight| times as many addends.
    pub fn multiply(&self, weight: i64) -> Result<Self> {
        self.multiply_with_progress(weight, unwatched)
    }

    /// Like [`multiply`](Self::multiply), with the `progress` of
    /// [`encrypt_with_progress`](Self::encrypt_with_progress).
    pub fn multiply_with_progress(
        &self,
        weight: i64,
        progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Self> {
        let (lanes, magnitude) =
            (self.key.masks().lanes_for(self.ciphertexts.len())?, weight.unsigned_abs());
        self.derive(u128::from(self.weight) * u128::from(magnitude), progress, |part| {
            Ok(match weight {
                0.. => lanes.weigh(&self.ciphertexts[part], magnitude),
                -1 => self.inverses(part)?,
                _ => lanes.weigh(&self.inverses(part)?, magnitude),
            })
        })
    }

    fn inverses(&self, mut part: Range<usize>) -> Result<Vec<Integer>> {
        invert_all(&self.key, &self.ciphertexts[part.clone()]).ok_or_else(|| {
            let index = part.find(|&index| !self.key.is_unit(&self.ciphertexts[index]));
            Error::InvalidCiphertext { index: index.expect("a product of units is a unit") }
        })
    }

    fn derive(
        &self,
        needed: u128,
        progress: impl FnMut(usize, usize) -> ControlFlow<()>,
        compute: impl Fn(Range<usize>) -> Result<Vec<Integer>> + Sync,
    ) -> Result<Self> {
        let allowed = self.layout.addends();
        let weight = u64::try_from(needed).ok().filter(|&weight| weight <= allowed);
        let weight = weight.ok_or(Error::NoHeadroom { needed, allowed })?;
        let ciphertexts = parallel::map(self.ciphertexts.len(), JOB_LEN, compute, progress)?;
        // Only factors of n can multiply to zero.
        if let Some(index) = ciphertexts.iter().position(|c| *c == 0) {
            return Err(Error::InvalidCiphertext { index });
        }
        Ok(Self { key: self.key.clone(), shape: self.shape.clone(), weight, ciphertexts, ..*self })
    }
}

/// Montgomery's trick: 1/a = b/(a·b), so the whole batch takes one inversion, and three products
/// for each number. `None` if any number has no inverse.
fn invert_all(key: &PublicKey, numbers: &[Integer]) -> Option<Vec<Integer>> {
    let invert = |x: &Integer| x.invert_ref(key.n_squared()).map(Integer::from);
    if numbers.len() < 2 {
        return numbers.iter().map(invert).collect();
    }
    let half = numbers.len() / 2;
    let (a, b, odd) = (&numbers[..half], &numbers[half..2 * half], &numbers[2 * half..]);
    let inverses = invert_all(key, &[&products(key, a, b), odd].concat())?;
    let (of_products, of_odd) = inverses.split_at(half);
    let halves = [b, a].map(|other| products(key, of_products, other));
    Some(halves.into_iter().flatten().chain(of_odd.iter().cloned()).collect())
}

/// Elementwise, mod n².
fn products(key: &PublicKey, a: &[Integer], b: &[Integer]) -> Vec<Integer> {
    a.iter().zip(b).map(|(a, b)| key.multiply(a, b)).collect()
}

/// The ciphertexts that a core takes at once.
const JOB_LEN: usize = 256;
