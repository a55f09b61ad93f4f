//! One number a lane, stored limb by limb so that a register loads the same limb of every lane.

use bytemuck::{Pod, Zeroable};
use rug::{Integer, integer::Order};
use zeroize::{Zeroize, Zeroizing};

use crate::words::{self, Words};

/// The shape of a [`Digit`]. Its radix R is 2^(`limb_bits`·`limbs`).
#[derive(Clone, Copy)]
pub struct Layout {
    /// Lanes in a digit, a multiple of `width`.
    pub(crate) lanes: usize,
    /// Lanes in a register.
    pub(crate) width: usize,
    pub(crate) encoding: Encoding,
    pub(crate) limb_bits: u32,
    pub(crate) limbs: usize,
    /// A multiplier works on whole tiles of this many limbs.
    pub(crate) tile: usize,
    /// How many limbs of −1/m its reduction reads.
    pub(crate) inverse_limbs: usize,
}

impl Layout {
    /// Lanes in a digit.
    pub fn lanes(self) -> usize {
        self.lanes
    }

    /// Limbs in a lane.
    pub fn limbs(self) -> usize {
        self.limbs
    }

    /// log₂ R.
    pub fn bits(self) -> usize {
        self.limb_bits as usize * self.limbs
    }

    /// With a whole number of registers that hold at least `lanes` lanes.
    pub fn with_lanes(self, lanes: usize) -> Self {
        Self { lanes: lanes.next_multiple_of(self.width), ..self }
    }

    /// With another radix.
    pub fn with_limbs(self, limbs: usize) -> Self {
        Self { limbs, ..self }
    }

    /// For numbers of `bits` bits that are read and not multiplied: one window of them a limb.
    pub fn windows(self, window_bits: u32, bits: u32) -> Self {
        let limbs = bits.div_ceil(window_bits) as usize;
        Self { encoding: Encoding::Integer, limb_bits: window_bits, limbs, ..self }
    }
}

/// How a limb's value stands in its word.
#[derive(Clone, Copy)]
pub(crate) enum Encoding {
    Integer,
    /// For values below 2⁵². Converting is one exact addition, since a cast would branch.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    Double,
}

impl Encoding {
    /// The mantissa of a double from here to twice this counts whole numbers.
    const START: f64 = (1u64 << 52) as f64;

    fn word(self, value: u64) -> u64 {
        match self {
            Self::Integer => value,
            Self::Double => (f64::from_bits(Self::START.to_bits() | value) - Self::START).to_bits(),
        }
    }

    fn value(self, word: u64) -> u64 {
        match self {
            Self::Integer => word,
            Self::Double => (f64::from_bits(word) + Self::START).to_bits() & ((1 << 52) - 1),
        }
    }
}

/// A number below R in each lane, with every limb below 2^`limb_bits`.
#[derive(Clone)]
pub struct Digit {
    layout: Layout,
    lines: Box<[CacheLine]>,
}

impl Digit {
    /// Zero in every lane.
    pub fn zero(layout: Layout) -> Self {
        let lines = (layout.lanes() * layout.limbs).div_ceil(8);
        Self { layout, lines: vec![CacheLine::zeroed(); lines].into() }
    }

    /// The numbers in turn, over and over, across the lanes. Takes variable time.
    pub fn constant<const N: usize>(layout: Layout, numbers: [Integer; N]) -> Self {
        let numbers = numbers.map(|number| Zeroizing::new(number.to_digits(Order::Lsf)));
        let mut digit = Self::zero(layout);
        (0..layout.lanes()).for_each(|lane| digit.write(lane, &numbers[lane % N], 0));
        digit
    }

    /// Its shape.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Sets a lane to digit number `place` of `number`, in radix R.
    pub fn write(&mut self, lane: usize, number: &[u64], place: usize) {
        let (limb_bits, start) = (self.layout.limb_bits as usize, place * self.layout.bits());
        let encoding = self.layout.encoding;
        for (i, limb) in self.lane_mut(lane).enumerate() {
            *limb = encoding.word(words::bits(number, start + i * limb_bits, limb_bits));
        }
    }

    /// A lane's number, with at least one word to spare.
    pub fn read(&self, lane: usize) -> Words {
        let mut number = words::zero(self.layout.bits() / 64 + 2);
        for (i, &limb) in self.lane(lane).enumerate() {
            let at = i * self.layout.limb_bits as usize;
            let shifted = u128::from(self.layout.encoding.value(limb)) << (at % 64);
            number[at / 64] |= shifted as u64;
            number[at / 64 + 1] |= (shifted >> 64) as u64;
        }
        number
    }

    /// Copies lane `from` of `source`, which has as many limbs or fewer, to lane `to`.
    pub fn copy_lane(&mut self, to: usize, source: &Self, from: usize) {
        self.lane_mut(to).zip(source.lane(from)).for_each(|(to, from)| *to = *from);
    }

    /// A lane's limbs as they are stored, the lowest first.
    pub fn lane(&self, lane: usize) -> impl Iterator<Item = &u64> {
        let Layout { width, limbs, .. } = self.layout;
        bytemuck::cast_slice(&self.lines)[self.start(lane)..].iter().step_by(width).take(limbs)
    }

    /// Copies a lane's limbs, as they are stored, to `out`.
    pub(crate) fn read_limbs(&self, lane: usize, out: &mut [u64]) {
        let (width, words) = (self.layout.width, &self.words()[self.start(lane)..]);
        out.iter_mut().enumerate().for_each(|(i, limb)| *limb = words[i * width]);
    }

    /// Undoes [`read_limbs`](Self::read_limbs).
    pub(crate) fn write_limbs(&mut self, lane: usize, limbs: &[u64]) {
        let (width, start) = (self.layout.width, self.start(lane));
        let words = &mut self.words_mut()[start..];
        limbs.iter().enumerate().for_each(|(i, &limb)| words[i * width] = limb);
    }

    fn lane_mut(&mut self, lane: usize) -> impl Iterator<Item = &mut u64> {
        let (Layout { width, limbs, .. }, start) = (self.layout, self.start(lane));
        self.words_mut()[start..].iter_mut().step_by(width).take(limbs)
    }

    /// The limbs of one register's lanes, the lowest first. Needs a `Limb` of the layout's width.
    #[inline(always)]
    pub(crate) fn pass<Limb: Pod>(&self, pass: usize) -> &[Limb] {
        &bytemuck::cast_slice(&self.lines)[pass * self.layout.limbs..][..self.layout.limbs]
    }

    #[inline(always)]
    pub(crate) fn pass_mut<Limb: Pod>(&mut self, pass: usize) -> &mut [Limb] {
        let limbs = self.layout.limbs;
        &mut bytemuck::cast_slice_mut(&mut self.lines)[pass * limbs..][..limbs]
    }

    pub(crate) fn words(&self) -> &[u64] {
        bytemuck::cast_slice(&self.lines)
    }

    /// All of its memory.
    pub fn words_mut(&mut self) -> &mut [u64] {
        bytemuck::cast_slice_mut(&mut self.lines)
    }

    /// The word that holds a lane's lowest limb.
    fn start(&self, lane: usize) -> usize {
        let Layout { width, limbs, .. } = self.layout;
        lane / width * width * limbs + lane % width
    }
}

impl Drop for Digit {
    fn drop(&mut self) {
        self.words_mut().zeroize();
    }
}

/// Aligned for the widest register.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u64; 8]);
