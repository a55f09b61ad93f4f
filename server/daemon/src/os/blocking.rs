//! Threads for what may block for ever, such as a pipe that nobody reads or a file on a lost mount.
//!
//! They are not tokio's, whose runtime waits for its threads before the process can exit.

use std::sync::{Arc, Condvar, Mutex, mpsc};
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result};
use tokio::sync::oneshot;

/// Runs `work` on a thread of its own. It must not hold the engine, which wipes a card on its drop.
pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, result) = oneshot::channel();
    thread::Builder::new().name("files".into()).spawn(|| drop(sender.send(work())))?;
    result.await.context("a thread panicked")?
}

/// A bounded queue, and the thread that empties it.
pub struct Spool<T> {
    queue: mpsc::Sender<T>,
    backlog: Arc<Backlog>,
}

#[derive(Default)]
struct Backlog {
    len: Mutex<usize>,
    cleared: Condvar,
}

impl<T: Send + 'static> Spool<T> {
    pub fn start(name: &str, mut handle: impl FnMut(T) + Send + 'static) -> io::Result<Self> {
        let (queue, items) = mpsc::channel();
        let spool = Self { queue, backlog: Arc::default() };
        let backlog = spool.backlog.clone();
        thread::Builder::new().name(name.into()).spawn(move || {
            for item in items {
                handle(item);
                let mut len = backlog.len.lock().expect("no panic under this lock");
                *len -= 1;
                if *len == 0 {
                    backlog.cleared.notify_all();
                }
            }
        })?;
        Ok(spool)
    }

    /// Queues an item, or drops it and gives `false` if the queue is full.
    #[must_use]
    pub fn offer(&self, item: T) -> bool {
        let mut len = self.backlog.len.lock().expect("no panic under this lock");
        let is_queued = *len < CAPACITY && self.queue.send(item).is_ok();
        *len += usize::from(is_queued);
        is_queued
    }

    /// Blocks until the queue is empty, or for a short while if it is stuck. For the process's end.
    pub fn flush(&self) {
        let len = self.backlog.len.lock().expect("no panic under this lock");
        drop(self.backlog.cleared.wait_timeout_while(len, LAST_WAIT, |len| *len > 0));
    }
}

/// A line for each of the calls that may be open by default.
const CAPACITY: usize = 4096;
const LAST_WAIT: Duration = Duration::from_secs(2);
