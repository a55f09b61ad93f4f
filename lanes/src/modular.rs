//! Arithmetic mod n itself, in one digit a number.
//!
//! The digit x stands for x/R mod n. Every digit stays below 2n: with R ≥ 16n, a product of two
//! gives less than 4n²/R + n.

use std::{array, iter, mem};

use rug::Integer;

use crate::{
    digit::{Digit, Layout},
    group::Group,
    kind::Kind,
    lists::{Lists, Span},
    montgomery::{ENTRIES, Modulus, Multiplier, Product, Quotient},
    multiexp::Buckets,
    words::{self, Words},
};

/// An odd n, prepared for one kind of lane.
pub struct Modular {
    multiplier: Box<dyn Multiplier>,
    layout: Layout,
    modulus: Modulus,
    /// 1, R and R² mod n.
    radix: [Digit; 3],
}

impl Modular {
    /// Gives `None` if this CPU lacks such lanes.
    pub fn new(kind: Kind, n: &Integer) -> Option<Self> {
        let (multiplier, layout) = kind.multiplier(n.significant_bits())?;
        let radix =
            |i: usize| Digit::constant(layout, [(Integer::from(1) << (i * layout.bits())) % n]);
        let modulus = Modulus::new(layout, [n.clone()]);
        Some(Self { multiplier, layout, modulus, radix: [0, 1, 2].map(radix) })
    }

    /// How many numbers cost no more than one.
    pub fn lanes(&self) -> usize {
        self.layout.lanes()
    }

    /// The number 1 in every lane.
    pub fn one(&self) -> &Digit {
        &self.radix[1]
    }

    /// Scratch space to compute in.
    pub fn ring(&self) -> ModularRing<'_> {
        let zero = Digit::zero(self.layout);
        ModularRing { modular: self, quotient: zero.clone(), spare: zero }
    }

    /// Takes in one big-endian number a lane, none of them longer than n. Spare lanes hold 0.
    pub fn enter<'a>(&self, numbers: impl IntoIterator<Item = &'a [u8]>) -> Digit {
        let mut digit = Digit::zero(self.layout);
        let mut number = words::zero(self.layout.bits().div_ceil(64));
        for (lane, bytes) in numbers.into_iter().enumerate() {
            words::from_bytes(bytes, &mut number);
            digit.write(lane, &number, 0);
        }
        // This is below R·n/R + n.
        self.ring().multiply(&mut digit, &self.radix[2]);
        digit
    }

    /// Each lane's number, in [0, n).
    pub fn leave(&self, mut x: Digit) -> impl Iterator<Item = Words> {
        self.ring().multiply(&mut x, &self.radix[0]);
        (0..self.lanes()).map(move |lane| self.modulus.residue(&x, lane))
    }

    /// x^exponent by fixed windows, with an exponent below 2^`bits` for each lane in turn.
    pub fn power(&self, x: &Digit, exponents: &[Words], bits: u32) -> Digit {
        self.begin_power(x, &self.windows(exponents, bits)).finish()
    }

    /// Exponents below 2^`bits`, for each lane in turn, cut up for [`Self::begin_power`].
    pub fn windows(&self, exponents: &[Words], bits: u32) -> Digit {
        let mut windows = Digit::zero(self.layout.windows(ENTRIES.ilog2(), bits));
        for (lane, exponent) in (0..self.lanes()).zip(exponents.iter().cycle()) {
            windows.write(lane, exponent, 0);
        }
        windows
    }

    /// Builds the table for a power that can be taken a segment at a time.
    pub fn begin_power<'a>(&'a self, x: &Digit, windows: &'a Digit) -> ModularPower<'a> {
        let (mut ring, mut entry) = (self.ring(), self.one().clone());
        let table = array::from_fn(|j| {
            if j > 0 {
                ring.multiply(&mut entry, x);
            }
            entry.clone()
        });
        let (value, windows_left) = (self.one().clone(), windows.layout().limbs());
        ModularPower { ring, windows, windows_left, table, value }
    }

    /// n, its inverse and the powers of R, for tests that damage them.
    pub fn constants_mut(&mut self) -> impl Iterator<Item = &mut Digit> {
        [&mut self.modulus.value, &mut self.modulus.inverse].into_iter().chain(&mut self.radix)
    }

    /// Π base^exponent, where a term is a digit, the lane of it that holds the base, and the
    /// exponent. Its time and its addresses depend on the exponents.
    pub fn product_vartime(&self, terms: &[(&Digit, usize, u128)]) -> Words {
        let mut lists = Lists::new(self.ring(), self.one(), Span::Lane);
        let split = |&(digit, lane, exponent): &(&Digit, usize, u128)| {
            (lists.read(digit, lane), [exponent as u64, (exponent >> 64) as u64])
        };
        let terms: Vec<_> = terms.iter().map(split).collect();
        let powers = terms.iter().map(|(base, exponent)| (base, &exponent[..])).collect();
        let buckets = Buckets::new(terms.len(), u128::BITS);
        let product = buckets.products(&mut lists, &[powers], 0..buckets.windows());
        self.leave(lists.write(&product)).next().expect("there is a lane")
    }
}

/// An exponentiation under way: what one segment hands to the next.
pub struct ModularPower<'a> {
    ring: ModularRing<'a>,
    windows: &'a Digit,
    windows_left: usize,
    /// x^j for each entry j.
    pub table: [Digit; ENTRIES],
    /// x to the windows that are done, which are taken from the top.
    pub value: Digit,
}

impl ModularPower<'_> {
    /// Runs one segment: an even part of what is left, if `segments_left` remain with this one.
    pub fn advance(&mut self, segments_left: usize) {
        let Self { ring, windows, windows_left, table, value } = self;
        let mut entry = Digit::zero(value.layout());
        for _ in 0..windows_left.div_ceil(segments_left) {
            *windows_left -= 1;
            ring.square(value, ENTRIES.ilog2());
            ring.modular.multiplier.select(&mut entry, table, windows, *windows_left);
            ring.multiply(value, &entry);
        }
    }

    /// Runs whatever is left.
    pub fn finish(mut self) -> Digit {
        self.advance(1);
        self.value
    }
}

/// Multiplies digits mod n: in 2k² limb products for digits of k limbs, or 1.5k² for a square.
pub struct ModularRing<'a> {
    modular: &'a Modular,
    quotient: Digit,
    spare: Digit,
}

impl ModularRing<'_> {
    fn reduce(&mut self, product: Product) {
        let Modular { multiplier, modulus, .. } = self.modular;
        multiplier.reduce(&mut self.spare, product, Quotient::Fresh(&mut self.quotient), modulus);
    }
}

impl Group for ModularRing<'_> {
    type Element = Digit;

    fn multiply(&mut self, x: &mut Digit, y: &Digit) {
        self.reduce(Product::Sum(&[(x, y)]));
        mem::swap(x, &mut self.spare);
    }

    fn square(&mut self, x: &mut Digit, times: u32) {
        for _ in 0..times {
            self.reduce(Product::Square(x));
            mem::swap(x, &mut self.spare);
        }
    }

    fn digits(x: &Digit) -> impl Iterator<Item = &Digit> {
        iter::once(x)
    }

    fn digits_mut(x: &mut Digit) -> impl Iterator<Item = &mut Digit> {
        iter::once(x)
    }
}
