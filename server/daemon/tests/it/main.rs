//! Tests of the real binary, through real connections.

mod access;
mod audit;
mod cache;
mod client;
mod commands;
mod config;
mod contract;
mod faults;
mod fpga;
#[cfg(feature = "fpga-sim")]
mod fpga_sim;
mod keygen;
mod keys;
mod lifecycle;
mod limits;
mod memory;
mod pem_files;
mod revocation;
mod sealed;
mod secrets;
mod split;
mod stalls;
mod sums;
mod support;
mod withdrawal;
