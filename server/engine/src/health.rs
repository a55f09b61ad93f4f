//! Takes a backend out of service when its faults repeat, and says when it may be tested again.
//!
//! One failure of a device spoils every batch that it holds. So what counts is incidents: a fault
//! opens a new one only if its batch was begun after the last one was found.

use std::time::{Duration, Instant};

use metrics::{counter, gauge};
use parking_lot::Mutex;
use tracing::{error, info, warn};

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
    record: Mutex<Record>,
}

struct Record {
    /// When each recent incident was found, the latest last.
    incidents: Vec<Instant>,
    /// Set while the backend is out of service.
    retest_at: Option<Instant>,
    /// The length of the next pause.
    pause: Duration,
}

impl Health {
    pub(crate) fn new(backend: &'static str) -> Self {
        gauge!(BACKEND_UP, "backend" => backend).set(1);
        for cause in ["check", "panic", "error"] {
            counter!(FAULTS, "backend" => backend, "cause" => cause).increment(0);
        }
        let record = Record { incidents: Vec::new(), retest_at: None, pause: FIRST_PAUSE };
        Self { backend, record: Mutex::new(record) }
    }

    pub(crate) fn backend(&self) -> &'static str {
        self.backend
    }

    pub(crate) fn is_up(&self) -> bool {
        self.record.lock().retest_at.is_none()
    }

    /// Notes the failure of an attempt that was `begun` then.
    pub(crate) fn report(&self, fault: &Fault, begun: Instant) {
        let (backend, cause) = match fault {
            Fault::Check => (self.backend, "check"),
            Fault::Panic => (self.backend, "panic"),
            Fault::Error(_) => (self.backend, "error"),
        };
        counter!(FAULTS, "backend" => backend, "cause" => cause).increment(1);
        warn!(backend, %fault, "a backend failed; its work goes to the next one, if any is left");

        let mut record = self.record.lock();
        if record.incidents.last().is_some_and(|&found| begun <= found) {
            return;
        }
        record.incidents.retain(|found| found.elapsed() < WINDOW);
        if record.incidents.is_empty() && record.retest_at.is_none() {
            record.pause = FIRST_PAUSE;
        }
        record.incidents.push(Instant::now());
        if record.incidents.len() >= LIMIT && record.retest_at.is_none() {
            let pause = record.begin_pause();
            gauge!(BACKEND_UP, "backend" => backend).set(0);
            error!(backend, ?pause, "took a backend out of service: its faults repeat");
        }
    }

    /// Whether the backend is out and its pause is over. If so, a longer one begins, which
    /// [`Self::restore`] cuts short.
    pub(crate) fn begin_retest(&self) -> bool {
        let mut record = self.record.lock();
        let is_due = record.retest_at.is_some_and(|time| time <= Instant::now());
        if is_due {
            record.begin_pause();
        }
        is_due
    }

    /// Puts the backend back. Its incidents still count, so a relapse takes it out at once.
    pub(crate) fn restore(&self) {
        let mut record = self.record.lock();
        record.retest_at = None;
        gauge!(BACKEND_UP, "backend" => self.backend).set(1);
        info!(backend = self.backend, "a backend passed its test, and is back in service");
    }
}

impl Record {
    fn begin_pause(&mut self) -> Duration {
        let pause = self.pause;
        self.retest_at = Some(Instant::now() + pause);
        self.pause = LONGEST_PAUSE.min(2 * pause);
        pause
    }
}

/// So many incidents within the window take a backend out.
const LIMIT: usize = 3;
const WINDOW: Duration = Duration::from_secs(10 * 60);

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(10 * 60);
