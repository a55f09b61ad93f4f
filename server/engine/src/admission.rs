//! The bound on admitted work, counted in ciphertexts.

use std::{collections::HashMap, sync::Arc};

use metrics::{Gauge, gauge};
use parking_lot::Mutex;

use crate::{Error, telemetry::QUEUED};

pub(crate) struct Admission {
    limit: usize,
    limit_per_caller: usize,
    held: Mutex<Held>,
    gauge: Gauge,
}

#[derive(Default)]
struct Held {
    total: usize,
    by_caller: HashMap<Arc<str>, usize>,
}

/// A request's place in the queue, which it gives up when dropped.
pub(crate) struct Permit<'a> {
    admission: &'a Admission,
    caller: Arc<str>,
    count: usize,
}

impl Admission {
    pub(crate) fn new(limit: usize, limit_per_caller: usize) -> Self {
        Self { limit, limit_per_caller, held: Mutex::default(), gauge: gauge!(QUEUED) }
    }

    /// Needs a `count` above zero.
    pub(crate) fn admit(&self, caller: &Arc<str>, count: usize) -> Result<Permit<'_>, Error> {
        // A request that is over a limit by itself would otherwise be told to retry for ever.
        let overflows = |held: usize, limit| held > 0 && held + count > limit;
        let mut held = self.held.lock();
        if overflows(held.by_caller.get(caller).copied().unwrap_or(0), self.limit_per_caller) {
            return Err(Error::QuotaFull);
        }
        if overflows(held.total, self.limit) {
            return Err(Error::QueueFull);
        }
        *held.by_caller.entry(caller.clone()).or_default() += count;
        held.total += count;
        self.gauge.set(held.total as f64);
        Ok(Permit { admission: self, caller: caller.clone(), count })
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut held = self.admission.held.lock();
        if let Some(left) = held.by_caller.remove(&self.caller).filter(|&own| own > self.count) {
            held.by_caller.insert(self.caller.clone(), left - self.count);
        }
        held.total -= self.count;
        self.admission.gauge.set(held.total as f64);
    }
}
