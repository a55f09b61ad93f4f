//! Encryption: c = g^m · mask mod n², where the mask is a random n-th power.
//!
//! Every mask takes its bytes straight from the operating system, so there is no generator state
//! for a `fork` to duplicate. The arithmetic is GMP's ordinary kind, and not constant-time.

use std::ops::ControlFlow;

use rug::ops::RemRounding;
use rug::{Assign, Integer};
use zeroize::Zeroizing;

use crate::parallel::{self, unwatched};
use crate::public_key::from_be;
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
        let lowest = -Integer::from(self.n() >> 1);
        if let Some(index) = plaintexts.iter().position(|m| *m < lowest || m >= self.n()) {
            return Err(Error::OutOfRange { index, range: "(−n/2, n)".into() });
        }
        let table = self.table()?;
        let encrypt = |index: usize| {
            let mask = match table {
                Some(table) => table.random_power(self.n_squared())?,
                None => self.random_nth_power()?,
            };
            Ok(self.multiply(&self.power_of_g(&plaintexts[index]), &mask))
        };
        parallel::map(plaintexts.len(), encrypt, progress)
    }

    /// The product mod n², in no more memory than it needs.
    pub(crate) fn multiply(&self, a: &Integer, b: &Integer) -> Integer {
        Integer::from(&Integer::from(a * b) % self.n_squared())
    }

    fn power_of_g(&self, m: &Integer) -> Integer {
        let m = m.clone().rem_euc(self.n());
        if self.has_standard_g() { m * self.n() + 1 } else { self.power(self.g(), &m) }
    }

    fn random_nth_power(&self) -> Result<Integer> {
        loop {
            // 128 spare bits make the bias of the reduction negligible.
            let r = from_be(&random_bytes(self.n().significant_digits::<u8>() + 16)?) % self.n();
            if self.is_unit(&r) {
                return Ok(self.power(&r, self.n()));
            }
        }
    }

    fn power(&self, base: &Integer, exponent: &Integer) -> Integer {
        base.pow_mod_ref(exponent, self.n_squared()).expect("no exponent is negative").into()
    }

    fn table(&self) -> Result<Option<&PowerTable>> {
        let Some(h_s) = self.h_s() else { return Ok(None) };
        let cell = self.powers_of_h_s();
        // Built outside the cell's lock, which a `fork` meanwhile would leave held for ever.
        if cell.get().is_none() {
            let _ = cell.set(PowerTable::new(self, h_s)?);
        }
        Ok(cell.get())
    }
}

/// Powers of a fixed base, for the masks of Damgård, Jurik and Nielsen: h_s to a random exponent
/// half as long as n. Row i holds base^(d · 2^(WINDOW·i)) for each digit d, so a power costs one
/// product a digit, and no squares.
pub(crate) struct PowerTable(Vec<Vec<Integer>>);

impl PowerTable {
    fn new(key: &PublicKey, base: &Integer) -> Result<Self> {
        let rows = key.bits().div_ceil(2).div_ceil(WINDOW) as usize;
        let shift = |base: &Integer| Some(key.power(base, &Integer::from(DIGITS)));
        let bases: Vec<_> = std::iter::successors(Some(base.clone()), shift).take(rows).collect();
        let row = |i: usize| {
            let times_base = |power: &Integer| Some(key.multiply(power, &bases[i]));
            Ok(std::iter::successors(Some(Integer::from(1)), times_base).take(DIGITS).collect())
        };
        parallel::map(rows, row, unwatched).map(Self)
    }

    fn random_power(&self, modulus: &Integer) -> Result<Integer> {
        Ok(self.power(&random_bytes(self.0.len())?, modulus))
    }

    /// The exponent's digits are the low `WINDOW` bits of each byte, least significant first.
    fn power(&self, digits: &[u8], modulus: &Integer) -> Integer {
        let (mut power, mut product) = (Integer::from(1), Integer::new());
        for (row, &digit) in self.0.iter().zip(digits) {
            product.assign(&power * &row[usize::from(digit) % DIGITS]);
            power.assign(&product % modulus);
        }
        power
    }
}

fn random_bytes(count: usize) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(vec![0; count]);
    getrandom::fill(&mut bytes).map_err(|error| Error::Random(error.to_string()))?;
    Ok(bytes)
}

/// With a 2048-bit key: a table of 5.5 MiB, and 171 products a mask. Eight bits would save a
/// quarter of the products for three times the memory and the set-up.
const WINDOW: u32 = 6;
const DIGITS: usize = 1 << WINDOW;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_raises_to_exponents_at_least_half_as_long_as_n() {
        let mut rng = fastrand::Rng::with_seed(1);
        for bits in [1000, 1009, 1021] {
            let n = (Integer::from(1) << (bits - 1)) + 1;
            let key = PublicKey::new(n, None, Some(Integer::from(2))).unwrap();
            let table = key.table().unwrap().unwrap();
            assert!(2 * table.0.len() as u32 * WINDOW >= bits);

            let digits: Vec<u8> = table.0.iter().map(|_| rng.u8(..)).collect();
            let exponent = digits.iter().rev().fold(Integer::new(), |e, d| e * 64 + d % 64);
            assert_eq!(table.power(&digits, key.n_squared()), key.power(&2.into(), &exponent));
        }
    }
}
