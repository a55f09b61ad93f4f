//! Products, powers and inverses of ciphertexts, which add, scale and negate their plaintexts.
//!
//! Ciphertexts are public. Time and addresses depend on them, on exponents, and on the lists.

use std::iter;

use rug::Integer;

use crate::{
    encrypt::Encryptor,
    lists::{Lists, Number, Span},
    multiexp::Buckets,
    ring::{Ring, Row},
};

/// base^±exponent.
#[derive(Clone, Copy)]
pub struct Term<'a> {
    /// A ciphertext.
    pub base: &'a Number,
    /// The exponent's magnitude, as words with the lowest first.
    pub exponent: &'a [u64],
    /// The exponent's sign.
    pub is_negative: bool,
}

impl Encryptor {
    /// Takes in ciphertexts, which must lie in [0, n²).
    pub fn enter(&self, ciphertexts: &[Integer]) -> Vec<Number> {
        let (mut ring, lists, radix) = (self.ring(), self.lists(), self.radix_row());
        let row = |ciphertexts: &[Integer]| {
            let mut row = self.over_radix_squared(&mut ring, ciphertexts);
            ring.multiply(&mut row, &radix);
            (0..ciphertexts.len()).map(|lane| lists.read(&row, lane)).collect::<Vec<_>>()
        };
        ciphertexts.chunks(self.lanes()).flat_map(row).collect()
    }

    /// The ciphertexts again, in [0, n²).
    pub fn leave(&self, numbers: &[Number]) -> Vec<Integer> {
        let (mut ring, lists) = (self.ring(), self.lists());
        let row =
            |numbers: &[Number]| self.integers(&mut ring, lists.write(numbers), numbers.len());
        numbers.chunks(self.lanes()).flat_map(row).collect()
    }

    /// The product of each list.
    pub fn products(&self, lists: &[Vec<&Number>]) -> Vec<Number> {
        self.lists().products(lists)
    }

    /// For each list, the product up to each of its numbers.
    pub fn running_products(&self, lists: &[&[Number]]) -> Vec<Vec<Number>> {
        self.lists().running(lists)
    }

    /// Packs each list's plaintexts `shift` bits apart, with the last in the lowest bits.
    pub fn pack(&self, lists: &[&[Number]], shift: u32) -> Vec<Number> {
        self.lists().horner(lists, shift)
    }

    /// The product of each list of terms, or `None` if a base with a negative exponent is no unit.
    pub fn products_of_powers(&self, outputs: &[Vec<Term>]) -> Option<Vec<Number>> {
        // The negative terms make a product of their own, so that an output costs one inverse.
        let of_sign = |is_negative| {
            outputs.iter().map(move |terms| {
                let terms = terms.iter().filter(|term| term.is_negative == is_negative);
                terms.map(|term| (term.base, term.exponent)).collect::<Vec<_>>()
            })
        };
        let divided = (0..).zip(of_sign(true)).filter(|(_, powers)| !powers.is_empty());
        let (divided, divisors): (Vec<usize>, Vec<_>) = divided.unzip();
        let powers: Vec<_> = of_sign(false).chain(divisors).collect();

        let bits = powers.iter().flatten().map(|(_, exponent)| length(exponent)).max().unwrap_or(0);
        let used = powers.iter().filter(|powers| !powers.is_empty()).count().max(1);
        let buckets = Buckets::new(powers.iter().map(Vec::len).sum::<usize>() / used, bits);
        let mut lists = self.lists();
        let mut products = buckets.products(&mut lists, &powers, 0..buckets.windows());

        let inverses = self.inverses(&mut lists, &products.split_off(outputs.len()))?;
        let pairs = iter::zip(&divided, &inverses).map(|(&at, x)| [&products[at], x]);
        let quotients = lists.horner(&pairs.collect::<Vec<_>>(), 0);
        iter::zip(divided, quotients).for_each(|(at, quotient)| products[at] = quotient);
        Some(products)
    }

    /// Montgomery's trick: three products for each number, and one true inverse for each lane.
    fn inverses(&self, lists: &mut Lists<Ring>, numbers: &[Number]) -> Option<Vec<Number>> {
        let parts: Vec<_> = numbers.chunks(numbers.len().div_ceil(self.lanes()).max(4)).collect();
        if parts.is_empty() {
            return Some(Vec::new());
        }
        let prefixes = lists.running(&parts);
        let totals: Vec<_> = prefixes.iter().filter_map(|prefix| prefix.last().cloned()).collect();
        let inverted = self.leave(&totals).into_iter().map(|total| total.invert(&self.square).ok());
        let inverted = self.enter(&inverted.collect::<Option<Vec<_>>>()?);

        // Each number, from the last, turns its prefix's inverse into that of the one before.
        let backward = iter::zip(&inverted, &parts)
            .map(|(total, part)| iter::once(total).chain(part[1..].iter().rev()).collect());
        let backward: Vec<Vec<_>> = backward.collect();
        let undone = lists.running(&backward.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let pairs = iter::zip(&prefixes, &undone).flat_map(|(prefixes, undone)| {
            let before = iter::once(None).chain(prefixes.iter().map(Some));
            undone.iter().rev().zip(before).map(|(x, before)| iter::once(x).chain(before).collect())
        });
        Some(lists.products(&pairs.collect::<Vec<_>>()))
    }

    /// The number R² in every lane.
    pub(crate) fn radix_row(&self) -> Row {
        Row::constant(self.layout, [&self.n], &(Integer::from(1) << (2 * self.layout.bits())))
    }

    /// The numbers in the first `count` lanes.
    pub(crate) fn integers(&self, ring: &mut Ring, mut row: Row, count: usize) -> Vec<Integer> {
        // This drops R, which leaves the plain a − b·n.
        ring.scale(&mut row, &self.radix[0]);
        self.numbers(&row, count)
    }

    fn lists(&self) -> Lists<Ring<'_>> {
        Lists::new(self.ring(), &self.one, Span::Lane)
    }
}

/// In bits.
fn length(words: &[u64]) -> u32 {
    let top = words.iter().rposition(|&word| word != 0);
    top.map_or(0, |top| u64::BITS * top as u32 + words[top].ilog2() + 1)
}
