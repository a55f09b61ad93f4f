//! One lane of limbs under 64 bits, for any CPU.
//!
//! No sum wraps. The operations are the wrapping ones so that no build puts a branch after each.

use std::hint::black_box;

use super::integers::Integers;
use crate::tile::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Portable<const BITS: u32>;

impl<const BITS: u32> Lanes for Portable<BITS> {
    type Limb = u64;
    type Sum = u128;

    const BITS: u32 = BITS;
    const CAPACITY: usize = 1 << (128 - 2 * BITS);

    #[inline(always)]
    fn enable(self, f: impl FnOnce()) {
        f();
    }

    #[inline(always)]
    fn widen(self, x: u64) -> u128 {
        x.into()
    }

    #[inline(always)]
    fn add(self, x: u128, y: u128) -> u128 {
        x.wrapping_add(y)
    }

    #[inline(always)]
    fn split(self, x: u128) -> (u64, u128) {
        (x as u64 & ((1 << BITS) - 1), x >> BITS)
    }

    #[inline(always)]
    fn group(self, index: u64) -> u64 {
        index
    }

    #[inline(always)]
    fn pick(self, kept: u64, [x, _]: [u64; 2], _: u64, mask: u64) -> u64 {
        self.or_masked(kept, x, mask)
    }

    #[inline(always)]
    fn equals(self, x: u64, value: u32) -> u64 {
        // Both are below 2⁶³, so the top bit is set only by 0 − 1. If the optimiser knew the result
        // for a mask, it could turn it back into a branch.
        black_box(((x ^ u64::from(value)).wrapping_sub(1).cast_signed() >> 63).cast_unsigned())
    }

    #[inline(always)]
    fn or_masked(self, kept: u64, x: u64, mask: u64) -> u64 {
        kept | (x & mask)
    }
}

impl<const BITS: u32> Integers for Portable<BITS> {
    const BY_ROWS: bool = false;

    /// Scalar sums would not fit the registers anyway, and one copy of the code fits the cache.
    #[inline(never)]
    fn routine(f: impl FnOnce()) {
        f();
    }

    #[inline(always)]
    fn multiply_add(self, [low, high]: [u128; 2], x: u64, y: u64) -> [u128; 2] {
        [accumulate(low, u128::from(x).wrapping_mul(y.into())), high]
    }

    #[inline(always)]
    fn cancel(self, x: u128, m: u64, inverse: u64) -> (u64, u128) {
        let q = (x as u64).wrapping_mul(inverse) & ((1 << BITS) - 1);
        (q, self.multiply_add([x, x], q, m)[0] >> BITS)
    }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn accumulate(sum: u128, product: u128) -> u128 {
    sum.wrapping_add(product)
}

/// Left to itself, LLVM adds the sum to the product, and spends two moves on each to do so.
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
#[inline(always)]
fn accumulate(sum: u128, product: u128) -> u128 {
    let (mut low, mut high) = (sum as u64, (sum >> 64) as u64);
    // SAFETY: two additions, which touch only the named registers and the flags.
    unsafe {
        std::arch::asm!(
            "add {low}, rax", "adc {high}, rdx",
            low = inout(reg) low, high = inout(reg) high,
            in("rax") product as u64, in("rdx") (product >> 64) as u64,
            options(pure, nomem, nostack),
        );
    }
    u128::from(high) << 64 | u128::from(low)
}
