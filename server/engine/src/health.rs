//! Counts a backend's faults, and takes it out of service when they repeat.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use metrics::{counter, gauge};
use parking_lot::Mutex;
use tracing::{error, warn};

use crate::{
    BackendError,
    telemetry::{BACKEND_UP, FAULTS},
};

/// How an attempt went wrong.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("its results failed their check")]
    Check,
    #[error("it panicked")]
    Panic,
    #[error("{0}")]
    Error(BackendError),
}

pub(crate) struct Health {
    backend: &'static str,
    up: AtomicBool,
    recent: Mutex<Vec<Instant>>,
}

impl Health {
    pub(crate) fn new(backend: &'static str) -> Self {
        gauge!(BACKEND_UP, "backend" => backend).set(1);
        for cause in ["check", "panic", "error"] {
            counter!(FAULTS, "backend" => backend, "cause" => cause).increment(0);
        }
        Self { backend, up: AtomicBool::new(true), recent: Mutex::default() }
    }

    pub(crate) fn backend(&self) -> &'static str {
        self.backend
    }

    pub(crate) fn is_up(&self) -> bool {
        self.up.load(Ordering::Relaxed)
    }

    pub(crate) fn report(&self, fault: &Fault) {
        let (backend, cause) = match fault {
            Fault::Check => (self.backend, "check"),
            Fault::Panic => (self.backend, "panic"),
            Fault::Error(_) => (self.backend, "error"),
        };
        counter!(FAULTS, "backend" => backend, "cause" => cause).increment(1);
        warn!(backend, %fault, "a backend failed; its work goes to the next one, if any is left");

        let mut recent = self.recent.lock();
        recent.retain(|time| time.elapsed() < WINDOW);
        recent.push(Instant::now());
        if recent.len() >= LIMIT && self.up.swap(false, Ordering::Relaxed) {
            gauge!(BACKEND_UP, "backend" => backend).set(0);
            error!(
                backend,
                "took a backend out of service until the next start: its faults repeat"
            );
        }
    }
}

/// So many faults within the window take a backend out.
const LIMIT: usize = 3;
const WINDOW: Duration = Duration::from_secs(10 * 60);
