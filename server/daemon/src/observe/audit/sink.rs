//! The writing of audit records. All of it may block, so it has a thread to itself.

use std::collections::VecDeque;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{StatVfs, fstatvfs};
use rustix::process::{Resource, getrlimit};
use serde::Serialize;

use crate::keyring::Fingerprint;
use crate::observe::audit::sum::SumFields;
use crate::refusal::Refusal;

#[derive(Clone, Serialize)]
pub struct Line {
    pub time: String,
    pub method: &'static str,
    pub identity: Option<String>,
    pub peer: SocketAddr,
    pub key: Option<String>,
    pub fingerprint: Option<Fingerprint>,
    pub count: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quorum: Option<Vec<u8>>,
    #[serde(flatten)]
    pub sum: SumFields,
    pub outcome: Option<&'static str>,
    pub cause: Option<&'static str>,
}

pub enum Sink {
    Stdout,
    File(AuditFile),
}

pub struct AuditFile {
    path: PathBuf,
    file: Option<File>,
    /// Whether a failed write has left part of a line.
    torn: bool,
    /// Records that the file has refused. Writing them shows that it works again, with no call.
    unwritten: VecDeque<Line>,
}

impl Sink {
    pub fn open(path: Option<PathBuf>) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::Stdout) };
        let mut file = AuditFile { path, file: None, torn: false, unwritten: VecDeque::new() };
        file.follow_rotation()?;
        Ok(Self::File(file))
    }

    /// A line `is_late` if a call that needed it in a file has given up by now.
    pub fn write(&mut self, line: Line, is_late: bool) -> Result<()> {
        let Self::File(file) = self else { return Ok(print(&line.text())?) };
        let line = if is_late { line.withheld() } else { line };
        let written = file.catch_up().and_then(|()| file.append(&line));
        if written.is_err() && file.unwritten.len() < MAX_UNWRITTEN {
            file.unwritten.push_back(line.withheld());
        }
        written
    }

    /// Succeeds if a record could be written now, as far as anything shows.
    pub fn check(&mut self) -> Result<()> {
        let Self::File(file) = self else { return Ok(()) };
        file.follow_rotation()?;
        file.catch_up()?;
        let open = file.file.as_ref().expect("it has just been opened");
        check_space(open).with_context(|| file.cannot("write"))
    }
}

impl AuditFile {
    /// Starts a new file if the old one has been moved away or deleted.
    fn follow_rotation(&mut self) -> Result<()> {
        let inode = |metadata: io::Result<fs::Metadata>| metadata.ok().map(|m| (m.dev(), m.ino()));
        let named = inode(self.path.metadata());
        if self.file.as_ref().is_none_or(|file| inode(file.metadata()) != named) {
            // Should this fail, records must not go on into a file that nobody can read.
            self.file = None;
            let file = OpenOptions::new().append(true).create(true).mode(0o600).open(&self.path);
            let file = file.with_context(|| self.cannot("open"))?;
            self.file = Some(file);
        }
        // An earlier process may have left part of a line, and a rotation may have taken it away.
        self.torn = ends_in_mid_line(&self.path).unwrap_or(self.torn);
        Ok(())
    }

    fn catch_up(&mut self) -> Result<()> {
        while let Some(line) = self.unwritten.front().cloned() {
            self.append(&line)?;
            self.unwritten.pop_front();
        }
        Ok(())
    }

    fn append(&mut self, line: &Line) -> Result<()> {
        let mut text = line.text();
        if self.torn {
            text.insert(0, b'\n');
        }
        let mut write = || {
            let written = self.file.as_ref().ok_or(io::ErrorKind::NotFound)?.write(&text)?;
            self.torn = text[..written].last().map_or(self.torn, |&last| last != b'\n');
            if written < text.len() {
                Err(io::Error::from(io::ErrorKind::StorageFull))
            } else {
                Ok(())
            }
        };
        write().with_context(|| self.cannot("write"))
    }

    fn cannot(&self, action: &str) -> String {
        format!("cannot {action} the audit file {}", self.path.display())
    }
}

impl Line {
    pub fn set_outcome(&mut self, refusal: Option<&Refusal>) {
        self.outcome = Some(refusal.map_or("OK", |refusal| refusal.code().1));
        self.cause = refusal.map(Refusal::cause);
    }

    /// The record of the same call, had its answer been held back for want of one.
    fn withheld(mut self) -> Self {
        if self.cause.is_none() {
            self.set_outcome(Some(&Refusal::AuditFailed));
        }
        self
    }

    fn text(&self) -> Vec<u8> {
        let mut text = serde_json::to_vec(self).expect("a line is plain data");
        text.push(b'\n');
        text
    }
}

/// `None` if we cannot tell, as of a pipe or a file that we may only write.
fn ends_in_mid_line(path: &Path) -> Option<bool> {
    let len = path.metadata().ok().filter(fs::Metadata::is_file)?.len();
    let mut last = [b'\n'];
    if len > 0 {
        File::open(path).ok()?.read_exact_at(&mut last, len - 1).ok()?;
    }
    Some(last != [b'\n'])
}

/// Finds out whether a record would fit, without writing one.
fn check_space(mut file: &File) -> io::Result<()> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return file.write(&[]).map(drop);
    }
    let len = metadata.len();
    if getrlimit(Resource::Fsize).current.is_some_and(|limit| len + SPACE_NEEDED > limit) {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    // Some file systems report no size at all.
    let is_full = |disk: StatVfs| {
        disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < SPACE_NEEDED
    };
    if !fstatvfs(file).is_ok_and(is_full) {
        return Ok(());
    }
    // A privileged process may still have the disk's reserve.
    #[cfg(target_os = "linux")]
    if rustix::fs::fallocate(file, rustix::fs::FallocateFlags::KEEP_SIZE, len, SPACE_NEEDED).is_ok()
    {
        return Ok(());
    }
    Err(io::ErrorKind::StorageFull.into())
}

/// Prints a line unless that would block: a slow reader must not set the server's pace.
fn print(line: &[u8]) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    match poll(&mut [PollFd::new(&stdout, PollFlags::OUT)], Some(&Timespec::default()))? {
        0 => Err(io::Error::other("standard output is not being read")),
        _ => stdout.write_all(line),
    }
}

const MAX_UNWRITTEN: usize = 1024;

/// Enough for any one record.
const SPACE_NEEDED: u64 = 4096;
