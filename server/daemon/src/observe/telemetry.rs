//! Declares the server's metrics, and counts its calls. The engine declares its own.

use std::time::Duration;

use anyhow::Result;
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};
use strum::VariantNames;

use crate::cache;
use crate::observe::log;
use crate::refusal::Refusal;
use crate::transport::connection::HANDSHAKE_FAILED;

/// Installs the recorder. Series start at zero, so that `rate()` sees their first event.
pub fn start_metrics(methods: &[&'static str]) -> Result<PrometheusHandle> {
    let handle = PrometheusBuilder::new()
        .set_buckets_for_metric(Matcher::Full(STAGE_DURATION.into()), STAGE_BUCKETS)?
        .set_buckets_for_metric(Matcher::Full(REQUEST_DURATION.into()), REQUEST_BUCKETS)?
        .install_recorder()?;
    COUNTERS.iter().for_each(|&(name, help)| describe_counter!(name, help));
    GAUGES.iter().for_each(|&(name, help)| describe_gauge!(name, help));
    describe_histogram!(
        REQUEST_DURATION,
        "Time from a call's arrival to its answer, if it got one"
    );

    gauge!("paillierd_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
    for name in [
        "paillierd_connections",
        "paillierd_buffered_bytes",
        "paillierd_waiting_requests",
        cache::BYTES,
    ] {
        gauge!(name).set(0);
    }
    for name in ["paillierd_audit_failures_total", log::DROPPED] {
        counter!(name).increment(0);
    }
    for outcome in ["hit", "miss"] {
        counter!(cache::LOOKUPS, "outcome" => outcome).increment(0);
    }
    counter!("paillierd_faults_total", &cache::DAMAGE).increment(0);
    for &cause in Refusal::VARIANTS.iter().chain(&[HANDSHAKE_FAILED]) {
        counter!("paillierd_refusals_total", "cause" => cause).increment(0);
    }
    for &method in methods {
        let _ = histogram!(REQUEST_DURATION, "method" => method);
        for code in CODES {
            counter!("paillierd_requests_total", "method" => method, "code" => code).increment(0);
        }
    }
    Ok(handle)
}

/// Counts a call that has ended. It has a `cause` if it was refused.
pub fn count_call(
    method: &'static str,
    code: &'static str,
    cause: Option<&'static str>,
    time: Duration,
) {
    counter!("paillierd_requests_total", "method" => method, "code" => code).increment(1);
    match cause {
        Some(cause) => counter!("paillierd_refusals_total", "cause" => cause).increment(1),
        None => histogram!(REQUEST_DURATION, "method" => method).record(time),
    }
}

const COUNTERS: &[(&str, &str)] = &[
    ("paillierd_decryptions_total", "Plaintexts released"),
    ("paillierd_requests_total", "Calls that have ended, by gRPC status"),
    ("paillierd_refusals_total", "Calls and connections that got no answer, by cause"),
    ("paillierd_rounds_total", "Rounds of sum-only keys that were opened, and that were approved"),
    ("paillierd_audit_failures_total", "Audit records that could not be written"),
    (cache::LOOKUPS, "Shared requests, by whether another caller's work served them"),
    (log::DROPPED, "Log lines that standard error did not take"),
];

const GAUGES: &[(&str, &str)] = &[
    ("paillierd_build_info", "Always 1, labelled with the version"),
    ("paillierd_key_info", "1 while a key is loaded, labelled with its first backend"),
    ("paillierd_contributors", "Contributors enrolled under a sum-only key"),
    ("paillierd_ledger_up", "1 while the ledger takes writes"),
    ("paillierd_ready", "1 while /readyz succeeds"),
    ("paillierd_connections", "Open gRPC connections"),
    ("paillierd_buffered_bytes", "Bytes reserved for requests and replies"),
    ("paillierd_waiting_requests", "Requests that wait for room in memory"),
    (cache::BYTES, "Bytes of kept results of shared requests"),
    ("paillierd_reload_failing", "1 while a source cannot be loaded"),
    ("paillierd_certificate_expiry_timestamp_seconds", "When a file's first certificate expires"),
    ("paillierd_crl_expiry_timestamp_seconds", "When the first revocation list expires"),
];

const CODES: [&str; 14] = [
    "OK",
    "CANCELLED",
    "INVALID_ARGUMENT",
    "DEADLINE_EXCEEDED",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED",
    "FAILED_PRECONDITION",
    "OUT_OF_RANGE",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "UNAUTHENTICATED",
];

const REQUEST_DURATION: &str = "paillierd_request_duration_seconds";
const REQUEST_BUCKETS: &[f64] =
    &[0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0];

const STAGE_DURATION: &str = "paillierd_stage_duration_seconds";
const STAGE_BUCKETS: &[f64] =
    &[1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1];
