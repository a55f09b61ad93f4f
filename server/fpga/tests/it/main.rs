//! The driver against stand-in XDMA nodes, and with the feature `sim`, the RTL against GMP.

mod card;
#[cfg(feature = "sim")]
mod core;
mod fast;
#[cfg(feature = "sim")]
mod multiplier;
mod rig;
#[cfg(feature = "sim")]
mod rtl;
#[cfg(feature = "sim")]
mod short_passes;
mod versions;
mod xdma;
