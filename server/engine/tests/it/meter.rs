//! Reads the engine's counters. They belong to the process, as does an injected fault, so each test
//! holds the meter while it runs.

use std::{
    collections::HashMap,
    sync::{
        Arc, LazyLock, Once,
        atomic::{AtomicU64, Ordering},
    },
};

use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, Recorder, SharedString, Unit};
use parking_lot::{Mutex, MutexGuard};

pub struct Meter {
    _turn: MutexGuard<'static, ()>,
}

impl Meter {
    pub fn hold() -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        static INSTALL: Once = Once::new();
        let meter = Self { _turn: TURN.lock() };
        INSTALL.call_once(|| metrics::set_global_recorder(Counters).unwrap());
        COUNTERS.lock().clear();
        meter
    }

    /// Resets the series of `paillierd_{name}_total` that have all these label values, and gives
    /// what they had counted.
    pub fn take(&self, name: &str, labels: &[&str]) -> u64 {
        let name = format!("paillierd_{name}_total");
        let has = |key: &Key, value: &str| key.labels().any(|label| label.value() == value);
        let matches = |key: &Key| key.name() == name && labels.iter().all(|value| has(key, value));
        let counters = COUNTERS.lock();
        let series: Vec<_> = counters.iter().filter(|(key, _)| matches(key)).collect();
        assert!(!series.is_empty(), "there is no {name} with {labels:?}");
        series.iter().map(|(_, count)| count.swap(0, Ordering::Relaxed)).sum()
    }
}

static COUNTERS: LazyLock<Mutex<HashMap<Key, Arc<AtomicU64>>>> = LazyLock::new(Mutex::default);

struct Counters;

impl Recorder for Counters {
    fn register_counter(&self, key: &Key, _: &Metadata) -> Counter {
        Counter::from_arc(COUNTERS.lock().entry(key.clone()).or_default().clone())
    }

    fn register_gauge(&self, _: &Key, _: &Metadata) -> Gauge {
        Gauge::noop()
    }

    fn register_histogram(&self, _: &Key, _: &Metadata) -> Histogram {
        Histogram::noop()
    }

    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
}
