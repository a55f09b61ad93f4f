//! One JSON line for each call, written before its reply.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};
use std::time::{Instant, SystemTime};

use anyhow::{Context, Result};
use metrics::{counter, histogram};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Serialize;
use tracing::{Span, debug, error};

use crate::keyring::Fingerprint;
use crate::peer::Peer;
use crate::refusal::Refusal;

/// Where the records go: a file, which must take each one, or else standard output.
pub struct Audit {
    path: Option<PathBuf>,
    sink: Mutex<Sink>,
}

/// The record of a call in progress. Dropped unfinished, it records a cancellation.
pub struct Record<'a> {
    audit: &'a Audit,
    start: Instant,
    line: Line<'a>,
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    method: &'static str,
    identity: Option<&'a str>,
    peer: SocketAddr,
    key: Option<String>,
    fingerprint: Option<Fingerprint>,
    count: Option<usize>,
    outcome: Option<&'static str>,
    cause: Option<&'static str>,
}

struct Sink {
    file: Option<File>,
    failing: bool,
    /// Whether a failed write has left part of a line.
    torn: bool,
}

impl Audit {
    pub fn open(path: Option<PathBuf>) -> Result<Self> {
        let file = path.as_deref().map(append_to).transpose()?;
        Ok(Self { path, sink: Mutex::new(Sink { file, failing: false, torn: false }) })
    }

    /// Starts a new file if the old one has been moved away or deleted.
    pub fn follow_rotation(&self) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let inode = |metadata: io::Result<fs::Metadata>| metadata.ok().map(|m| (m.dev(), m.ino()));
        let mut sink = self.sink();
        if sink.file.as_ref().is_none_or(|file| inode(file.metadata()) != inode(path.metadata())) {
            // Should this fail, records must not go on into a file that nobody can read.
            sink.file = None;
            sink.file = Some(append_to(path)?);
        }
        Ok(())
    }

    pub fn begin<'a>(&'a self, method: &'static str, peer: &'a Peer) -> Record<'a> {
        let line = Line {
            time: String::new(),
            method,
            identity: peer.identity(),
            peer: peer.address,
            key: None,
            fingerprint: None,
            count: None,
            outcome: None,
            cause: None,
        };
        Record { audit: self, start: Instant::now(), line }
    }

    fn write(&self, line: &Line) -> Result<(), Refusal> {
        let mut text = serde_json::to_vec(line).expect("a line is plain data");
        text.push(b'\n');
        let mut sink = self.sink();
        let written = if self.path.is_some() { sink.append(text) } else { print(&text) };
        if let Err(error) = &written {
            counter!("paillierd_audit_failures_total").increment(1);
            if !sink.failing {
                error!(%error, "cannot write audit records");
            }
        }
        sink.failing = written.is_err();
        if sink.failing && self.path.is_some() { Err(Refusal::AuditFailed) } else { Ok(()) }
    }

    fn sink(&self) -> MutexGuard<'_, Sink> {
        self.sink.lock().expect("no panic under this lock")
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
    pub fn finish<T>(mut self, outcome: Result<T, Refusal>) -> Result<T, Refusal> {
        self.close(outcome)
    }

    /// Counts a refusal, and writes no line for it.
    pub fn skip(mut self, refusal: &Refusal) {
        self.set_outcome(Some(refusal));
        self.measure();
    }

    fn close<T>(&mut self, outcome: Result<T, Refusal>) -> Result<T, Refusal> {
        self.line.time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        self.set_outcome(outcome.as_ref().err());
        let written = self.audit.write(&self.line);
        let outcome = outcome.and_then(|answer| written.map(|()| answer));
        self.set_outcome(outcome.as_ref().err());
        self.measure();
        outcome
    }

    fn set_outcome(&mut self, refusal: Option<&Refusal>) {
        self.line.outcome = Some(refusal.map_or("OK", |refusal| refusal.code().1));
        self.line.cause = refusal.map(Refusal::cause);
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
            let _ = self.close::<()>(Err(Refusal::Cancelled));
        }
    }
}

impl Sink {
    fn append(&mut self, mut line: Vec<u8>) -> io::Result<()> {
        if self.torn {
            line.insert(0, b'\n');
        }
        let written = self.file.as_ref().ok_or(io::ErrorKind::NotFound)?.write(&line)?;
        self.torn = written < line.len();
        if self.torn { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

/// Prints a line unless that would block: a reader that has stalled must not stall the server.
fn print(line: &[u8]) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    match poll(&mut [PollFd::new(&stdout, PollFlags::OUT)], Some(&Timespec::default()))? {
        0 => Err(io::Error::other("standard output is not being read")),
        _ => stdout.write_all(line),
    }
}

fn append_to(path: &Path) -> Result<File> {
    let file = OpenOptions::new().append(true).create(true).mode(0o600).open(path);
    file.with_context(|| format!("cannot open the audit file {}", path.display()))
}
