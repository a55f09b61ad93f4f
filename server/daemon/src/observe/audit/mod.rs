//! One JSON line for each call, written before its reply.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use metrics::counter;
use tokio::sync::oneshot;
use tokio::time::timeout;
use tracing::{error, info};

pub use self::sink::Line;
use self::sink::Sink;
pub use self::sum::{Contributors, SumFields};
use crate::os::blocking::{Spool, off_thread};
use crate::refusal::Refusal;

mod sink;
mod sum;

/// Where the records go: a file, which must take each one, or else standard output.
pub struct Audit {
    tasks: Spool<Task>,
    is_strict: bool,
    status: Arc<Status>,
}

/// Work for the sink's thread, and where to say how it went.
enum Task {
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
        let tasks = Spool::start("audit", move |task: Task| task.run(&mut sink, &observer))?;
        Ok(Self { tasks, is_strict, status })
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
        ensure!(self.tasks.offer(Task::Check(done)), "{STALLED}");
        outcome.await.context("the audit thread has stopped")?
    }

    /// Queues a line. The receiver gets a value once it is written.
    pub(super) fn submit(&self, line: Line) -> oneshot::Receiver<()> {
        let (done, written) = oneshot::channel();
        if !self.tasks.offer(Task::Write { line: line.into(), queued: Instant::now(), done }) {
            self.status.lose_record(STALLED);
        }
        written
    }

    pub(super) async fn confirm(&self, written: oneshot::Receiver<()>) -> Result<(), Refusal> {
        let limit = if self.is_strict { FILE_TIMEOUT } else { STDOUT_TIMEOUT };
        match timeout(limit, written).await.inspect_err(|_| self.status.lose_record(STALLED)) {
            Ok(Ok(())) => Ok(()),
            _ => self.without_record(),
        }
    }

    pub(super) fn is_failing(&self) -> bool {
        self.status.is_failing()
    }

    pub(super) fn without_record(&self) -> Result<(), Refusal> {
        if self.is_strict { Err(Refusal::AuditFailed) } else { Ok(()) }
    }
}

impl Drop for Audit {
    fn drop(&mut self) {
        self.tasks.flush();
    }
}

impl Task {
    fn run(self, sink: &mut Sink, status: &Status) {
        match self {
            Self::Write { line, queued, done } => {
                let is_late = queued.elapsed() >= FILE_TIMEOUT;
                if let Err(error) = sink.write(*line, is_late) {
                    return status.lose_record(&format!("{error:#}"));
                }
                // A short record may fit where the next will not.
                if status.is_failing() && sink.check().is_ok() {
                    status.works();
                }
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
const FILE_TIMEOUT: Duration = Duration::from_secs(5);
const STDOUT_TIMEOUT: Duration = Duration::from_secs(1);
