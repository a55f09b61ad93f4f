//! Encryption: c = g^m · mask mod n².
//!
//! For g = n + 1 it takes constant time. Any other g also needs GMP, which does not.

use std::ops::{ControlFlow, Range};

use paillierd_lanes::words::{self, Words};
use rug::Integer;
use rug::integer::Order;

use crate::masks::draw;
use crate::parallel::{self, unwatched};
use crate::{Error, PublicKey, Result};

impl PublicKey {
    /// Encrypts integers in (−n/2, n), one a ciphertext, on every core.
    pub fn encrypt(&self, plaintexts: &[Integer]) -> Result<Vec<Integer>> {
        self.encrypt_with_progress(plaintexts, unwatched)
    }

    /// Like [`encrypt`](Self::encrypt), and calls `progress(done, total)` on this thread as it
    /// goes. A `Break` ends the work with [`Error::Cancelled`].
    pub fn encrypt_with_progress(
        &self,
        plaintexts: &[Integer],
        progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Vec<Integer>> {
        self.check_range(plaintexts)?;
        let masks = self.masks();
        let method = masks.prepare(plaintexts.len())?;
        let encrypt = |part: Range<usize>| {
            let part = &plaintexts[part];
            if self.has_standard_g() {
                return masks.apply(&method, part);
            }
            let zeros = masks.apply(&method, &vec![Integer::new(); part.len()])?;
            let add = |(power, zero)| self.multiply(power, zero);
            Ok(self.powers_of_g(part)?.iter().zip(&zeros).map(add).collect())
        };
        parallel::map(plaintexts.len(), method.job_len(), encrypt, progress)
    }

    /// (1 + m·n)·h_s^exponent, for a caller that must know its masks. Each plaintext needs an
    /// exponent of its own, from `draw(count, self.masks().exponent_bits())`.
    pub(crate) fn encrypt_with_exponents(
        &self,
        plaintexts: &[Integer],
        exponents: &[Words],
        progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Vec<Integer>> {
        if self.h_s().is_none() || !self.has_standard_g() {
            return Err(Error::InvalidPublicKey("this needs a key with h_s and g = n + 1".into()));
        }
        self.check_range(plaintexts)?;
        let masks = self.masks();
        let method = masks.prepare(plaintexts.len())?;
        let encrypt = |part: Range<usize>| {
            Ok(masks.apply_drawn(&method, &plaintexts[part.clone()], &exponents[part]))
        };
        parallel::map(plaintexts.len(), method.job_len(), encrypt, progress)
    }

    /// The product mod n², in no more memory than it needs.
    pub(crate) fn multiply(&self, a: &Integer, b: &Integer) -> Integer {
        Integer::from(&Integer::from(a * b) % self.n_squared())
    }

    fn check_range(&self, plaintexts: &[Integer]) -> Result<()> {
        let lowest = -Integer::from(self.n() >> 1);
        match plaintexts.iter().position(|m| *m < lowest || m >= self.n()) {
            Some(index) => Err(Error::OutOfRange { index, range: "(−n/2, n)".into() }),
            None => Ok(()),
        }
    }

    /// g^(m + s·n) for a random s, which decrypts as g^m does.
    ///
    /// A mask that is a power of one base hides only what lies in that base's group. Outside it,
    /// g^m would show m modulo small numbers: its parity, through the Jacobi symbol, to anyone.
    /// With s the exponent is uniform modulo every small number, whatever the base.
    fn powers_of_g(&self, plaintexts: &[Integer]) -> Result<Vec<Integer>> {
        let (count, bits) = (plaintexts.len(), self.bits() + SHIFT_BITS + 1);
        let exponent = |(m, s): (&Integer, &Words)| {
            // The 1 makes up for a negative m.
            let exponent = (Integer::from_digits(s, Order::Lsf) + 1u32) * self.n() + m;
            let mut words = words::zero(bits.div_ceil(64) as usize);
            exponent.write_digits(&mut words, Order::Lsf);
            words
        };
        let exponents: Vec<_> =
            plaintexts.iter().zip(&draw(count, SHIFT_BITS)?).map(exponent).collect();
        let zeros = vec![Integer::new(); count];
        Ok(self.masks().lanes_for(count)?.with_powers(&zeros, self.g(), &exponents, bits))
    }
}

/// The length of the s in g^(m + s·n).
const SHIFT_BITS: u32 = 128;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_callers_exponents_are_the_masks_with_a_table_or_without() {
        let n: Integer = (Integer::from(1) << 1020) + 1;
        let key = PublicKey::new(n.clone(), None, Some(3.into())).unwrap();
        for count in [1, 3, 70] {
            let plaintexts: Vec<_> = (0..count).map(Integer::from).collect();
            let exponents = draw(count, key.masks().exponent_bits()).unwrap();
            let sent = key.encrypt_with_exponents(&plaintexts, &exponents, unwatched).unwrap();
            let expected = plaintexts.iter().zip(&exponents).map(|(m, exponent)| {
                let exponent = Integer::from_digits(exponent, Order::Lsf);
                let mask = Integer::from(3).pow_mod(&exponent, key.n_squared()).unwrap();
                key.multiply(&(m.clone() * &n + 1), &mask)
            });
            assert!(expected.eq(sent));
        }
        let without_h_s = PublicKey::new(n, None, None).unwrap();
        assert!(without_h_s.encrypt_with_exponents(&[], &[], unwatched).is_err());
    }
}
