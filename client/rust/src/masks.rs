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

use crate::{Error, Result, lanes, parallel};

/// What one key has precomputed for encryption.
pub(crate) struct Masks {
    n: Integer,
    h_s: Option<Integer>,
    exponent_bits: u32,
    /// How many masks have been asked for.
    demand: AtomicUsize,
    /// By the width of their windows. A wider one is built once the demand repays it. The others
    /// stay, since dropping one would take a lock, which a `fork` could leave held for ever.
    tables: [OnceLock<(Encryptor, Table)>; *Table::WINDOW_BITS.end() as usize + 1],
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
        Self { n, h_s, exponent_bits, demand: AtomicUsize::new(0), tables: Default::default() }
    }

    /// The method for `count` more masks.
    pub(crate) fn prepare(&self, count: usize) -> Result<Method<'_>> {
        let demand = self.demand.fetch_add(count, Relaxed).saturating_add(count);
        if demand < MASKS_THAT_REPAY_A_TABLE {
            let lanes = self.lanes_for(count)?.into();
            return Ok(match &self.h_s {
                Some(h_s) => Method::Powers(lanes, h_s),
                None => Method::Roots(lanes),
            });
        }
        let window_bits = match self.tables.iter().find_map(OnceLock::get) {
            Some((encryptor, _)) => encryptor.window_bits(demand, self.exponent_bits),
            None => self.lanes_for(demand)?.window_bits(demand, self.exponent_bits),
        };
        let wide_enough = &self.tables[window_bits as usize..];
        let (encryptor, table) = match wide_enough.iter().rev().find_map(OnceLock::get) {
            Some(built) => built,
            None => {
                // Built outside the cell's lock, for the sake of a `fork` too.
                let built = self.build_table(window_bits)?;
                wide_enough[0].get_or_init(|| built)
            }
        };
        Ok(Method::Table(encryptor, table))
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

    fn build_table(&self, window_bits: u32) -> Result<(Encryptor, Table)> {
        let encryptor = self.lanes_for(usize::MAX)?;
        let base = match &self.h_s {
            Some(h_s) => h_s.clone(),
            None => self.own_base()?,
        };
        let table =
            encryptor.table(&base, self.exponent_bits, window_bits).expect("the base is a unit");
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
    /// How many of `count` masks to give a core at once: a row of lanes, or as many rows as still
    /// leave every core some, up to enough to repay reading a table from memory.
    pub(crate) fn job_len(&self, count: usize) -> usize {
        match self {
            Self::Table(encryptor, _) => {
                let share = count.div_ceil(parallel::cores() * encryptor.lanes());
                let jobs = share.div_ceil(MOST_ROWS_A_JOB).max(1);
                share.div_ceil(jobs).next_multiple_of(4).max(4) * encryptor.lanes()
            }
            Self::Powers(encryptor, _) | Self::Roots(encryptor) => encryptor.lanes(),
        }
    }
}

/// The length of m + s·n, the exponent of any g but n + 1.
pub(crate) fn exponent_of_g_bits(n: &Integer) -> u32 {
    n.significant_bits() + SHIFT_BITS + 1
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

/// The length of the s in m + s·n.
pub(crate) const SHIFT_BITS: u32 = 128;

const MASKS_THAT_REPAY_A_TABLE: usize = 32;
const MOST_ROWS_A_JOB: usize = 16;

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
    fn the_table_widens_with_the_demand_and_never_narrows() {
        let masks = masks(Some(2), 20);
        let widths = [32, 1, 1_000_000, 1].map(|count| {
            let Ok(Method::Table(_, table)) = masks.prepare(count) else { panic!("no table") };
            let is_it =
                |cell: &OnceLock<(_, _)>| cell.get().is_some_and(|x| std::ptr::eq(&x.1, table));
            masks.tables.iter().position(is_it).unwrap()
        });
        assert!(widths[..2] == [4, 4] && widths[2] > 4 && widths[3] == widths[2], "{widths:?}");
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
        let (encryptor, table) = masks.build_table(4).unwrap();
        assert_eq!(masks.test(&encryptor, &table, &4.into()), Err(Error::Miscomputed));
    }
}
