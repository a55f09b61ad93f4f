//! What the arithmetic asks of a machine: a few operations on one limb of every lane, and a few
//! products of *tiles*, which are T limbs long.

use bytemuck::{Pod, Zeroable};

use crate::digit::Encoding;

/// A value of such a type proves that this CPU can run it. No operation's time depends on its
/// operands.
pub(crate) trait Lanes: Copy + Send + Sync + 'static {
    /// One limb of each lane, below 2^`BITS`, in a 64-bit word a lane.
    type Limb: Pod;
    /// A sum of products for each lane, with no carries taken yet.
    type Sum: Copy;

    /// The width of a limb.
    const BITS: u32;
    /// How many products of two limbs a `Sum` has room for.
    const CAPACITY: usize;
    const ENCODING: Encoding = Encoding::Integer;
    /// How many registers of entries one [`pick`](Self::pick) chooses among: one or two.
    const PICKED_REGISTERS: usize = 1;

    /// Runs `f`, which must be inlined, with these lanes' instructions enabled.
    fn enable(self, f: impl FnOnce());

    #[inline(always)]
    fn zero(self) -> Self::Sum {
        self.widen(Self::Limb::zeroed())
    }

    fn widen(self, x: Self::Limb) -> Self::Sum;

    fn add(self, x: Self::Sum, y: Self::Sum) -> Self::Sum;

    /// The same sum in as few registers as it can have.
    #[inline(always)]
    fn compact(self, x: Self::Sum) -> Self::Sum {
        x
    }

    /// The lowest limb of `x`, and the carry above it.
    fn split(self, x: Self::Sum) -> (Self::Limb, Self::Sum);

    /// Which pick has the entry at `index`: that over the number of entries in a pick.
    fn group(self, index: Self::Limb) -> Self::Limb;

    /// What a lane keeps until its entry is picked.
    #[inline(always)]
    fn unpicked(self, _index: Self::Limb) -> Self::Limb {
        Self::Limb::zeroed()
    }

    /// Where `mask` is set, the word of `from` at `index` mod the number of entries in a pick, and
    /// elsewhere `kept`. The mask must be set only in lanes that are still unpicked.
    fn pick(
        self,
        kept: Self::Limb,
        from: [Self::Limb; 2],
        index: Self::Limb,
        mask: Self::Limb,
    ) -> Self::Limb;

    /// All ones in the lanes that hold the integer `value`, and zero in the others.
    fn equals(self, x: Self::Limb, value: u32) -> Self::Limb;

    /// kept | (x & mask).
    fn or_masked(self, kept: Self::Limb, x: Self::Limb, mask: Self::Limb) -> Self::Limb;

    /// The limbs of the number that these columns stand for, less what it carries out.
    #[inline(always)]
    fn limbs<const T: usize>(self, columns: &[Self::Sum; T]) -> Tile<Self, T> {
        let mut limbs = [Self::Limb::zeroed(); T];
        let mut carry = self.widen(Self::Limb::zeroed());
        for (limb, &column) in limbs.iter_mut().zip(columns) {
            (*limb, carry) = self.split(self.add(column, carry));
        }
        limbs
    }

    /// sum += x + carry. Gives the carry out.
    #[inline(always)]
    fn add_limbs(
        self,
        sum: &mut [Self::Limb],
        x: &[Self::Limb],
        mut carry: Self::Sum,
    ) -> Self::Sum {
        for (sum, &x) in sum.iter_mut().zip(x) {
            let both = self.add(self.widen(*sum), self.widen(x));
            (*sum, carry) = self.split(self.add(both, carry));
        }
        carry
    }
}

pub(crate) type Tile<L, const T: usize> = [<L as Lanes>::Limb; T];

pub(crate) trait Products<const T: usize>: Lanes {
    /// How many limbs of −1/m `clear_low` reads.
    const INVERSE_LIMBS: usize;

    /// sums += x·y.
    fn add_product(sums: &mut Sums<Self, T>, x: &Tile<Self, T>, y: &Tile<Self, T>);

