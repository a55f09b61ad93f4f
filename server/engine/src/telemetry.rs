//! The engine's metrics. Every series starts at zero.

use std::time::Duration;

use metrics::{
    Histogram, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};

use crate::stage::Stage;

pub(crate) const BACKEND_UP: &str = "paillierd_backend_up";
pub(crate) const FAULTS: &str = "paillierd_faults_total";
pub(crate) const HINTS: &str = "paillierd_hints_total";
const LANES: &str = "paillierd_lanes_total";
pub(crate) const QUEUED: &str = "paillierd_queued_ciphertexts";
pub(crate) const SHORT_EXPONENT: &str = "paillierd_short_exponent_total";
const STAGE_DURATION: &str = "paillierd_stage_duration_seconds";
const WORKERS: &str = "paillierd_workers";

pub(crate) fn declare(workers: usize) {
    describe_gauge!(BACKEND_UP, "0 while repeated faults keep a backend out of service");
    describe_counter!(FAULTS, "Batches that a backend failed to decrypt rightly");
    describe_counter!(HINTS, "Chunks that came with a hint, by what became of it");
    describe_counter!(LANES, "Lanes in the CPU kernel's passes, by whether they held work");
    describe_gauge!(QUEUED, "Ciphertexts admitted and not yet answered");
    describe_counter!(SHORT_EXPONENT, "Chunks tried with a fast key's short exponent, by outcome");
    describe_histogram!(STAGE_DURATION, "Time that a worker spent on one job");
    describe_gauge!(WORKERS, "Threads for arithmetic");

    gauge!(WORKERS).set(workers as f64);
    gauge!(QUEUED).set(0);
    for outcome in ["hit", "miss", "ignored"] {
        counter!(HINTS, "outcome" => outcome).increment(0);
    }
    for outcome in ["hit", "miss"] {
        counter!(SHORT_EXPONENT, "outcome" => outcome).increment(0);
    }
    for state in ["used", "idle"] {
        counter!(LANES, "state" => state).increment(0);
    }
}

/// Counts one pass of a kernel.
pub(crate) fn count_lanes(used: usize, lanes: usize) {
    counter!(LANES, "state" => "used").increment(used as u64);
    counter!(LANES, "state" => "idle").increment((lanes - used) as u64);
}

pub(crate) struct StageTimes([Histogram; 4]);

impl StageTimes {
    pub(crate) fn register() -> Self {
        let stages = ["preprocess", "exponentiate", "postprocess", "check"];
        Self(stages.map(|stage| histogram!(STAGE_DURATION, "stage" => stage)))
    }

    pub(crate) fn record(&self, stage: Stage, time: Duration) {
        let [preprocess, exponentiate, postprocess, check] = &self.0;
        match stage {
            Stage::Waiting | Stage::Preprocess => preprocess.record(time),
            Stage::Exponentiate => exponentiate.record(time),
            Stage::Postprocess => postprocess.record(time),
            Stage::Check => check.record(time),
        }
    }
}
