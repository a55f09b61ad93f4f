//! One number a lane, stored limb by limb so that a register loads the same limb of every lane.

use bytemuck::{Pod, Zeroable};
use rug::{Integer, integer::Order};
use zeroize::{Zeroize, Zeroizing};

use crate::words::{self, Words};

/// The shape of a [`Digit`]. Its radix R is 2^(`limb_bits`·`limbs`).
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    /// Lanes in a register.
    pub(crate) width: usize,
    pub(crate) limb_bits: u32,
    pub(crate) limbs: usize,
}

impl Layout {
    /// Lanes in a digit: a register's worth, but at least one for each prime.
    pub(crate) fn lanes(self) -> usize {
        self.width.max(2)
    }

    /// log₂ R.
    pub(crate) fn bits(self) -> usize {
        self.limb_bits as usize * self.limbs
    }

    pub(crate) fn with_limbs(self, limbs: usize) -> Self {
        Self { limbs, ..self }
    }
}

/// A number below R in each lane, with every limb below 2^`limb_bits`.
#[derive(Clone)]
pub(crate) struct Digit {
    layout: Layout,
    lines: Box<[CacheLine]>,
}

impl Digit {
    pub(crate) fn zero(layout: Layout) -> Self {
        let lines = (layout.lanes() * layout.limbs).div_ceil(8);
        Self { layout, lines: vec![CacheLine::zeroed(); lines].into() }
    }

    /// The first number in the p lanes and the second in the q lanes. Takes variable time.
    pub(crate) fn constant(layout: Layout, numbers: [Integer; 2]) -> Self {
        let numbers = numbers.map(|number| Zeroizing::new(number.to_digits(Order::Lsf)));
        let mut digit = Self::zero(layout);
        (0..layout.lanes()).for_each(|lane| digit.write(lane, &numbers[lane % 2], 0));
        digit
    }

    pub(crate) fn layout(&self) -> Layout {
        self.layout
    }

    /// Sets a lane to digit number `place` of `number`, in radix R.
    pub(crate) fn write(&mut self, lane: usize, number: &[u64], place: usize) {
        let (limb_bits, start) = (self.layout.limb_bits as usize, place * self.layout.bits());
        for (i, limb) in self.lane_mut(lane).enumerate() {
            *limb = words::bits(number, start + i * limb_bits, limb_bits);
        }
    }

    /// A lane's number, with at least one word to spare.
    pub(crate) fn read(&self, lane: usize) -> Words {
        let mut number = words::zero(self.layout.bits() / 64 + 2);
        for (i, &limb) in self.lane(lane).enumerate() {
            let at = i * self.layout.limb_bits as usize;
            let shifted = u128::from(limb) << (at % 64);
            number[at / 64] |= shifted as u64;
            number[at / 64 + 1] |= (shifted >> 64) as u64;
        }
        number
    }

    /// Copies lane `from` of `source`, which has as many limbs or fewer, to lane `to`.
    pub(crate) fn copy_lane(&mut self, to: usize, source: &Self, from: usize) {
        self.lane_mut(to).zip(source.lane(from)).for_each(|(to, from)| *to = *from);
    }

    pub(crate) fn lane(&self, lane: usize) -> impl Iterator<Item = &u64> {
        let Layout { width, limbs, .. } = self.layout;
        bytemuck::cast_slice(&self.lines)[self.start(lane)..].iter().step_by(width).take(limbs)
    }

    pub(crate) fn lane_mut(&mut self, lane: usize) -> impl Iterator<Item = &mut u64> {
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

    pub(crate) fn words_mut(&mut self) -> &mut [u64] {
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
