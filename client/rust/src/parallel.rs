//! Spreads work over every core.
//!
//! The threads last for one call. A pool, such as rayon's, would hang in the child of a `fork`.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{panic, thread};

use crate::{Error, Result};

/// Computes `job(0)` to `job(count - 1)`, in order, or gives the error of the lowest that fails.
///
/// The calling thread works too, and alone calls `progress(done, count)`.
pub(crate) fn map<T: Send>(
    count: usize,
    job: impl Fn(usize) -> Result<T> + Sync,
    mut progress: impl FnMut(usize, usize) -> ControlFlow<()>,
) -> Result<Vec<T>> {
    let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let take = || {
        let index = next.fetch_add(1, Relaxed);
        (index < count).then(|| (index, job(index), done.fetch_add(1, Relaxed) + 1))
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let mut results = thread::scope(|scope| {
        let help = || std::iter::from_fn(take).collect::<Vec<_>>();
        // A thread that cannot start leaves its share to the others.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, help).ok();
        let helpers: Vec<_> = (1..cores.min(count)).filter_map(spawn).collect();
        let mut results = Vec::with_capacity(count);
        while let Some(result @ (_, _, done)) = take() {
            results.push(result);
            if done < count && progress(done, count).is_break() {
                next.store(count, Relaxed);
                return Err(Error::Cancelled);
            }
        }
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        }
        Ok(results)
    })?;
    if progress(count, count).is_break() {
        return Err(Error::Cancelled);
    }
    results.sort_unstable_by_key(|(index, ..)| *index);
    results.into_iter().map(|(_, result, _)| result).collect()
}

/// The progress callback of a caller that gave none.
pub(crate) fn unwatched(_done: usize, _total: usize) -> ControlFlow<()> {
    ControlFlow::Continue(())
}
