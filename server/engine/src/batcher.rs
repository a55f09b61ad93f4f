//! Puts a key's small requests together, to fill the lanes and to share a check. It makes no guess.
//!
//! A batch starts as soon as a worker has nothing else to do for the batchers, with whoever is
//! waiting then. So requests are joined whenever the workers are busy, and an idle worker never
//! waits for more.

use std::sync::Arc;

use bytes::Bytes;
use futures::channel::oneshot;
use parking_lot::Mutex;

use crate::{
    Error,
    failover::{self, Checked, Failure},
    fair_queue::{Callers, FairQueue, Joined},
    guess::Plan,
    routes::Routes,
    stage::Stage,
    workers::Job,
};

pub(crate) struct Batcher {
    pub(crate) routes: Arc<Routes>,
    waiting: Mutex<Waiting>,
}

struct Waiting {
    /// A batch is scheduled exactly while there are any.
    requests: FairQueue<u64, SmallRequest>,
    arrivals: u64,
}

struct SmallRequest {
    ciphertexts: Vec<Bytes>,
    answer: oneshot::Sender<Result<Checked, Error>>,
}

impl Batcher {
    pub(crate) fn new(routes: Routes) -> Self {
        let waiting = Waiting { requests: FairQueue::new(), arrivals: 0 };
        Self { routes: Arc::new(routes), waiting: Mutex::new(waiting) }
    }

    pub(crate) fn takes(&self, count: usize) -> bool {
        count <= MOST_ROWS_A_REQUEST * self.routes.columns()
    }

    /// Decrypts in a batch that runs in `batches`' turns. Gives `None` if the batch panicked.
    pub(crate) async fn decrypt(
        self: &Arc<Self>,
        batches: &Job,
        callers: &Callers,
        ciphertexts: Vec<Bytes>,
    ) -> Option<Result<Checked, Error>> {
        let (answer, answered) = oneshot::channel();
        {
            let mut waiting = self.waiting.lock();
            if waiting.requests.is_empty() {
                self.clone().schedule(batches);
            }
            waiting.arrivals += 1;
            let arrival = waiting.arrivals;
            waiting.requests.push(callers, arrival, SmallRequest { ciphertexts, answer });
        }
        answered.await.ok()
    }

    /// Lets a caller that has just joined a waiting request take it in its own turn.
    pub(crate) fn catch_up(&self, joined: &Joined) {
        self.waiting.lock().requests.catch_up(joined);
    }

    fn schedule(self: Arc<Self>, batches: &Job) {
        let batch = |job| async move { self.answer(&job, self.take_batch(&job)).await };
        batches.spawn(Stage::Waiting, batch).detach();
    }

    fn take_batch(self: &Arc<Self>, batches: &Job) -> Vec<SmallRequest> {
        let mut waiting = self.waiting.lock();
        let (mut requests, mut count) = (Vec::new(), 0);
        while count < ROWS_A_BATCH * self.routes.columns()
            && let Some((_, request)) = waiting.requests.pop()
        {
            if !request.answer.is_canceled() {
                count += request.ciphertexts.len();
                requests.push(request);
            }
        }
        if !waiting.requests.is_empty() {
            self.clone().schedule(batches);
        }
        requests
    }

    async fn answer(&self, job: &Job, mut requests: Vec<SmallRequest>) {
        while !requests.is_empty() {
            let chunk = requests.iter().flat_map(|request| request.ciphertexts.clone()).collect();
            let outcome = failover::decrypt(job, &self.routes, &Plan::default(), chunk).await;

            let (mut start, mut again) = (0, Vec::new());
            for request in requests {
                let span = start..start + request.ciphertexts.len();
                start = span.end;
                let answer = match &outcome {
                    Ok(Checked { plaintexts, backend }) => {
                        Ok(Checked { plaintexts: plaintexts[span].to_vec(), backend })
                    }
                    Err(Failure::Fault) => Err(Error::Fault),
                    Err(Failure::NonUnits(positions)) => {
                        let Some(first) = positions.iter().find(|&at| span.contains(at)) else {
                            again.push(request);
                            continue;
                        };
                        Err(Error::InvalidCiphertext { index: first - span.start })
                    }
                };
                // It fails only if the request has been cancelled.
                let _ = request.answer.send(answer);
            }
            requests = again;
        }
    }
}

/// A request of more rows than this goes by itself.
const MOST_ROWS_A_REQUEST: usize = 4;

/// A larger batch would save little more of the check, and keep its requests longer.
const ROWS_A_BATCH: usize = 8;
