//! One count of progress for work that has several stages.

use std::ops::{ControlFlow, Range};

use crate::{Result, parallel};

/// Is called on the caller's thread with `(done, total)`, in thousandths of the work. A `Break`
/// ends the work with [`Error::Cancelled`](crate::Error::Cancelled).
pub type Progress<'a> = Option<&'a mut dyn FnMut(usize, usize) -> ControlFlow<()>>;

/// Reports some stages' share of the work.
pub struct Meter<'a> {
    progress: Progress<'a>,
    share: Range<usize>,
}

impl<'a> Meter<'a> {
    /// For the whole of the work.
    pub fn new(progress: Progress<'a>) -> Self {
        Self { progress, share: 0..TOTAL }
    }

    /// Splits off the first `percent` of what is left.
    pub fn part(&mut self, percent: usize) -> Meter<'_> {
        let start = self.share.start;
        self.share.start += self.share.len() * percent / 100;
        let progress = self.progress.as_mut().map(|progress| &mut **progress as _);
        Meter { progress, share: start..self.share.start }
    }

    /// Runs one stage on every core, as [`parallel::map`] does.
    pub fn map<T: Send>(
        self,
        len: usize,
        job_len: usize,
        job: impl Fn(Range<usize>) -> Result<Vec<T>> + Sync,
    ) -> Result<Vec<T>> {
        parallel::map(len, job_len, job, self.watch())
    }

    /// The callback for one stage.
    pub fn watch(self) -> impl FnMut(usize, usize) -> ControlFlow<()> {
        let Self { mut progress, share } = self;
        move |done, total| {
            let done =
                (share.len() * done).checked_div(total).map_or(share.end, |x| share.start + x);
            progress.as_mut().map_or(ControlFlow::Continue(()), |progress| progress(done, TOTAL))
        }
    }
}

const TOTAL: usize = 1000;
