//! Four lanes of 47-bit limbs held in doubles, on AVX2 and FMA.
//!
//! The integer multiplier would take only 28 bits. Every value is a whole number of units or zero,
//! so no subnormal arises to take longer, and the bounds hold in any rounding mode.

#![allow(unsafe_code)]

mod karatsuba;
mod products;

use std::arch::x86_64::*;

use bytemuck::cast;

pub(crate) use self::{karatsuba::T as LONG_TILE, products::T as TILE};
use crate::{digit::Encoding, tile::Lanes};

#[derive(Clone, Copy)]
pub(crate) struct Avx2(());

const BITS: u32 = 47;
const UNIT: f64 = Encoding::UNIT;

impl Avx2 {
    pub(crate) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then_some(Self(()))
    }

    #[inline(always)]
    fn splat(self, word: u64) -> __m256i {
        // SAFETY: `self` proves AVX.
        unsafe { _mm256_set1_epi64x(word.cast_signed()) }
    }

    /// The lowest limb of `x`, plus a carry below 2¹⁸.
    #[inline(always)]
    fn limb_plus(self, x: __m256i, carry: __m256i) -> __m256i {
        let start = self.splat(START);
        self.difference(
            self.add(self.or_masked(start, x, self.splat((1 << BITS) - 1)), carry),
            start,
        )
    }

    /// x − y, of either sign.
    #[inline(always)]
    fn difference(self, x: __m256i, y: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX.
        unsafe { cast(_mm256_sub_pd(cast(x), cast(y))) }
    }
}

/// The bits of the double beside which a limb stands as an integer.
const START: u64 = Encoding::START.to_bits();

impl Lanes for Avx2 {
    type Limb = __m256i;
    type Sum = __m256i;

    const BITS: u32 = BITS;
    // A product of 11 limbs by 11 adds less than 2⁵⁴ to a column, and Karatsuba's has three for two.
    const CAPACITY: usize = TILE << (64 - 55);
    const ENCODING: Encoding = Encoding::Double;

    #[inline(always)]
    fn enable(self, f: impl FnOnce()) {
        #[target_feature(enable = "avx2,fma")]
        fn enabled(f: impl FnOnce()) {
            f();
        }
        // SAFETY: `self` proves that the CPU has both features.
        unsafe { enabled(f) }
    }

    /// Known zeros would be stored by a call to `memset`.
    #[inline(always)]
    fn zero(self) -> __m256i {
        cast(self.settle(cast(self.splat(0)), &mut &()))
    }

    #[inline(always)]
    fn widen(self, x: __m256i) -> __m256i {
        let start = self.splat(START);
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_xor_si256(cast(_mm256_add_pd(cast(x), cast(start))), start) }
    }

    #[inline(always)]
    fn add(self, x: __m256i, y: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_add_epi64(x, y) }
    }

    #[inline(always)]
    fn split(self, x: __m256i) -> (__m256i, __m256i) {
        // SAFETY: `self` proves AVX2.
        (self.limb_plus(x, self.splat(0)), unsafe { _mm256_srli_epi64::<{ BITS as i32 }>(x) })
    }

    #[inline(always)]
    fn group(self, index: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_srli_epi64::<2>(index) }
    }

    #[inline(always)]
    fn pick(self, kept: __m256i, [x, _]: [__m256i; 2], index: __m256i, mask: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe {
            // The instruction moves halves of words, and reads three bits of each half's index.
            let low = _mm256_shuffle_epi32::<0b10_10_00_00>(self.add(index, index));
            let picked = _mm256_permutevar8x32_epi32(x, self.add(low, self.splat(1 << 32)));
            cast(_mm256_blendv_pd(cast(kept), cast(picked), cast(mask)))
        }
    }

    #[inline(always)]
    fn equals(self, x: __m256i, value: u32) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_cmpeq_epi64(x, self.splat(value.into())) }
    }

    #[inline(always)]
    fn or_masked(self, kept: __m256i, x: __m256i, mask: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_or_si256(kept, _mm256_and_si256(x, mask)) }
    }
}
