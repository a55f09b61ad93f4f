//! (1 + m·n)·mask mod n², with a plaintext m and a mask of its own in each lane.
//!
//! No branch or address depends on a mask, or on a plaintext once it is in words. Getting it there
//! reads the sign and as many words as the `Integer` has.

use rug::{Integer, integer::Order};
use subtle::{Choice, ConditionallySelectable};

use crate::{
    digit::{Digit, Layout},
    kind::Kind,
    montgomery::{ENTRIES, Modulus, Multiplier},
    ring::{Ring, Row},
    valgrind,
    words::{self, Words},
};

/// An odd n, prepared for one kind of lane.
///
/// Plaintexts must lie in (−n, n). Each has one random number, as words with the lowest first.
pub struct Encryptor {
    pub(crate) multiplier: Box<dyn Multiplier>,
    pub(crate) layout: Layout,
    pub(crate) n: Integer,
    pub(crate) square: Integer,
    pub(crate) modulus: Modulus,
    pub(crate) one: Row,
    /// 1, R, R² and R³ mod n.
    pub(crate) radix: [Digit; 4],
}

impl Encryptor {
    /// Gives `None` if this CPU lacks such lanes.
    pub fn new(kind: Kind, n: &Integer) -> Option<Self> {
        let (multiplier, layout) = kind.multiplier(n.significant_bits() + SPARE_BITS)?;
        let radix =
            |i: usize| Digit::constant(layout, [(Integer::from(1) << (i * layout.bits())) % n]);
        Some(Self {
            multiplier,
            layout,
            n: n.clone(),
            square: n.clone().square(),
            modulus: Modulus::new(layout, [n.clone()]),
            one: Row::constant(layout, [n], &1.into()),
            radix: [0, 1, 2, 3].map(radix),
        })
    }

    /// How many plaintexts cost no more than one.
    pub fn lanes(&self) -> usize {
        self.layout.lanes
    }

    /// Masks with root^n, for roots below n². This needs nothing but n, and is the slowest way.
    pub fn with_roots(&self, plaintexts: &[Integer], roots: &[Words]) -> Vec<Integer> {
        let mut ring = self.ring();
        let row = |(plaintexts, roots)| {
            let [low, high] = [0, 1].map(|place| secret_digit(self.layout, roots, place));
            // An n-th power depends only on its root mod n, so any digit b will do.
            let a = ring.dot(&[(&low, &self.radix[2]), (&high, &self.radix[3])]);
            let masks = ring.public_power(&Row { a, b: Digit::zero(self.layout) }, &self.n);
            self.finish(&mut ring, masks, plaintexts, None)
        };
        self.rows(plaintexts, roots).flat_map(row).collect()
    }

    /// Masks with base^exponent, for exponents below 2^`bits`.
    pub fn with_powers(
        &self,
        plaintexts: &[Integer],
        base: &Integer,
        exponents: &[Words],
        bits: u32,
    ) -> Vec<Integer> {
        let (mut ring, base) = (self.ring(), Row::constant(self.layout, [&self.n], base));
        let row = |(plaintexts, exponents)| {
            let masks =
                ring.power(&base, &self.one, &secret_digit(self.windows(bits), exponents, 0));
            self.finish(&mut ring, masks, plaintexts, None)
        };
        self.rows(plaintexts, exponents).flat_map(row).collect()
    }

    /// The ciphertexts, given masks that are too large by the factor 1 + error·n. The masks' digits
    /// must be below 0.4R, and errors below R − 2n.
    pub(crate) fn finish(
        &self,
        ring: &mut Ring,
        mut masks: Row,
        plaintexts: &[Integer],
        errors: Option<&Digit>,
    ) -> Vec<Integer> {
        let negated: Vec<_> = plaintexts.iter().map(|m| self.negate(m)).collect();
        let mut b = secret_digit(self.layout, &negated, 0);
        if let Some(errors) = errors {
            self.multiplier.add(&mut b, errors);
            // error − m, below 2n.
            b = ring.dot(&[(&b, &self.radix[1])]);
        }
        // These digits stand for (1 + (m − error)·n)/R, so the product's digits are plain. Its a is
        // at most n, and its b below (0.4R·2n + 0.4R + R)/R + n < 2n.
        ring.multiply(&mut masks, &Row { a: self.radix[0].clone(), b });
        self.numbers(&masks, plaintexts.len())
    }

    /// a − b·n mod n² in the first `count` lanes, for digits below 2n. It releases those numbers,
    /// and tells nothing else if a ≤ n.
    pub(crate) fn numbers(&self, row: &Row, count: usize) -> Vec<Integer> {
        let n = self.n.to_digits(Order::Lsf);
        let number = |lane| {
            let mut b = row.b.read(lane);
            words::reduce_once(&mut b, &n);
            let [a, b] = [row.a.read(lane), b].map(|mut digit| {
                valgrind::mark_public(&mut digit);
                Integer::from_digits(&digit, Order::Lsf)
            });
            let number = Integer::from(&(&self.n - b) * &self.n + &a);
            if number < self.square { number } else { number - &self.square }
        };
        (0..count).map(number).collect()
    }

    /// −m as a number in [0, 2n).
    fn negate(&self, m: &Integer) -> Words {
        let len = self.n.significant_digits::<u64>() + 1;
        let (mut magnitude, mut negated) = (words::zero(len), words::zero(len));
        let mut negative = [u8::from(*m < 0)];
        m.write_digits(&mut magnitude, Order::Lsf);
        valgrind::mark_secret(&mut magnitude);
        valgrind::mark_secret(&mut negative);

        self.n.write_digits(&mut negated, Order::Lsf);
        words::subtract(&mut negated, &magnitude);
        let negative = Choice::from(negative[0]);
        negated.iter_mut().zip(&*magnitude).for_each(|(n, m)| n.conditional_assign(m, negative));
        negated
    }

    pub(crate) fn rows<'a>(
        &self,
        plaintexts: &'a [Integer],
        random: &'a [Words],
    ) -> impl Iterator<Item = (&'a [Integer], &'a [Words])> + use<'a> {
        assert_eq!(plaintexts.len(), random.len());
        plaintexts.chunks(self.lanes()).zip(random.chunks(self.lanes()))
    }

    pub(crate) fn ring(&self) -> Ring<'_> {
        Ring::new(&*self.multiplier, &self.modulus)
    }

    fn windows(&self, bits: u32) -> Layout {
        self.layout.windows(ENTRIES.ilog2(), bits)
    }
}

/// The ring needs R ≥ 16n, and a table's products R ≥ 1024n. No usual key gets a longer digit for it.
const SPARE_BITS: u32 = 6;

/// Digit number `place` of a number in each lane. Spare lanes hold zero.
pub(crate) fn secret_digit(layout: Layout, numbers: &[Words], place: usize) -> Digit {
    let mut digit = Digit::zero(layout);
    numbers.iter().enumerate().for_each(|(lane, number)| digit.write(lane, number, place));
    valgrind::mark_secret(digit.words_mut());
    digit
}
