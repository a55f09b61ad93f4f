//! The engine through its public interface, on every backend that this CPU can run.

mod answers;
mod check;
#[cfg(debug_assertions)]
mod faults;
mod hints;
mod meter;
mod scheduling;
#[cfg(debug_assertions)]
mod share_faults;
mod shares;
mod short;
mod support;
