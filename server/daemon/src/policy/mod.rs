//! Who may do what, and how much.

pub mod access;
pub mod budget;
pub mod receipt;
pub mod roster;