    /// The same for the products x[i]·y[j] with i + j < T.
    fn add_low_product(sums: &mut Sums<Self, T>, x: &Tile<Self, T>, y: &Tile<Self, T>);

    /// The same for those with i + j ≥ T − 1.
    fn add_high_product(sums: &mut Sums<Self, T>, x: &Tile<Self, T>, y: &Tile<Self, T>);

    /// sums ← 2·sums + x², forming each cross product once.
    fn double_and_add_square(sums: &mut Sums<Self, T>, x: &Tile<Self, T>);

    /// Adds the multiple of `modulus`, the lowest tile of m, that makes the low columns zero, and
    /// takes their carry. Leaves that multiple's factor, a tile of Q, in `quotient`.
    fn clear_low(
        sums: &mut Sums<Self, T>,
        quotient: &mut Tile<Self, T>,
        modulus: &Tile<Self, T>,
        inverse: &[Self::Limb],
    );
}

/// The columns that products of tiles land on: a low tile's worth and a high tile's worth.
pub(crate) struct Sums<L: Lanes, const T: usize> {
    pub(crate) lanes: L,
    pub(crate) columns: [[L::Sum; T]; 2],
}

impl<L: Lanes, const T: usize> Sums<L, T> {
    #[inline(always)]
    pub(crate) fn new(lanes: L) -> Self {
        Self { lanes, columns: [[lanes.zero(); T]; 2] }
    }

    /// Adds column k's carry to the next column, and gives the limb that is left.
    #[inline(always)]
    pub(crate) fn carry(&mut self, k: usize) -> L::Limb {
        let columns = self.columns.as_flattened_mut();
        let (limb, carry) = self.lanes.split(columns[k]);
        columns[k + 1] = self.lanes.add(columns[k + 1], carry);
        limb
    }

    /// The high columns, which are the next place's low ones.
    #[inline(always)]
    pub(crate) fn high(&self) -> [L::Sum; T] {
        let mut high = self.columns[1];
        high.iter_mut().for_each(|column| *column = self.lanes.compact(*column));
        high
    }

    /// Takes the low columns' carries, and leaves their limbs in `out`.
    #[inline(always)]
    pub(crate) fn carry_low(&mut self, out: &mut Tile<L, T>) {
        for (k, limb) in out.iter_mut().enumerate() {
            *limb = self.carry(k);
        }
    }

    #[inline(always)]
    pub(crate) fn double(&mut self) {
        for column in self.columns.as_flattened_mut() {
            *column = self.lanes.add(*column, *column);
        }
    }

    #[inline(always)]
    pub(crate) fn add_low(&mut self, addends: &[L::Sum; T]) {
        for (column, &addend) in self.columns[0].iter_mut().zip(addends) {
            *column = self.lanes.add(*column, addend);
        }
    }

    #[inline(always)]
    pub(crate) fn add_limbs(&mut self, limbs: &Tile<L, T>) {
        for (column, &limb) in self.columns[0].iter_mut().zip(limbs) {
            *column = self.lanes.add(*column, self.lanes.widen(limb));
        }
    }
}

impl<L: Products<T>, const T: usize> Sums<L, T> {
    /// Adds Σ x[i]·y[last − i].
    #[inline(always)]
    pub(crate) fn add_products(&mut self, x: &[Tile<L, T>], y: &[Tile<L, T>]) {
        for (x, y) in x.iter().zip(y.iter().rev()) {
            L::add_product(self, x, y);
        }
    }
}

/// Repeats a block for each `$i` below `$end`, as a constant, so that no array is indexed at run
/// time. LLVM does not unroll these loops by itself, and the columns would then live in memory.
macro_rules! unroll {
    ($i:ident < $end:expr, $body:block) => {
        const { assert!($end <= 33) };
        unroll!($i, $end, $body,
            0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);
    };
    ($i:ident, $end:expr, $body:block, $($n:literal)*) => {
        $(if const { $n < $end } { let $i: usize = $n; $body })*
    };
}

pub(crate) use unroll;
