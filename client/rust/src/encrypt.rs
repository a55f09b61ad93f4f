//! Encryption: c = g^m · mask mod n².
//!
//! For g = n + 1 it takes constant time. Any other g also needs GMP, which does not.

use std::ops::{ControlFlow, Range};

use paillierd_lanes::Kind;
use paillierd_lanes::words::{self, Words};
use rug::Integer;
use rug::integer::Order;

use crate::masks::{SHIFT_BITS, draw, exponent_of_g_bits};
use crate::parallel::{self, unwatched};
use crate::{Error, PublicKey, Result, lanes};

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
        let of_g = self.powers_of_g().map(|powers| Ok((powers, powers.prepare(plaintexts.len())?)));
        let of_g: Option<_> = of_g.transpose()?;
        let encrypt = |part: Range<usize>| {
            let part = &plaintexts[part];
            let Some((powers, of_g)) = &of_g else { return masks.apply(&method, part) };
            let zeros = vec![Integer::new(); part.len()];
            let powers = powers.apply_drawn(of_g, &zeros, &self.exponents_of_g(part)?);
            let add = |(power, mask)| self.multiply(power, mask);
            Ok(powers.iter().zip(&masks.apply(&method, &zeros)?).map(add).collect())
        };
        parallel::map(plaintexts.len(), method.job_len(plaintexts.len()), encrypt, progress)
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
        parallel::map(plaintexts.len(), method.job_len(plaintexts.len()), encrypt, progress)
    }

    /// The elementwise product of one or more lists of ciphertexts, which adds their plaintexts. It
    /// runs on this thread. The lists have one length, and their numbers lie in [0, n²).
    pub(crate) fn sum(&self, addends: &[&[Integer]]) -> Result<Vec<Integer>> {
        let len = addends[0].len();
        // GMP has nothing to convert at either end, and is as fast as narrow lanes.
        let fewest_addends = match lanes::kind_for(len)? {
            Kind::Ifma => 2,
            Kind::Avx2 => 4,
            _ => usize::MAX,
        };
        if addends.len() >= fewest_addends && len >= FEWEST_SUMS_FOR_LANES {
            return Ok(self.masks().lanes_for(len)?.sum(addends));
        }
        let product = |i: usize| {
            let times = |product, addend: &&[Integer]| self.multiply(&product, &addend[i]);
            addends[1..].iter().fold(addends[0][i].clone(), times)
        };
        Ok((0..len).map(product).collect())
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

    /// m + s·n for a random s. As an exponent of g, it decrypts as m does.
    ///
    /// A mask that is a power of one base hides only what lies in that base's group. Outside it,
    /// g^m would show m modulo small numbers: its parity, through the Jacobi symbol, to anyone.
    /// With s the exponent is uniform modulo every small number, whatever the base.
    fn exponents_of_g(&self, plaintexts: &[Integer]) -> Result<Vec<Words>> {
        let (count, bits) = (plaintexts.len(), exponent_of_g_bits(self.n()));
        let exponent = |(m, s): (&Integer, &Words)| {
            // The 1 makes up for a negative m.
            let exponent = (Integer::from_digits(s, Order::Lsf) + 1u32) * self.n() + m;
            let mut words = words::zero(bits.div_ceil(64) as usize);
            exponent.write_digits(&mut words, Order::Lsf);
            words
        };
        Ok(plaintexts.iter().zip(&draw(count, SHIFT_BITS)?).map(exponent).collect())
    }
}

/// With fewer, preparing the lanes costs more than it saves.
const FEWEST_SUMS_FOR_LANES: usize = 32;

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
