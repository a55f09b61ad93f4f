//! Constant-time Paillier decryption on vector lanes. `docs/arithmetic.md` has the derivations.
//!
//! A lane is one ciphertext under one prime. Even lanes work mod p² and odd lanes mod q², and two
//! neighbours make a *column*. A [`Row`] holds one number in every lane, and decryption takes it
//! through three stages:
//!
//! 1. [`Kernel::enter`] or [`Packing::pack`], then [`Kernel::power`];
//! 2. [`Power::advance`], once for each segment of the exponent;
//! 3. [`Power::finish`], then [`Kernel::plaintexts`], [`Packing::unpack`] or [`Kernel::confirms`].
//!
//! A [`ShareKernel`] does the same for a share of a split key, mod n and with one residue a lane.
//!
//! After [`Kernel::new`], no branch or address depends on the key or on a result, save in
//! functions with `vartime` in their name. The primes' bit lengths count as public. Every buffer is
//! wiped when it is dropped.

mod bounded;
mod check;
mod ecrt;
mod exponent;
pub mod faults;
mod kernel;
mod power;
mod share;

pub use bounded::Packing;
pub use exponent::Exponent;
pub use kernel::{Kernel, Logs};
pub use paillierd_lanes::{Buckets, Digit, Kind, Row, valgrind};
pub use power::Power;
pub use share::{ShareKernel, SharePower};
