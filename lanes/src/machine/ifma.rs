//! Eight lanes of 52-bit limbs, on AVX-512 IFMA.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::Zeroable;

use super::integers::Integers;
use crate::tile::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Ifma(());

/// A column, as the sum of two registers: one for products' low halves, and one for high halves. In
/// one register they would wait for each other longer than a tile's products take.
type Halves = [__m512i; 2];

impl Ifma {
    #[inline(always)]
    fn total(self, [low, high]: Halves) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_add_epi64(low, high) }
    }

    pub(crate) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512ifma"))
            .then_some(Self(()))
    }
}

impl Lanes for Ifma {
    type Limb = __m512i;
    type Sum = Halves;

    const BITS: u32 = 52;
    // A column takes the low half of one product and the high half of another.
    const CAPACITY: usize = 1 << (64 - 53);
    const PICKED_REGISTERS: usize = 2;

    #[inline(always)]
    fn enable(self, f: impl FnOnce()) {
        #[target_feature(enable = "avx512f,avx512ifma")]
        fn enabled(f: impl FnOnce()) {
            f();
        }
        // SAFETY: `self` proves that the CPU has both features.
        unsafe { enabled(f) }
    }

    #[inline(always)]
    fn widen(self, x: __m512i) -> Halves {
        [x, Zeroable::zeroed()]
    }

    #[inline(always)]
    fn add(self, x: Halves, y: Halves) -> Halves {
        self.compact([self.total(x), self.total(y)])
    }

    #[inline(always)]
    fn compact(self, x: Halves) -> Halves {
        self.widen(self.total(x))
    }

    #[inline(always)]
    fn split(self, x: Halves) -> (__m512i, Halves) {
        let x = self.total(x);
        // SAFETY: `self` proves AVX-512F.
        unsafe {
            let limb = _mm512_and_si512(x, _mm512_set1_epi64((1 << 52) - 1));
            (limb, self.widen(_mm512_srli_epi64::<52>(x)))
        }
    }

    #[inline(always)]
    fn group(self, index: __m512i) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_srli_epi64::<4>(index) }
    }

    /// A pick's one instruction overwrites its index.
    #[inline(always)]
    fn unpicked(self, index: __m512i) -> __m512i {
        index
    }

    #[inline(always)]
    fn pick(self, kept: __m512i, [x, y]: [__m512i; 2], _: __m512i, mask: __m512i) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_mask2_permutex2var_epi64(x, kept, _mm512_test_epi64_mask(mask, mask), y) }
    }

    #[inline(always)]
    fn equals(self, x: __m512i, value: u32) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe {
            _mm512_maskz_set1_epi64(_mm512_cmpeq_epi64_mask(x, _mm512_set1_epi64(value.into())), -1)
        }
    }

    #[inline(always)]
    fn or_masked(self, kept: __m512i, x: __m512i, mask: __m512i) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_or_si512(kept, _mm512_and_si512(x, mask)) }
    }
}

impl Integers for Ifma {
    #[inline(always)]
    fn multiply_add(self, [mut low, mut high]: [Halves; 2], x: __m512i, y: __m512i) -> [Halves; 2] {
        // SAFETY: `self` proves IFMA.
        unsafe {
            low[0] = _mm512_madd52lo_epu64(low[0], x, y);
            high[1] = _mm512_madd52hi_epu64(high[1], x, y);
        }
        [low, high]
    }

    #[inline(always)]
    fn cancel(self, x: Halves, m: __m512i, inverse: __m512i) -> (__m512i, Halves) {
        // SAFETY: `self` proves IFMA.
        unsafe {
            let q = _mm512_madd52lo_epu64(_mm512_setzero_si512(), self.total(x), inverse);
            // The low half of q·m rounds x up to a whole limb, so it need not be computed.
            let (_, rounded) =
                self.split(self.add(x, self.widen(_mm512_set1_epi64((1 << 52) - 1))));
            (q, self.widen(_mm512_madd52hi_epu64(self.total(rounded), q, m)))
        }
    }
}
