//! Makes (1 + m·n)·mask mod n², where the mask is a random n-th power, in the way that costs least.
//!
//! Every mask takes its bytes straight from the operating system, so there is no generator state
//! for a `fork` to duplicate.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use paillierd_lanes::words::{self, Words};
use paillierd_lanes::{Encryptor, Table};
use rug::Integer;
use rug::integer::Order;

use crate::{Error, Result, lanes};

/// What one key has precomputed for encryption.
pub(crate) struct Masks {
    n: Integer,
    h_s: Option<Integer>,
    exponent_bits: u32,
    /// How many masks have been asked for.
    demand: AtomicUsize,
    tabled: OnceLock<(Encryptor, Table)>,
}

/// A way to make one batch's masks.
pub(crate) enum Method<'a> {
    /// The masks of Damgård, Jurik and Nielsen: a fixed base to a short random exponent.
    Table(&'a Encryptor, &'a Table),
    /// The same, before a table pays.
    Powers(Box<Encryptor>, &'a Integer),
    /// Paillier's own, before a table pays and with no base.
    Roots(Box<Encryptor>),
}

impl Masks {
    pub(crate) fn new(n: Integer, h_s: Option<Integer>, exponent_bits: u32) -> Self {
        Self { n, h_s, exponent_bits, demand: AtomicUsize::new(0), tabled: OnceLock::new() }
    }

    /// The method for `count` more masks.
    pub(crate) fn prepare(&self, count: usize) -> Result<Method<'_>> {
        let demand = self.demand.fetch_add(count, Relaxed).saturating_add(count);
        // Built outside the cell's lock, which a `fork` meanwhile would leave held for ever.
        if demand >= MASKS_THAT_REPAY_A_TABLE && self.tabled.get().is_none() {
            let _ = self.tabled.set(self.build_table()?);
        }
        Ok(match (self.tabled.get(), &self.h_s) {
            (Some((encryptor, table)), _) => Method::Table(encryptor, table),
            (None, Some(h_s)) => Method::Powers(self.lanes_for(count)?.into(), h_s),
            (None, None) => Method::Roots(self.lanes_for(count)?.into()),
        })
    }

    /// Needs plaintexts in (−n, n).
    pub(crate) fn apply(&self, method: &Method, plaintexts: &[Integer]) -> Result<Vec<Integer>> {
        let bits = match method {
            Method::Table(..) | Method::Powers(..) => self.exponent_bits,
            Method::Roots(_) => self.root_bits(),
        };
        Ok(self.apply_drawn(method, plaintexts, &draw(plaintexts.len(), bits)?))
    }

    /// The same, given each mask's random number. If the key has an h_s, that is its exponent.
    pub(crate) fn apply_drawn(
        &self,
        method: &Method,
        plaintexts: &[Integer],
        drawn: &[Words],
    ) -> Vec<Integer> {
        match method {
            Method::Table(lanes, table) => lanes.with_table(plaintexts, table, drawn),
            Method::Powers(lanes, h_s) => {
                lanes.with_powers(plaintexts, h_s, drawn, self.exponent_bits)
            }
            Method::Roots(lanes) => lanes.with_roots(plaintexts, drawn),
        }
    }

    /// The length of a mask's exponent.
    pub(crate) fn exponent_bits(&self) -> u32 {
        self.exponent_bits
    }

    /// The arithmetic mod n² for work on `count` numbers at once.
    pub(crate) fn lanes_for(&self, count: usize) -> Result<Encryptor> {
        let encryptor = Encryptor::new(lanes::kind_for(count)?, &self.n);
        Ok(encryptor.expect("lanes that this CPU has cover every valid key"))
    }

    fn build_table(&self) -> Result<(Encryptor, Table)> {
        let encryptor = self.lanes_for(usize::MAX)?;
        let base = match &self.h_s {
            Some(h_s) => h_s.clone(),
            None => self.own_base()?,
        };
        let table = encryptor.table(&base, self.exponent_bits).expect("the base is a unit");
        self.test(&encryptor, &table, &base)?;
        Ok((encryptor, table))
    }

    /// (x²)ⁿ for a random unit x. It is never stored or sent.
    fn own_base(&self) -> Result<Integer> {
        loop {
            let x = integer(&draw(1, self.root_bits())?[0]);
            if Integer::from(x.gcd_ref(&self.n)) == 1 {
                return Ok(self.power(&x.square(), &self.n));
            }
        }
    }

    /// Nothing else checks a ciphertext before it is added to the others. One power by GMP tests
    /// every lane, since the product of their ciphertexts has the sum of their exponents.
    fn test(&self, encryptor: &Encryptor, table: &Table, base: &Integer) -> Result<()> {
        let (lanes, square) = (encryptor.lanes(), self.n.clone().square());
        let exponents = draw(lanes, self.exponent_bits)?;
        let ones = encryptor.with_table(&vec![Integer::from(1); lanes], table, &exponents);
        let product = ones.iter().fold(Integer::from(1), |product, c| product * c % &square);
        let mask = self.power(base, &exponents.iter().map(integer).sum());
        let expected = (self.n.clone() * lanes + 1) * mask % &square;
        if product == expected { Ok(()) } else { Err(Error::Miscomputed) }
    }

    /// The spare bits make the bias of a reduction mod n negligible.
    pub(crate) fn root_bits(&self) -> u32 {
        self.n.significant_bits() + 128
    }

    fn power(&self, base: &Integer, exponent: &Integer) -> Integer {
        let square = self.n.clone().square();
        base.pow_mod_ref(exponent, &square).expect("no exponent is negative").into()
    }
}

