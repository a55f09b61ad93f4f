//! A whole key's check: the witness must decrypt to Σ w·m under both primes.

use std::sync::Arc;

use bytes::Bytes;
use futures::{
    channel::oneshot,
    future::{join, join_all},
};
use paillierd_kernel::{Buckets, Kernel, Logs, Row, faults};

use super::{KnownAnswers, weights::draw_weights};
use crate::{
    Batch, Plaintexts, Prepared,
    backend::{Guess, Witness},
    health::Fault,
    lanes::exponentiate,
    stage::Stage,
    workers::Job,
};

pub(crate) struct PlaintextCheck {
    kernel: Arc<Kernel>,
    known: Arc<KnownAnswers>,
}

impl PlaintextCheck {
    pub(crate) fn new(kernel: Kernel, known: Arc<KnownAnswers>) -> Self {
        Self { kernel: Arc::new(kernel), known }
    }

    pub(crate) fn columns(&self) -> usize {
        self.kernel.columns()
    }

    /// Has `backend` decrypt, and gives its plaintexts only if they pass.
    pub(crate) async fn attempt(
        &self,
        job: &Job,
        backend: &dyn Prepared,
        ciphertexts: &Arc<[Bytes]>,
        guess: Option<Guess>,
    ) -> Result<Plaintexts, Fault> {
        let (count, width) = (ciphertexts.len(), self.kernel.plaintext_len());
        let columns = count.min(self.columns());
        let weights = draw_weights(1 + count.div_ceil(columns))?;
        let decrypt = |witness| {
            let (ciphertexts, job) = (ciphertexts.clone(), job.clone());
            backend.decrypt(Batch { ciphertexts, guess, witness, job })
        };
        let witness = self.witness(job, ciphertexts, &weights);

        // The witness needs no result, so it can share the pass of a batch that leaves it room.
        // No guess may apply to it.
        let (plaintexts, logs) = if guess.is_none() && 2 * count <= self.columns() {
            let (witness, (sender, raised)) = (witness.await, oneshot::channel());
            let plaintexts = decrypt(Some(Witness { row: witness.clone(), logs: sender }));
            let logs = async {
                let Ok(logs) = raised.await else { return self.raise(job, witness, columns).await };
                logs
            };
            join(plaintexts, logs).await
        } else {
            join(decrypt(None), async { self.raise(job, witness.await, columns).await }).await
        };
        let mut plaintexts = plaintexts.map_err(Fault::Error)?;
        if plaintexts.len() != count * width {
            return Err(Fault::Check);
        }
        faults::strike_sums(&mut plaintexts, width);

        let rows = plaintexts.chunks(columns * width).chain([&self.known.answers[..]]);
        if !self.kernel.confirms(&logs, columns, weights.iter().copied().zip(rows)) {
            return Err(Fault::Check);
        }
        Ok(plaintexts)
    }

    /// Π row^weight, over the rows of the batch and then the known answers. Those come last, so
    /// that a fault which sets in on the way and stays must hit them too.
    async fn witness(&self, job: &Job, ciphertexts: &[Bytes], weights: &[u64]) -> Row {
        let known = &self.known.inputs[..self.columns()];
        let mut rows = Vec::with_capacity(weights.len());
        for row in ciphertexts.chunks(self.columns()).chain([known]) {
            rows.push((weights[rows.len()], self.kernel.enter_for_check(row)));
            if rows.len() % ROWS_ENTERED_A_JOB == 0 {
                job.then(Stage::Check).await;
            }
        }

        let (buckets, step) =
            (Buckets::new(rows.len(), u64::BITS), PRODUCTS_A_JOB.div_ceil(rows.len()));
        let rows = Arc::new(rows);
        let factors = (0..buckets.windows()).step_by(step).map(|start| {
            let windows = start..buckets.windows().min(start + step as u32);
            let (kernel, rows) = (self.kernel.clone(), rows.clone());
            job.spawn(
                Stage::Check,
                |_| async move { kernel.witness_vartime(buckets, &rows, windows) },
            )
        });
        let factors = join_all(factors).await.into_iter();
        let witness = factors.reduce(|mut product, factor| {
            self.kernel.multiply(&mut product, &factor);
            product
        });
        witness.expect("a weight has at least one window")
    }

    async fn raise(&self, job: &Job, witness: Row, columns: usize) -> Logs {
        let kernel = self.kernel.clone();
        let task = |job| async move {
            exponentiate(&job, &kernel, &witness, kernel.full_exponent(), 2 * columns).await
        };
        job.spawn(Stage::Check, task).await
    }
}

// These keep a job about as long as a few segments, so that no caller waits long for its turn.
const ROWS_ENTERED_A_JOB: usize = 128;
const PRODUCTS_A_JOB: usize = 512;
