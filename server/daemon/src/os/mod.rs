//! The process itself.

pub mod blocking;
pub mod hardening;