impl Method<'_> {
    /// How many masks to give a core at once: a row of lanes, or enough to repay reading a table.
    pub(crate) fn job_len(&self) -> usize {
        match self {
            Self::Table(..) => 32,
            Self::Powers(encryptor, _) | Self::Roots(encryptor) => encryptor.lanes(),
        }
    }
}

/// Random numbers below 2^`bits`, which are wiped when they are dropped.
pub(crate) fn draw(count: usize, bits: u32) -> Result<Vec<Words>> {
    let len = bits.div_ceil(64) as usize;
    let mut all = words::zero(count * len);
    getrandom::fill(bytemuck::cast_slice_mut(&mut all))
        .map_err(|error| Error::Random(error.to_string()))?;
    let number = |words: &mut [u64]| {
        words[len - 1] >>= bits.wrapping_neg() % 64;
        Words::new(words.to_vec())
    };
    Ok(all.chunks_mut(len).map(number).collect())
}

fn integer(words: &Words) -> Integer {
    Integer::from_digits(words, Order::Lsf)
}

const MASKS_THAT_REPAY_A_TABLE: usize = 32;

#[cfg(test)]
mod tests {
    use super::*;

    fn masks(h_s: Option<u32>, exponent_bits: u32) -> Masks {
        Masks::new((Integer::from(1) << 1020) + 1, h_s.map(Integer::from), exponent_bits)
    }

    #[test]
    fn a_table_is_built_once_enough_masks_have_been_asked_for() {
        let (generated, imported) = (masks(Some(2), 512), masks(None, 512));
        for _ in 1..MASKS_THAT_REPAY_A_TABLE {
            assert!(matches!(generated.prepare(1), Ok(Method::Powers(..))));
            assert!(matches!(imported.prepare(1), Ok(Method::Roots(..))));
        }
        for masks in [generated, imported] {
            assert!(matches!(masks.prepare(1), Ok(Method::Table(..))));
        }
    }

    #[test]
    fn exponents_have_all_their_bits_and_no_more() {
        for bits in [500, 511, 512, 513] {
            let numbers = draw(100, bits).unwrap();
            let union = numbers.iter().map(integer).fold(Integer::new(), |union, x| union | x);
            assert_eq!(union + 1, Integer::from(1) << bits);
        }
    }

    #[test]
    fn every_method_raises_to_the_whole_exponent() {
        // Under the base 2 and with ten bits, a mask of zero shows its exponent.
        let masks = Masks::new((Integer::from(1) << 1100) + 1, Some(2.into()), 10);
        for count in [1, 2, MASKS_THAT_REPAY_A_TABLE] {
            let zeros = vec![Integer::new(); 100];
            let powers = masks.apply(&masks.prepare(count).unwrap(), &zeros).unwrap();
            assert!(powers.iter().all(Integer::is_power_of_two));
            assert_eq!(powers.iter().fold(0, |all, x| all | (x.significant_bits() - 1)), 1023);
        }
    }

    #[test]
    fn a_wrong_table_fails_its_test() {
        let masks = masks(Some(2), 512);
        let (encryptor, table) = masks.build_table().unwrap();
        assert_eq!(masks.test(&encryptor, &table, &4.into()), Err(Error::Miscomputed));
    }
}
