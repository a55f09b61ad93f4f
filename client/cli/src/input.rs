//! Reads numbers from files or standard input, a bounded way ahead, on a thread of its own.

use std::cell::Cell;
use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};
use std::{fmt, iter, thread};

use anyhow::{Context, Result, ensure};
use paillierctl::formats::{self, Found, Position, Sink, Wanted};
use paillierd_client::Integer;

/// The numbers in a list of files, in order.
pub struct Input {
    /// Ends with an error or with `None`, so that a reader that dies cannot pass for the end.
    received: Receiver<Result<Option<Item>>>,
    next: Option<Result<Option<Item>>>,
    size: Option<u64>,
}

/// One number of the input.
pub struct Item {
    pub number: Integer,
    /// phe's exponent, if the file gives one.
    pub exponent: Option<i64>,
    pub place: Place,
    /// Roughly how far into all the files it is.
    pub bytes_read: u64,
}

/// Where an item is, for an error to name.
pub struct Place {
    file: Arc<str>,
    position: Position,
}

impl Input {
    /// No files, or `-`, means standard input.
    pub fn open(mut paths: Vec<PathBuf>, wanted: Wanted) -> Result<Self> {
        if paths.is_empty() {
            paths.push(STDIN.into());
        }
        let sizes: Vec<_> = paths.iter().map(|path| size(path)).collect::<Result<_>>()?;
        let (sender, received) = sync_channel(READ_AHEAD);
        thread::Builder::new().spawn(move || {
            let bytes_read = Cell::new(0);
            let outcome = paths.iter().try_for_each(|p| read(p, &wanted, &bytes_read, &sender));
            sender.send(outcome.map(|()| None))
        })?;
        Ok(Self { received, next: None, size: sizes.into_iter().sum() })
    }

    /// The bytes in all the files, unless one is a pipe.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// Blocks until there is an item. Gives false at the end, and an error in its turn.
    pub fn wait(&mut self) -> Result<bool> {
        let next = match self.next.take() {
            Some(next) => next?,
            None => self.received.recv().context("the input was not read to its end")??,
        };
        let has_item = next.is_some();
        self.next = Some(Ok(next));
        Ok(has_item)
    }

    /// The items that come with little waiting, so that a slow pipe's answers are not held back
    /// to fill a batch.
    pub fn ready(&mut self) -> impl Iterator<Item = Item> {
        let mut time_left = LONGEST_WAIT;
        iter::from_fn(move || {
            let next =
                self.next.take().or_else(|| self.received.try_recv().ok()).or_else(|| {
                    let start = Instant::now();
                    let next = self.received.recv_timeout(time_left).ok();
                    time_left = time_left.saturating_sub(start.elapsed());
                    next
                })?;
            match next {
                Ok(Some(item)) => return Some(item),
                end => self.next = Some(end),
            }
            None
        })
    }
}

/// Also finds a missing file before any work is done.
fn size(path: &Path) -> Result<Option<u64>> {
    if path == Path::new(STDIN) {
        return Ok(None);
    }
    let metadata = path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(!metadata.is_dir(), "{} is a folder", path.display());
    Ok(metadata.is_file().then_some(metadata.len()))
}

fn read(
    path: &Path,
    wanted: &Wanted,
    bytes_read: &Cell<u64>,
    sender: &SyncSender<Result<Option<Item>>>,
) -> Result<()> {
    let (file, source): (Arc<str>, io::Result<Box<dyn Read>>) = if path == Path::new(STDIN) {
        ("standard input".into(), Ok(Box::new(io::stdin())))
    } else {
        (path.to_string_lossy().into(), File::open(path).map(|file| Box::new(file) as _))
    };
    let (mut is_empty, mut doubts) = (true, HashSet::new());
    let sink: Sink = &mut |found| match found {
        Found::Number(position, number, exponent) => {
            is_empty = false;
            let place = Place { file: file.clone(), position };
            let item = Item { number, exponent, place, bytes_read: bytes_read.get() };
            // Nobody listens only when the process is about to exit.
            let _ = sender.send(Ok(Some(item)));
        }
        Found::Doubt(position, doubt) => {
            if doubts.insert(doubt) {
                eprintln!("warning: {file}: {position}: {doubt}");
            }
        }
    };
    let parse = || formats::read(Counted { source: source?, count: bytes_read }, wanted, sink);
    parse().with_context(|| file.clone())?;
    if is_empty {
        eprintln!("warning: {file} holds no numbers");
    }
    Ok(())
}

struct Counted<'a> {
    source: Box<dyn Read>,
    count: &'a Cell<u64>,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer).inspect(|&read| self.count.update(|count| count + read as u64))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.file, self.position)
    }
}

const STDIN: &str = "-";
/// In items: a few of the client's largest chunks.
const READ_AHEAD: usize = 8192;
const LONGEST_WAIT: Duration = Duration::from_millis(100);
