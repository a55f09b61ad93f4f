//! The workers. Stages are kinds of job, not threads: any worker takes any job that is ready.
//!
//! A task is a future, and what it does between two `await`s is one job. Callers take turns, a job
//! each. In a caller's turn the latest stage goes first, so that few rows are in flight and their
//! tables stay in cache. A task that has been dropped runs no further job.

use std::{
    cmp::Reverse,
    future::poll_fn,
    io, mem,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    task::Poll,
    thread::{self, JoinHandle},
    time::Instant,
};

use async_task::{Builder, Runnable, ScheduleInfo, Task, WithInfo};
use parking_lot::{Condvar, Mutex};

use crate::{
    fair_queue::{Callers, FairQueue, Joined},
    stage::Stage,
    telemetry::StageTimes,
};

pub(crate) struct Workers {
    scheduler: Arc<Scheduler>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    pub(crate) fn start(count: usize, segments: usize) -> io::Result<Self> {
        let ready = Mutex::new(Ready { jobs: FairQueue::new(), closing: false });
        let scheduler =
            Scheduler { ready, wake: Condvar::new(), tasks: AtomicU64::new(0), segments };
        let mut workers = Self { scheduler: Arc::new(scheduler), threads: Vec::new() };
        for i in 0..count {
            let (scheduler, times) = (workers.scheduler.clone(), StageTimes::register());
            let thread = thread::Builder::new().name(format!("worker-{i}"));
            workers.threads.push(thread.spawn(move || scheduler.work(&times))?);
        }
        Ok(workers)
    }

    /// A handle that spawns tasks in `caller`'s turns.
    pub(crate) fn job(&self, caller: Arc<str>) -> Job {
        self.job_for(Callers::new(caller))
    }

    /// Lets a caller that has just joined some work take its turns with the jobs that are ready.
    pub(crate) fn catch_up(&self, joined: &Joined) {
        self.scheduler.ready.lock().jobs.catch_up(joined);
    }

    /// A handle that spawns tasks in the turns of all `callers`.
    pub(crate) fn job_for(&self, callers: Callers) -> Job {
        Job {
            scheduler: self.scheduler.clone(),
            callers,
            stage: Arc::new(Mutex::new(Stage::Waiting)),
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.scheduler.ready.lock().closing = true;
        self.scheduler.wake.notify_all();
        self.threads.drain(..).for_each(|worker| drop(worker.join()));
    }
}

/// A task's handle on the workers.
#[derive(Clone)]
pub(crate) struct Job {
    scheduler: Arc<Scheduler>,
    callers: Callers,
    stage: Arc<Mutex<Stage>>,
}

impl Job {
    /// Starts a task for the same caller. If it panics, so does whoever awaits it.
    pub(crate) fn spawn<F>(&self, stage: Stage, task: impl FnOnce(Job) -> F) -> Task<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let job = Job { stage: Arc::new(Mutex::new(stage)), ..self.clone() };
        let (future, age) =
            (task(job.clone()), self.scheduler.tasks.fetch_add(1, Ordering::Relaxed));
        let schedule = WithInfo(move |runnable, info: ScheduleInfo| {
            let rank = (Reverse(*job.stage.lock()), age);
            job.scheduler.ready.lock().jobs.push(&job.callers, rank, runnable);
            // A worker that has just put a task back is about to take one, so no other need wake.
            if !info.woken_while_running {
                job.scheduler.wake.notify_one();
            }
        });
        let (runnable, task) = Builder::new().propagate_panic(true).spawn(|()| future, schedule);
        runnable.schedule();
        task
    }

    /// Ends this job. What follows is a job of `stage`.
    pub(crate) async fn then(&self, stage: Stage) {
        *self.stage.lock() = stage;
        let mut resumed = false;
        poll_fn(|context| {
            if mem::replace(&mut resumed, true) {
                return Poll::Ready(());
            }
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }

    /// Runs an exponentiation, one segment a job, and returns in a job of postprocessing. Each call
    /// of `segment` is told how many are left, with its own.
    pub(crate) async fn in_segments(&self, mut segment: impl FnMut(usize)) {
        for segments_left in (1..=self.scheduler.segments).rev() {
            self.then(Stage::Exponentiate).await;
            segment(segments_left);
        }
        self.then(Stage::Postprocess).await;
    }
}

struct Scheduler {
    ready: Mutex<Ready>,
    wake: Condvar,
    /// How many tasks were ever spawned.
    tasks: AtomicU64,
    segments: usize,
}

struct Ready {
    /// Ranked by the latest stage, then by the oldest task.
    jobs: FairQueue<(Reverse<Stage>, u64), Runnable>,
    closing: bool,
}

impl Scheduler {
    fn work(&self, times: &StageTimes) {
        while let Some((stage, job)) = self.next() {
            let start = Instant::now();
            job.run();
            times.record(stage, start.elapsed());
        }
    }

    fn next(&self) -> Option<(Stage, Runnable)> {
        let mut ready = self.ready.lock();
        self.wake.wait_while(&mut ready, |ready| ready.jobs.is_empty() && !ready.closing);
        ready.jobs.pop().map(|((Reverse(stage), _), job)| (stage, job))
    }
}
