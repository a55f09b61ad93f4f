//! One JSON line for each call, written before its reply.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use metrics::{counter, histogram};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tracing::{Span, debug, error, info};

use self::sink::{Line, Sink};
use crate::keyring::Fingerprint;
use crate::os::blocking::{Spool, off_thread};
use crate::rpc::refusal::Refusal;
use crate::transport::peer::Peer;

mod sink;

/// Where the records go: a file, which must take each one, or else standard output.
pub struct Audit {
    orders: Spool<Order>,
    is_strict: bool,
    status: Arc<Status>,
}

/// The record of a call in progress. Dropped unfinished, it records a cancellation.
pub struct Record<'a> {
    audit: &'a Audit,
    start: Instant,
    line: Line,
}

/// Work for the sink's thread, and where to say how it went.
enum Order {
    Write { line: Box<Line>, queued: Instant, done: oneshot::Sender<()> },
    Check(oneshot::Sender<Result<()>>),
}

#[derive(Default)]
struct Status {
    is_failing: AtomicBool,
}

impl Audit {
    pub async fn open(path: Option<PathBuf>) -> Result<Self> {
        let is_strict = path.is_some();
        let mut sink = off_thread(|| Sink::open(path)).await?;
        let status = Arc::new(Status::default());
        let observer = status.clone();
        let orders = Spool::start("audit", move |order: Order| order.run(&mut sink, &observer))?;
        Ok(Self { orders, is_strict, status })
    }

    /// Refuses while an answer would only be withheld, so that no work goes into one.
    pub fn permit(&self) -> Result<(), Refusal> {
        if self.status.is_failing() { self.without_record() } else { Ok(()) }
    }

    /// Follows a rotation of the file, and tries it again if it has failed.
    pub async fn check(&self) -> Result<()> {
        if !self.is_strict {
            return Ok(());
        }
        let (done, outcome) = oneshot::channel();
        ensure!(self.orders.offer(Order::Check(done)), "{STALLED}");
        outcome.await.context("the audit thread has stopped")?
    }

    pub fn begin(&self, method: &'static str, peer: &Peer) -> Record<'_> {
        let line = Line {
            time: String::new(),
            method,
            identity: peer.identity().map(String::from),
            peer: peer.address,
            key: None,
            fingerprint: None,
            count: None,
            outcome: None,
            cause: None,
        };
        Record { audit: self, start: Instant::now(), line }
    }

    /// Queues a line. The receiver gets a value once it is written.
    fn submit(&self, line: Line) -> oneshot::Receiver<()> {
        let (done, written) = oneshot::channel();
        if !self.orders.offer(Order::Write { line: line.into(), queued: Instant::now(), done }) {
            self.status.lose_record(STALLED);
        }
        written
    }

    async fn confirm(&self, written: oneshot::Receiver<()>) -> Result<(), Refusal> {
        let patience = if self.is_strict { FILE_PATIENCE } else { STDOUT_PATIENCE };
        match timeout(patience, written).await.inspect_err(|_| self.status.lose_record(STALLED)) {
            Ok(Ok(())) => Ok(()),
            _ => self.without_record(),
        }
    }

    fn without_record(&self) -> Result<(), Refusal> {
        if self.is_strict { Err(Refusal::AuditFailed) } else { Ok(()) }
    }
}

impl Drop for Audit {
    fn drop(&mut self) {
        self.orders.flush();
    }
}

impl Record<'_> {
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

    /// Records the outcome, and lets an answer through only if that worked.
    pub async fn finish<T>(mut self, outcome: Result<T, Refusal>) -> Result<T, Refusal> {
        // Nobody waits for a sink that is known to fail.
        if self.audit.status.is_failing() {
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

    fn measure(&self) {
        let Line { method, outcome, cause, count, .. } = self.line;
        let (code, seconds) = (outcome.unwrap_or_default(), self.start.elapsed().as_secs_f64());
        counter!("paillierd_requests_total", "method" => method, "code" => code).increment(1);
        match cause {
            Some(cause) => counter!("paillierd_refusals_total", "cause" => cause).increment(1),
            None => {
                histogram!("paillierd_request_duration_seconds", "method" => method).record(seconds)
            }
        }
        debug!(code, cause, count, seconds, "finished");
    }
}

impl Drop for Record<'_> {
    fn drop(&mut self) {
        if self.line.outcome.is_none() {
            drop(self.submit(Some(&Refusal::Cancelled)));
        }
        self.measure();
    }
}

impl Order {
    fn run(self, sink: &mut Sink, status: &Status) {
        match self {
            Self::Write { line, queued, done } => {
                let is_late = queued.elapsed() >= FILE_PATIENCE;
                if let Err(error) = sink.write(*line, is_late) {
                    return status.lose_record(&format!("{error:#}"));
                }
                status.works();
                if !is_late {
                    let _ = done.send(());
                }
            }
            Self::Check(done) => {
                let outcome = sink.check();
                match &outcome {
                    Ok(()) => status.works(),
                    Err(error) => status.fails(&format!("{error:#}")),
                }
                let _ = done.send(outcome);
            }
        }
    }
}

impl Status {
    fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::Relaxed)
    }

    fn works(&self) {
        if self.is_failing.swap(false, Ordering::Relaxed) {
            info!("audit records can be written again");
        }
    }

    fn fails(&self, error: &str) {
        if !self.is_failing.swap(true, Ordering::Relaxed) {
            error!(error, "cannot write audit records");
        }
    }

    fn lose_record(&self, error: &str) {
        counter!("paillierd_audit_failures_total").increment(1);
        self.fails(error);
    }
}

const STALLED: &str = "a write has stalled";

/// How long a call waits for its record, before it is refused or else answered without.
const FILE_PATIENCE: Duration = Duration::from_secs(5);
const STDOUT_PATIENCE: Duration = Duration::from_secs(1);
