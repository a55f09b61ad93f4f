//! Products of 11 limbs by 11.
//!
//! Two fused multiplications give the halves of a 94-bit product. Each half is summed down its
//! column as a double, and the bits of those sums go on as 64-bit integers.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Avx2, BITS, UNIT};
use crate::tile::{Lanes, Products, Sums, unroll};

/// Whole tiles then fit the digits of 1024-, 2048-, 3072- and 4096-bit keys with no limb to spare.
pub(crate) const T: usize = 11;

/// Here a limb may also be negative, or a little over 2⁴⁷.
pub(super) type Tile = [__m256i; T];
pub(super) type Columns = [__m256i; 2 * T];

impl Products<T> for Avx2 {
    const INVERSE_LIMBS: usize = T;

    #[inline(always)]
    fn add_product(sums: &mut Sums<Self, T>, x: &Tile, y: &Tile) {
        sums.lanes.add_whole(columns(sums, 0), x, y);
    }

    #[inline(always)]
    fn add_low_product(sums: &mut Sums<Self, T>, x: &Tile, y: &Tile) {
        sums.lanes.add_lower(columns(sums, 0), x, y);
    }

    #[inline(always)]
    fn add_high_product(sums: &mut Sums<Self, T>, x: &Tile, y: &Tile) {
        sums.lanes.add_upper(columns(sums, 0), x, y);
    }

    #[inline(always)]
    fn double_and_add_square(sums: &mut Sums<Self, T>, x: &Tile) {
        sums.double();
        sums.lanes.add_square(columns(sums, 0), x);
    }

    #[inline(always)]
    fn clear_low(sums: &mut Sums<Self, T>, quotient: &mut Tile, m: &Tile, inverse: &[__m256i]) {
        sums.lanes.clear(columns(sums, 0), quotient, m, inverse);
    }
}

/// The columns that a product lands on, `place` tiles up.
#[inline(always)]
pub(super) fn columns<const N: usize>(sums: &mut Sums<Avx2, N>, place: usize) -> &mut Columns {
    &mut sums.columns.as_flattened_mut()[place * T..].as_chunks_mut().0[0]
}

impl Avx2 {
    /// columns += x·y.
    #[inline(never)]
    pub(super) fn add_whole(self, columns: &mut Columns, x: &Tile, y: &Tile) {
        self.enable(
            #[inline(always)]
            || {
                let bands = Bands::<false>::new(self, columns, x, y);
                bands.add::<0, 6>().add::<6, 5>().add::<11, 5>().add::<16, 5>().finish();
            },
        );
    }

    /// The same for the products x[i]·y[j] with i + j < T.
    #[inline(never)]
    pub(super) fn add_lower(self, columns: &mut Columns, x: &Tile, y: &Tile) {
        self.enable(
            #[inline(always)]
            || Bands::<false>::new(self, columns, x, y).add::<0, 5>().add::<5, 6>().finish(),
        );
    }

    /// The same for those with i + j ≥ T − 1.
    #[inline(never)]
    pub(super) fn add_upper(self, columns: &mut Columns, x: &Tile, y: &Tile) {
        self.enable(
            #[inline(always)]
            || Bands::<false>::new(self, columns, x, y).add::<10, 6>().add::<16, 5>().finish(),
        );
    }

    /// columns += x².
    #[inline(never)]
    pub(super) fn add_square(self, columns: &mut Columns, x: &Tile) {
        self.enable(
            #[inline(always)]
            || {
                let bands = Bands::<true>::new(self, columns, x, x);
                bands.add::<0, 6>().add::<6, 5>().add::<11, 5>().add::<16, 5>().finish();
            },
        );
    }

    /// [`Products::clear_low`]. A limb of Q would take some 35 cycles to find from the last. So the
    /// whole tile is found at once, by half a product with the inverse, and the low half of Q·m is
    /// left out in return.
    #[inline(never)]
    pub(super) fn clear(
        self,
        columns: &mut Columns,
        quotient: &mut Tile,
        m: &Tile,
        inverse: &[__m256i],
    ) {
        let inverse = &inverse.as_chunks::<T>().0[0];
        self.enable(
            #[inline(always)]
            || {
                // A factor may keep a carry of one step, so no limb need wait for the last.
                let (mut low, mut carry) = ([self.splat(0); T], self.splat(0));
                for (limb, &column) in low.iter_mut().zip(&*columns) {
                    (*limb, carry) = (self.limb_plus(column, carry), self.split(column).1);
                }
                let mut product = [self.splat(0); 2 * T];
                Bands::<false>::new(self, &mut product, &low, inverse).add::<0, 5>().add::<5, 6>();
                *quotient = self.limbs(&product.as_chunks().0[0]);

                Bands::<false>::new(self, columns, quotient, m)
                    .add::<9, 6>()
                    .add::<15, 6>()
                    .finish();
                // The last low column lacks only a carry below 2¹⁸ to be a multiple of 2⁴⁷.
                let rounded = self.add(columns[T - 1], self.splat(1 << (BITS - 1)));
                columns[T] = self.add(columns[T], self.split(rounded).1);
            },
        );
    }

