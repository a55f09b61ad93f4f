//! Runs the real binaries for tests: servers on loopback, certificates, vectors and metrics.
//!
//! Everything here blocks, and panics where it fails.

#![forbid(unsafe_code)]

use std::thread::sleep;
use std::time::{Duration, Instant};

pub use binary::{binary, build, command};
pub use certs::{Ca, Identity};
pub use metrics::Metrics;
pub use network::{BlackHole, Uplink};
pub use postgres::Postgres;
pub use rustix::process::Signal;
pub use server::{Builder, Server};
pub use vectors::Vector;

mod binary;
mod certs;
mod metrics;
mod network;
mod postgres;
mod server;
mod vectors;

/// Polls until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        sleep(Duration::from_millis(20));
    }
}

/// Polls until `probe` holds.
#[track_caller]
pub fn wait_until(what: &str, mut probe: impl FnMut() -> bool) {
    wait_for(what, || probe().then_some(()));
}

/// How long a test waits for anything. Generous, since test machines are often loaded.
pub const PATIENCE: Duration = Duration::from_secs(180);

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
