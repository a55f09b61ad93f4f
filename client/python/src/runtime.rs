//! Runs the asynchronous client from Python's threads, in any process that `fork` makes.

use std::ops::Deref;
use std::pin::pin;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use std::{mem, process};

use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;

use crate::error::OrRaise;

/// How often a long call looks for Ctrl-C and reports its progress.
pub const TICK: Duration = Duration::from_millis(50);

/// Awaits a call without the GIL. Ctrl-C drops the future, which cancels its requests.
pub fn wait<T: Send>(
    py: Python<'_>,
    call: impl Future<Output = paillierd_client::Result<T>> + Send,
) -> PyResult<T> {
    wait_and_watch(py, call, || Ok(()))
}

/// Like [`wait`], and runs `watch` every tick. It runs outside the runtime, so it may call again.
pub fn wait_and_watch<T: Send>(
    py: Python<'_>,
    call: impl Future<Output = paillierd_client::Result<T>> + Send,
    mut watch: impl FnMut() -> PyResult<()>,
) -> PyResult<T> {
    let (runtime, mut call) = (runtime(py)?, pin!(call));
    loop {
        let result = py.detach(|| runtime.block_on(async { timeout(TICK, &mut call).await }));
        py.check_signals()?;
        match result {
            Ok(result) => return result.or_raise(py),
            Err(_elapsed) => watch()?,
        }
    }
}

/// A value that only the process which made it may use or drop.
///
/// The child of a `fork` shares its parent's sockets and poller, and has none of its threads. Even
/// dropping a connection there could wait for ever on a lock, or disturb the parent.
pub struct ProcessLocal<T> {
    value: Option<T>,
    process: u32,
}

impl<T> ProcessLocal<T> {
    pub fn new(value: T) -> Self {
        Self { value: Some(value), process: process::id() }
    }

    pub fn is_inherited(&self) -> bool {
        self.process != process::id()
    }
}

impl<T> Deref for ProcessLocal<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("only `drop` takes the value")
    }
}

impl<T> Drop for ProcessLocal<T> {
    fn drop(&mut self) {
        if self.is_inherited() {
            mem::forget(self.value.take());
        }
    }
}

/// This process's runtime. Its lock is only taken under the GIL, so no `fork` finds it held.
fn runtime(_gil: Python<'_>) -> PyResult<&'static Runtime> {
    static RUNTIME: Mutex<Option<ProcessLocal<&Runtime>>> = Mutex::new(None);
    let mut slot = RUNTIME.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(runtime) = slot.as_ref().filter(|runtime| !runtime.is_inherited()) {
        return Ok(**runtime);
    }
    let runtime =
        Builder::new_multi_thread().worker_threads(2).thread_name("paillierd").enable_all().build();
    Ok(**slot.insert(ProcessLocal::new(Box::leak(Box::new(runtime?)))))
}
