//! One file for each subcommand.

pub mod backend;
pub mod certs;
pub mod new_key;
pub mod serve;
