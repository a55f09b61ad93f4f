//! What the arithmetic asks of a machine: a few operations on one limb of every lane.
//!
//! All of the kernel's intrinsics are in this module.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod portable;

pub(crate) use portable::Portable;
#[cfg(target_arch = "x86_64")]
pub(crate) use {avx2::Avx2, ifma::Ifma};

/// A value of such a type proves that this CPU can run it. No operation's time depends on its
/// operands.
pub(crate) trait Lanes: Copy + Send + Sync + 'static {
    /// One limb of each lane, below 2^`BITS`, in a 64-bit word a lane.
    type Limb: bytemuck::Pod;
    /// A sum of products for each lane, with no carries taken yet.
    type Sum: Copy;

    /// The width of a limb.
    const BITS: u32;
    /// How many products of two limbs a `Sum` has room for.
    const CAPACITY: usize;

    /// Runs `f`, which must be inlined, with these lanes' instructions enabled.
    fn enable(self, f: impl FnOnce());

    /// Runs an unrolled piece of arithmetic. It is inlined, so that its sums stay in registers.
    #[inline(always)]
    fn routine(f: impl FnOnce()) {
        f();
    }

    fn widen(self, x: Self::Limb) -> Self::Sum;

    fn add(self, x: Self::Sum, y: Self::Sum) -> Self::Sum;

    /// Adds x·y to two neighbouring columns, the lower first.
    fn multiply_add(self, columns: [Self::Sum; 2], x: Self::Limb, y: Self::Limb) -> [Self::Sum; 2];

    /// One step of Montgomery reduction. With `inverse` = −1/m mod 2^`BITS`, gives the limb q that
    /// makes the lowest limb of x + q·m zero, and the carry above it.
    fn cancel(self, x: Self::Sum, m: Self::Limb, inverse: Self::Limb) -> (Self::Limb, Self::Sum);

    /// The lowest limb of `x`, and the carry above it.
    fn split(self, x: Self::Sum) -> (Self::Limb, Self::Sum);

    /// All ones in the lanes that hold `value`, and zero in the others.
    fn equals(self, x: Self::Limb, value: u32) -> Self::Limb;

    /// kept | (x & mask).
    fn or_masked(self, kept: Self::Limb, x: Self::Limb, mask: Self::Limb) -> Self::Limb;
}
