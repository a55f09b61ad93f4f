//! A share of a split key on lanes: x^share mod n, and the arithmetic of its batch check.
//!
//! Here a column is one lane. The share is secret, and so is a partial until its check has passed:
//! one that a fault has spoilt can tell bits of the share.

use std::{iter, ops::Range};

use paillierd_lanes::{
    Buckets, Digit, Group, Kind, Modular, ModularPower, valgrind,
    words::{self, Words},
};
use paillierd_paillier::Share;
use rug::{Integer, integer::Order};
use subtle::Choice;

use crate::faults::{self, Site};

/// One share, prepared for one kind of lane.
pub struct ShareKernel {
    modular: Modular,
    /// The share, one window a limb, as long as n whatever its value.
    windows: Digit,
    minus_one: Digit,
    /// For the check alone: one damaged copy must not both spoil a result and pass it.
    n: Integer,
    partial_len: usize,
}

/// An exponentiation to the share under way.
pub struct SharePower<'a>(ModularPower<'a>);

impl ShareKernel {
    /// Precomputes, in time that depends on the share. Gives `None` if this CPU lacks such lanes.
    pub fn new(kind: Kind, share: Share) -> Option<Self> {
        let (n, partial_len) = (share.public.n().clone(), share.public.plaintext_len());
        let mut modular = Modular::new(kind, &n)?;
        let exponent = Words::new(share.exponent.to_digits(Order::Lsf));
        let mut windows = modular.windows(&[exponent], share.public.bits());
        let minus_one = Integer::from(&n - 1).to_digits(Order::Msf);
        let minus_one = modular.enter(iter::repeat_n(&minus_one[..], modular.lanes()));

        faults::strike(Site::Exponent, &mut windows);
        let sites = [Site::N, Site::Inverse, Site::Radix, Site::Radix, Site::Radix];
        iter::zip(sites, modular.constants_mut()).for_each(|(site, it)| faults::strike(site, it));
        valgrind::mark_secret(windows.words_mut());
        Some(Self { modular, windows, minus_one, n, partial_len })
    }

    /// How many residues a row holds.
    pub fn columns(&self) -> usize {
        self.modular.lanes()
    }

    /// The length of n in bytes.
    pub fn partial_len(&self) -> usize {
        self.partial_len
    }

    /// One big-endian number, no longer than n, in each column. Spare columns hold 1.
    pub fn enter<'a>(&self, numbers: impl Iterator<Item = &'a [u8]>) -> Digit {
        let numbers = numbers.chain(iter::repeat(&[1][..])).take(self.columns());
        let mut row = self.modular.enter(numbers);
        faults::strike(Site::Input, &mut row);
        row
    }

    /// Builds the table for raising `x` to the share.
    pub fn power(&self, x: &Digit) -> SharePower<'_> {
        let mut power = self.modular.begin_power(x, &self.windows);
        power.table.iter_mut().for_each(|entry| faults::strike(Site::Table, entry));
        SharePower(power)
    }

    /// Writes the first columns to `out`, big-endian and each as wide as n. They are unchecked.
    pub fn partials(&self, power: Digit, out: &mut [u8]) {
        for (out, partial) in out.chunks_mut(self.partial_len).zip(self.modular.leave(power)) {
            words::to_bytes(&partial, out);
        }
    }

    /// Gives what [`Self::enter`] does for residues below n, by way of n − x. A stuck bit thus
    /// cannot make the same wrong number of a residue for its result and for its check.
    pub fn enter_for_check(&self, residues: &[impl AsRef<[u8]>]) -> Digit {
        let negate = |column| {
            let residue = residues.get(column).map_or(&[1][..], AsRef::as_ref);
            (&self.n - Integer::from_digits(residue, Order::Msf)).to_digits(Order::Msf)
        };
        let negated: Vec<_> = (0..self.columns()).map(negate).collect();
        let mut row = self.enter(negated.iter().map(Vec::as_slice));
        self.multiply(&mut row, &self.minus_one);
        row
    }

    /// A row of partials, end to end, each a lane lower than its residue. Crossed lanes thus cannot
    /// undo in the check what they did to the results.
    pub fn enter_partials(&self, partials: &[u8]) -> Digit {
        let mut columns: Vec<_> = partials.chunks(self.partial_len).take(self.columns()).collect();
        columns.resize(self.columns(), &[1]);
        columns.rotate_left(1);
        self.enter(columns.into_iter())
    }

    /// x ← x·y.
    pub fn multiply(&self, x: &mut Digit, y: &Digit) {
        self.modular.ring().multiply(x, y);
    }

    /// The factor of Π row^weight that comes from some of the windows. Its time and its addresses
    /// depend on the weights, and not on the rows.
    pub fn product_vartime(
        &self,
        buckets: Buckets,
        rows: &[(u64, Digit)],
        windows: Range<u32>,
    ) -> Digit {
        buckets.product_vartime(self.modular.ring(), self.modular.one(), rows, windows)
    }

    /// Whether every column is a unit, in variable time. That holds for a witness, which is made of
    /// no secret, only if it does for every residue in it.
    pub fn is_unit_vartime(&self, witness: &Digit) -> bool {
        let columns = self.modular.leave(witness.clone());
        let product: Integer = columns.map(|x| Integer::from_digits(&x, Order::Lsf)).product();
        product.gcd(&self.n) == 1
    }

    /// The one verdict on a batch: whether all its `partials` are below n, and in each column the
    /// witness's `power` is their weighted `product`, made of [`Self::enter_partials`]' rows.
    pub fn confirms(&self, mut power: Digit, product: Digit, partials: &[u8]) -> bool {
        let n: Vec<u64> = self.n.to_digits(Order::Lsf);
        let (mut verdict, mut partial) = (Choice::from(1), words::zero(n.len()));
        for bytes in partials.chunks(self.partial_len) {
            words::from_bytes(bytes, &mut partial);
            verdict &= words::subtract(&mut partial, &n);
        }
        // Damaged constants can take every product to one same number, so that any two would be
        // equal. But n is odd, so no number added to itself gives it.
        self.multiply(&mut power, &self.minus_one);
        let mut products: Vec<_> = self.modular.leave(product).collect();
        products.rotate_right(1);
        for (mut sum, product) in self.modular.leave(power).zip(products) {
            words::add(&mut sum, product.iter());
            words::subtract(&mut sum, &n);
            verdict &= words::equals(&sum, 0);
        }
        let mut verdict = [verdict.unwrap_u8()];
        valgrind::mark_public(&mut verdict);
        verdict == [1]
    }
}

impl SharePower<'_> {
    /// Runs one segment: an even part of what is left, if `segments_left` remain with this one.
    pub fn advance(&mut self, segments_left: usize) {
        self.0.advance(segments_left);
        faults::strike(Site::DigitA, &mut self.0.value);
    }

    /// Runs whatever is left.
    pub fn finish(self) -> Digit {
        self.0.finish()
    }
}
