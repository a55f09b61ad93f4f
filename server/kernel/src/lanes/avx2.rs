//! Four lanes of limbs under 32 bits, on AVX2.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Avx2<const BITS: u32>(());

impl<const BITS: u32> Avx2<BITS> {
    pub(crate) fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }
}

impl<const BITS: u32> Lanes for Avx2<BITS> {
    type Limb = __m256i;
    type Sum = __m256i;

    const BITS: u32 = BITS;
    const CAPACITY: usize = 1 << (64 - 2 * BITS);

    #[inline(always)]
    fn enable(self, f: impl FnOnce()) {
        #[target_feature(enable = "avx2")]
        fn enabled(f: impl FnOnce()) {
            f();
        }
        // SAFETY: `self` proves that the CPU has the feature.
        unsafe { enabled(f) }
    }

    #[inline(always)]
    fn widen(self, x: __m256i) -> __m256i {
        x
    }

    #[inline(always)]
    fn add(self, x: __m256i, y: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_add_epi64(x, y) }
    }

    #[inline(always)]
    fn multiply_add(self, [low, high]: [__m256i; 2], x: __m256i, y: __m256i) -> [__m256i; 2] {
        // SAFETY: `self` proves AVX2.
        [self.add(low, unsafe { _mm256_mul_epu32(x, y) }), high]
    }

    #[inline(always)]
    fn cancel(self, x: __m256i, m: __m256i, inverse: __m256i) -> (__m256i, __m256i) {
        // SAFETY: `self` proves AVX2.
        let (q, _) = self.split(unsafe { _mm256_mul_epu32(x, inverse) });
        (q, self.split(self.multiply_add([x, x], q, m)[0]).1)
    }

    #[inline(always)]
    fn split(self, x: __m256i) -> (__m256i, __m256i) {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let low = _mm256_and_si256(x, _mm256_set1_epi64x((1 << BITS) - 1));
            (low, _mm256_srlv_epi64(x, _mm256_set1_epi64x(BITS.into())))
        }
    }

    #[inline(always)]
    fn equals(self, x: __m256i, value: u32) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_cmpeq_epi64(x, _mm256_set1_epi64x(value.into())) }
    }

    #[inline(always)]
    fn or_masked(self, kept: __m256i, x: __m256i, mask: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_or_si256(kept, _mm256_and_si256(x, mask)) }
    }
}
