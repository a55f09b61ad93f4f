//! One file for each subcommand.

pub mod backend;
pub mod certs;
mod destination;
pub mod import;
pub mod keygen;
pub mod serve;
