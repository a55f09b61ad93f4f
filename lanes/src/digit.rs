//! One number a lane, stored limb by limb so that a register loads the same limb of every lane.

use std::{array, ops::Range};

use bytemuck::{Pod, Zeroable};
use rug::{Integer, integer::Order};
use zeroize::{DefaultIsZeroes, Zeroize, Zeroizing};

use crate::words::{self, Words};

/// The shape of a [`Digit`]. Its radix R is 2^(`limb_bits`·`limbs`).
#[derive(Clone, Copy)]
pub struct Layout {
    /// Lanes in a digit, a multiple of `width`.
    pub(crate) lanes: usize,
    /// Lanes in a register, a power of two.
    pub(crate) width: usize,
    pub(crate) encoding: Encoding,
    /// Below 64.
    pub(crate) limb_bits: u32,
    pub(crate) limbs: usize,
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
    /// The double that stands for 1. The products of AVX2's lanes need just this one.
    pub(crate) const UNIT: f64 = 1.0 / (1u64 << 37) as f64;
    /// The mantissa of a double from here to twice this counts units.
    pub(crate) const START: f64 = (1u64 << 52) as f64 * Self::UNIT;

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
        let (Layout { limb_bits, encoding, .. }, start) = (self.layout, place * self.layout.bits());
        let mut words = number.get(start / 64..).unwrap_or_default().iter().copied();
        // The `held` bits of the last word that no limb has taken yet.
        let mut held = 64 - start as u32 % 64;
        let mut bits = words.next().unwrap_or(0) >> (64 - held);
        for limb in self.lane_mut(lane) {
            let mut value = bits;
            if held < limb_bits {
                let word = words.next().unwrap_or(0);
                value |= word << held;
                (bits, held) = (word >> (limb_bits - held), held + 64 - limb_bits);
            } else {
                (bits, held) = (bits >> limb_bits, held - limb_bits);
            }
            *limb = encoding.word(value & !(u64::MAX << limb_bits));
        }
    }

    /// A lane's number, with at least one word to spare.
    pub fn read(&self, lane: usize) -> Words {
        let Layout { limb_bits, encoding, .. } = self.layout;
        let mut number = words::zero(self.layout.bits() / 64 + 2);
        // The word at `index` has its lowest `filled` bits.
        let (mut word, mut index, mut filled) = (0, 0, 0);
        for &limb in self.lane(lane) {
            let value = encoding.value(limb);
            (word, filled) = (word | value << filled, filled + limb_bits);
            if filled >= 64 {
                (number[index], index, filled) = (word, index + 1, filled - 64);
                word = value >> (limb_bits - filled);
            }
        }
        number[index] = word;
        number
    }

    /// Copies lane `from` of `source`, which has as many limbs or fewer, to lane `to`.
    pub fn copy_lane(&mut self, to: usize, source: &Self, from: usize) {
        self.lane_mut(to).zip(source.lane(from)).for_each(|(to, from)| *to = *from);
    }

    /// A lane's limbs as they are stored, the lowest first.
    pub fn lane(&self, lane: usize) -> impl Iterator<Item = &u64> {
        let (Layout { width, limbs, .. }, words) = (self.layout, bytemuck::cast_slice(&self.lines));
        let (start, offset) = self.locate(lane);
        words[start..][..width * limbs].chunks_exact(width).map(move |limb| &limb[offset])
    }

    /// Copies a lane's limbs, as they are stored, to `out`.
    pub(crate) fn read_limbs(&self, lane: usize, out: &mut [u64]) {
        out.iter_mut().zip(self.lane(lane)).for_each(|(out, limb)| *out = *limb);
    }

    /// Undoes [`read_limbs`](Self::read_limbs).
    pub(crate) fn write_limbs(&mut self, lane: usize, limbs: &[u64]) {
        self.lane_mut(lane).zip(limbs).for_each(|(to, from)| *to = *from);
    }

    /// The same for every lane. Reading all their limbs side by side overlaps the waits for memory.
    pub(crate) fn write_all_limbs<'a>(&mut self, limbs: impl Fn(usize) -> &'a [u64]) {
        match (self.layout.lanes, self.layout.width) {
            (8, 8) => self.interleave::<8>(array::from_fn(limbs)),
            (4, 4) => self.interleave::<4>(array::from_fn(limbs)),
            (lanes, _) => (0..lanes).for_each(|lane| self.write_limbs(lane, limbs(lane))),
        }
    }

    fn interleave<const WIDTH: usize>(&mut self, mut lanes: [&[u64]; WIDTH]) {
        let len = self.layout.limbs;
        lanes.iter_mut().for_each(|limbs| *limbs = &limbs[..len]);
        let registers = &mut self.words_mut().as_chunks_mut::<WIDTH>().0[..len];
        for (i, register) in registers.iter_mut().enumerate() {
            for lane in 0..WIDTH {
                register[lane] = lanes[lane][i];
            }
        }
    }

    fn lane_mut(&mut self, lane: usize) -> impl Iterator<Item = &mut u64> {
        let (Layout { width, limbs, .. }, (start, offset)) = (self.layout, self.locate(lane));
        let words = &mut self.words_mut()[start..][..width * limbs];
        words.chunks_exact_mut(width).map(move |limb| &mut limb[offset])
    }

    /// The limbs of one register's lanes, the lowest first. Needs a `Limb` of the layout's width.
    #[inline(always)]
    pub(crate) fn pass<Limb: Pod>(&self, pass: usize) -> &[Limb] {
        &bytemuck::cast_slice(&self.lines)[pass * self.layout.limbs..][..self.layout.limbs]
    }

    /// The same, `T` at a time.
    #[inline(always)]
    pub(crate) fn tiles<Limb: Pod, const T: usize>(&self, pass: usize) -> &[[Limb; T]] {
        self.pass(pass).as_chunks().0
    }

    /// Those of every pass in turn.
    #[inline(always)]
    pub(crate) fn all_tiles<Limb: Pod, const T: usize>(&self) -> &[[Limb; T]] {
        bytemuck::cast_slice(&self.lines)[..self.passes().len() * self.layout.limbs].as_chunks().0
    }

    #[inline(always)]
    pub(crate) fn tiles_mut<Limb: Pod, const T: usize>(&mut self, pass: usize) -> &mut [[Limb; T]] {
        let limbs = self.layout.limbs;
        bytemuck::cast_slice_mut(&mut self.lines)[pass * limbs..][..limbs].as_chunks_mut().0
    }

    /// An operation runs once for each register's worth of lanes.
    #[inline(always)]
    pub(crate) fn passes(&self) -> Range<usize> {
        0..self.layout.lanes >> self.layout.width.trailing_zeros()
    }

    /// Asks the CPU to fetch one of so many `parts` of it into the second-level cache.
    pub(crate) fn prefetch(&self, part: usize, parts: usize) {
        let [start, end] = [part, part + 1].map(|part| part * self.lines.len() / parts);
        for _line in &self.lines[start..end] {
            #[cfg(target_arch = "x86_64")]
            #[allow(unsafe_code, unused_unsafe)]
            // SAFETY: every x86-64 has SSE, and a prefetch only hints.
            unsafe {
                use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
                _mm_prefetch::<_MM_HINT_T1>(_line.0.as_ptr().cast());
            }
        }
    }

    pub(crate) fn words(&self) -> &[u64] {
        bytemuck::cast_slice(&self.lines)
    }

    /// All of its memory.
    pub fn words_mut(&mut self) -> &mut [u64] {
        bytemuck::cast_slice_mut(&mut self.lines)
    }

    /// The word at which a lane's pass starts, and the lane's place in a register.
    fn locate(&self, lane: usize) -> (usize, usize) {
        let offset = lane & (self.layout.width - 1);
        ((lane - offset) * self.layout.limbs, offset)
    }
}

impl Drop for Digit {
    fn drop(&mut self) {
        self.lines.zeroize();
    }
}

/// Aligned for the widest register.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u64; 8]);

impl DefaultIsZeroes for CacheLine {}
