//! The backends that run on the engine's own workers.

mod gmp;
mod lanes;
pub(crate) mod partials;
pub(crate) mod plaintexts;

pub(crate) use self::{gmp::Gmp, lanes::Lanes};
