//! Spreads work over every core.
//!
//! The threads last for one call. A pool, such as rayon's, would hang in the child of a `fork`.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{panic, thread};

use crate::{Error, Result};

/// Has `job` compute the items `0..len`, up to `job_len` at a time. Gives them in order, or the
/// error of the lowest job that fails.
///
/// The calling thread works too, and alone calls `progress(done, len)`, in items.
pub(crate) fn map<T: Send>(
    len: usize,
    job_len: usize,
    job: impl Fn(Range<usize>) -> Result<Vec<T>> + Sync,
    mut progress: impl FnMut(usize, usize) -> ControlFlow<()>,
) -> Result<Vec<T>> {
    let count = len.div_ceil(job_len);
    let items_in = |jobs: usize| len.min(jobs * job_len);
    let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let take = || {
        let index = next.fetch_add(1, Relaxed);
        let items = items_in(index)..items_in(index + 1);
        (index < count).then(|| (index, job(items), done.fetch_add(1, Relaxed) + 1))
    };
    let mut results = thread::scope(|scope| {
        let help = || std::iter::from_fn(take).collect::<Vec<_>>();
        // A thread that cannot start leaves its share to the others.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, help).ok();
        let helpers: Vec<_> = (1..count.min(cores())).filter_map(spawn).collect();
        let mut results = Vec::with_capacity(count);
        while let Some(result @ (_, _, done)) = take() {
            results.push(result);
            if done < count && progress(items_in(done), len).is_break() {
                next.store(count, Relaxed);
                return Err(Error::Cancelled);
            }
        }
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        }
        Ok(results)
    })?;
    if progress(len, len).is_break() {
        return Err(Error::Cancelled);
    }
    results.sort_unstable_by_key(|(index, ..)| *index);
    let parts = results.into_iter().map(|(_, result, _)| result).collect::<Result<Vec<_>>>()?;
    Ok(parts.into_iter().flatten().collect())
}

/// Runs `work` where it cannot hold up the calls that the runtime's own threads serve.
pub(crate) async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) if error.is_panic() => panic::resume_unwind(error.into_panic()),
        Err(_runtime_shut_down) => Err(Error::Cancelled),
    }
}

/// How many threads can run at once.
pub(crate) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// The progress callback of a caller that gave none.
pub(crate) fn unwatched(_done: usize, _total: usize) -> ControlFlow<()> {
    ControlFlow::Continue(())
}
