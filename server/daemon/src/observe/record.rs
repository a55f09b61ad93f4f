//! What is noted of one call, for the audit, the metrics and the log.

use std::time::{Instant, SystemTime};

use paillierd_paillier::Quorum;
use tokio::sync::oneshot;
use tracing::{Span, debug};

use crate::keyring::Fingerprint;
use crate::observe::audit::{Audit, Line, SumFields};
use crate::observe::telemetry;
use crate::refusal::Refusal;
use crate::transport::peer::Peer;

/// The record of a call in progress. Dropped unfinished, it records a cancellation.
pub struct Record<'a> {
    audit: &'a Audit,
    start: Instant,
    line: Line,
}

impl<'a> Record<'a> {
    pub fn begin(audit: &'a Audit, method: &'static str, peer: &Peer) -> Self {
        let line = Line {
            time: String::new(),
            method,
            identity: peer.identity().map(String::from),
            peer: peer.address,
            key: None,
            fingerprint: None,
            count: None,
            quorum: None,
            sum: SumFields::default(),
            outcome: None,
            cause: None,
        };
        Self { audit, start: Instant::now(), line }
    }

    /// Notes the name that the caller asked for, and gives it back cut to a printable length.
    pub fn key(&mut self, name: &str) -> String {
        let name: String = name.chars().take(256).collect();
        Span::current().record("key", &name);
        self.line.key.insert(name).clone()
    }

    pub fn fingerprint(&mut self, fingerprint: Fingerprint) {
        self.line.fingerprint = Some(fingerprint);
    }

    pub fn count(&mut self, ciphertexts: usize) {
        self.line.count = Some(ciphertexts);
    }

    pub fn quorum(&mut self, quorum: Option<Quorum>) {
        self.line.quorum = quorum.map(Quorum::to_bytes);
    }

    /// What the line says of a round.
    pub fn sum(&mut self) -> &mut SumFields {
        &mut self.line.sum
    }

    /// Records the outcome, and lets an answer through only if that worked.
    pub async fn finish<T>(mut self, outcome: Result<T, Refusal>) -> Result<T, Refusal> {
        // Nobody waits for a sink that is known to fail.
        if self.audit.is_failing() {
            let outcome = outcome.and_then(|answer| self.audit.without_record().map(|()| answer));
            drop(self.submit(outcome.as_ref().err()));
            return outcome;
        }
        let written = self.submit(outcome.as_ref().err());
        // This stands if the caller leaves during the wait.
        self.line.set_outcome(Some(&Refusal::Cancelled));
        let written = self.audit.confirm(written).await;
        let outcome = outcome.and_then(|answer| written.map(|()| answer));
        self.line.set_outcome(outcome.as_ref().err());
        outcome
    }

    /// Counts a refusal, and writes no line for it.
    pub fn skip(mut self, refusal: &Refusal) {
        self.line.set_outcome(Some(refusal));
    }

    fn submit(&mut self, refusal: Option<&Refusal>) -> oneshot::Receiver<()> {
        self.line.time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        self.line.set_outcome(refusal);
        self.audit.submit(self.line.clone())
    }
}

impl Drop for Record<'_> {
    fn drop(&mut self) {
        if self.line.outcome.is_none() {
            drop(self.submit(Some(&Refusal::Cancelled)));
        }
        let Line { method, outcome, cause, count, .. } = self.line;
        let (code, time) = (outcome.unwrap_or_default(), self.start.elapsed());
        telemetry::count_call(method, code, cause, time);
        debug!(code, cause, count, seconds = time.as_secs_f64(), "finished");
    }
}