    /// Gives `x`, computed by now, and has `operand` read anew. Otherwise LLVM reorders a product's
    /// steps and keeps its operands, until the sums no longer fit the registers.
    #[inline(always)]
    pub(super) fn settle<O>(self, x: __m256d, operand: &mut &O) -> __m256d {
        #[inline]
        #[target_feature(enable = "avx")]
        fn settle<O>(mut x: __m256d, operand: &mut &O) -> __m256d {
            let mut pointer: *const O = *operand;
            // SAFETY: there is no instruction, so the pointer stays what it was.
            unsafe {
                std::arch::asm!("/* {} {} */", inout(ymm_reg) x, inout(reg) pointer, options(nostack, preserves_flags));
                *operand = &*pointer;
            }
            x
        }
        // SAFETY: `self` proves AVX.
        unsafe { settle(x, operand) }
    }
}

/// A product under way, from its lowest column up, a band of columns at a time.
///
/// If `SQUARE`, x is y, and x[i]·x[j] is formed only for i ≤ j, with x[i] doubled for i < j.
struct Bands<'a, const SQUARE: bool> {
    lanes: Avx2,
    columns: &'a mut Columns,
    x: &'a Tile,
    y: &'a Tile,
    /// The next column, and the high half that it is owed.
    next: (usize, __m256i),
}

impl<'a, const SQUARE: bool> Bands<'a, SQUARE> {
    #[inline(always)]
    fn new(lanes: Avx2, columns: &'a mut Columns, x: &'a Tile, y: &'a Tile) -> Self {
        Self { lanes, columns, x, y, next: (0, lanes.splat(HIGH_MIDDLE.to_bits())) }
    }

    /// Adds x[i]·y[j] to column i + j, for the `N` columns from `FIRST` on. Their chains are
    /// interleaved: five hide the latency, and six fill the registers.
    #[inline(always)]
    fn add<const FIRST: usize, const N: usize>(mut self) -> Self {
        let (lanes, mut y, mut chains) = (self.lanes, self.y, [None::<Chain>; N]);
        unroll!(i < T, {
            let once = cast(self.x[i.min(T - 1)]);
            // SAFETY: `lanes` proves AVX.
            let twice = unsafe { _mm256_add_pd(once, once) };
            unroll!(k < N, {
                if let Some(j @ ..T) = (FIRST + k).checked_sub(i)
                    && (!SQUARE || i <= j)
                {
                    let x = if SQUARE && i < j { twice } else { once };
                    chains[k] = Some(Chain::add(lanes, chains[k], x, &mut y, j));
                }
            });
        });
        unroll!(k < N, {
            if let Some(Chain { minus_low, high }) = chains[k] {
                let column = &mut self.columns[FIRST + k];
                *column = lanes.add(lanes.add(*column, self.next.1), cast(minus_low));
                self.next = (FIRST + k + 1, cast(high));
            }
        });
        self
    }

    #[inline(always)]
    fn finish(self) {
        let Self { lanes, columns, next: (k, high), .. } = self;
        let high = lanes.add(high, lanes.splat(HIGH_MIDDLE.to_bits().wrapping_neg()));
        columns[k] = lanes.add(columns[k], high);
    }
}

/// A sum of up to T products of limbs, in two halves. Neither moves 2⁵¹ units in its last place
/// from its start, so each keeps its exponent, and its bits count like an integer's.
#[derive(Clone, Copy)]
struct Chain {
    minus_low: __m256d,
    high: __m256d,
}

/// Its last place is worth the product of two units.
const LOW_START: f64 = (3u64 << 51) as f64 * UNIT * UNIT;
/// Its last place is worth 2⁴⁷ of those, so adding a product to it rounds the low half away.
const HIGH_MIDDLE: f64 = LOW_START * (1u64 << BITS) as f64;
/// It takes the column's `EXCESS` off the next one.
const HIGH_START: f64 = f64::from_bits(HIGH_MIDDLE.to_bits() - (EXCESS >> BITS));

/// A column takes the bits of one low and one high half as they are. The unit and the low half's
/// sign are such that their starts then all but cancel. What is left keeps the column positive,
/// which it must be, since AVX2 has no signed shift.
const EXCESS: u64 = (-LOW_START).to_bits().wrapping_add(HIGH_MIDDLE.to_bits());
const _: () = assert!(EXCESS == 1 << 53);

impl Chain {
    /// Adds x·y[j].
    #[inline(always)]
    fn add(lanes: Avx2, chain: Option<Self>, x: __m256d, y: &mut &Tile, j: usize) -> Self {
        // SAFETY: `lanes` proves AVX and FMA.
        unsafe {
            let before = chain.map_or(_mm256_set1_pd(HIGH_START), |chain| chain.high);
            let high = lanes.settle(_mm256_fmadd_pd(x, cast(y[j]), before), y);
            // x·y + before − high is exactly what that rounded away: under 2⁴⁷, of either sign.
            let minus_low = match chain {
                Some(chain) => _mm256_sub_pd(
                    chain.minus_low,
                    _mm256_fmadd_pd(x, cast(y[j]), _mm256_sub_pd(before, high)),
                ),
                None => _mm256_fnmadd_pd(
                    x,
                    cast(y[j]),
                    _mm256_sub_pd(high, _mm256_set1_pd(HIGH_START + LOW_START)),
                ),
            };
            Self { minus_low: lanes.settle(minus_low, y), high }
        }
    }
}
