//! One lane of limbs under 64 bits, in plain Rust.
//!
//! No sum wraps. The operations are the wrapping ones so that no build puts a branch after each.

use super::Lanes;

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
    fn multiply_add(self, [low, high]: [u128; 2], x: u64, y: u64) -> [u128; 2] {
        [self.add(low, u128::from(x).wrapping_mul(y.into())), high]
    }

    #[inline(always)]
    fn multiply_low(self, x: u128, y: u64) -> u64 {
        (x as u64).wrapping_mul(y) & ((1 << BITS) - 1)
    }

    #[inline(always)]
    fn split(self, x: u128) -> (u64, u128) {
        (x as u64 & ((1 << BITS) - 1), x >> BITS)
    }

    #[inline(always)]
    fn or_masked(self, kept: u64, x: u64, mask: u64) -> u64 {
        kept | (x & mask)
    }
}
