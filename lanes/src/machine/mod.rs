//! The kinds of lane. All of the crate's intrinsics are in this module.

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(feature = "emulation")]
mod emulated;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod integers;
mod portable;

#[cfg(feature = "emulation")]
pub(crate) use emulated::EmulatedIfma;
#[cfg(target_arch = "x86_64")]
pub(crate) use ifma::Ifma;
pub(crate) use portable::Portable;
