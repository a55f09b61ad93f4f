//! Arithmetic mod n itself, in one digit a number.
//!
//! The digit x stands for x/R mod n. Every digit stays below 2n: with R ≥ 16n, a product of two
//! gives less than 4n²/R + n.

use std::{array, mem};

use rug::Integer;

use crate::{
    digit::{Digit, Layout},
    kind::Kind,
    montgomery::{ENTRIES, Modulus, Multiplier, Product, Quotient},
    multiexp::{Buckets, Group},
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
        let mut windows = Digit::zero(self.layout.windows(ENTRIES.ilog2(), bits));
        for (lane, exponent) in (0..self.lanes()).zip(exponents.iter().cycle()) {
            windows.write(lane, exponent, 0);
        }
        let (mut ring, mut entry) = (self.ring(), self.one().clone());
        let table: [Digit; ENTRIES] = array::from_fn(|j| {
            if j > 0 {
                ring.multiply(&mut entry, x);
            }
            entry.clone()
        });
        let mut power = self.one().clone();
        for window in (0..windows.layout().limbs()).rev() {
            ring.square(&mut power, ENTRIES.ilog2());
            self.multiplier.select(&mut entry, &table, &windows, window);
            ring.multiply(&mut power, &entry);
        }
        power
    }

    /// Π base^exponent, where a term is a digit, the lane of it that holds the base, and the
    /// exponent. Its time and its addresses depend on the exponents.
    pub fn product_vartime(&self, terms: &[(&Digit, usize, u128)]) -> Words {
        // Each lane takes every base, and its own slice of every exponent. A lone lane takes two.
        let slices = self.lanes().max(2);
        let (mut ring, bits) = (self.ring(), u128::BITS / slices as u32);
        let (buckets, mut product) = (Buckets::new(terms.len(), bits), self.one().clone());
        for first in (0..slices).step_by(self.lanes()).rev() {
            let terms = terms.iter().map(|&(digit, lane, exponent)| {
                let slice = move |lane| (exponent >> ((first + lane) as u32 * bits)) as u64;
                (self.broadcast(digit, lane), move |lane| slice(lane) & u64::MAX >> (64 - bits))
            });
            let parts = buckets.product_vartime(&mut ring, self.one(), terms, 0..buckets.windows());
            for lane in (0..self.lanes()).rev() {
                if first + lane + 1 < slices {
                    ring.square(&mut product, bits);
                }
                ring.multiply(&mut product, &self.broadcast(&parts, lane));
            }
        }
        self.leave(product).next().expect("there is a lane")
    }

    fn broadcast(&self, digit: &Digit, from: usize) -> Digit {
        let mut all = Digit::zero(self.layout);
        for (limbs, &limb) in all.words_mut().chunks_mut(self.lanes()).zip(digit.lane(from)) {
            limbs.fill(limb);
        }
        all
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

    fn lanes(&self) -> usize {
        self.modular.lanes()
    }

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

    fn copy_lane(x: &mut Digit, to: usize, source: &Digit, from: usize) {
        x.copy_lane(to, source, from);
    }
}
