//! A whole key's check: the witness must decrypt to Σ w·m under both primes.

use std::sync::Arc;

use bytes::Bytes;
use futures::{channel::oneshot, future::join};
use paillierd_kernel::{Kernel, Logs, Row, faults};

use super::{KnownAnswers, weights::Weights};
use crate::{
    Batch, Plaintexts, Prepared,
    backend::{Guess, Witness},
    cpu::plaintexts::exponentiate,
    health::Fault,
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
        let weights = Weights::draw(1 + count.div_ceil(columns))?;
        let decrypt = |witness| {
            let (ciphertexts, job) = (ciphertexts.clone(), job.clone());
            backend.decrypt(Batch { ciphertexts, guess, witness, job })
        };
        let known = &self.known.inputs[..self.columns()];
        let rows: Vec<_> = ciphertexts.chunks(self.columns()).chain([known]).collect();
        let row = |i: usize| self.kernel.enter_for_check(rows[i]);
        let witness =
            weights.product(job, &self.kernel, row, Kernel::witness_vartime, Kernel::multiply);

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
        if !self.kernel.confirms(&logs, columns, weights.iter().zip(rows)) {
            return Err(Fault::Check);
        }
        Ok(plaintexts)
    }

    async fn raise(&self, job: &Job, witness: Row, columns: usize) -> Logs {
        let kernel = self.kernel.clone();
        let task = |job| async move {
            exponentiate(&job, &kernel, &witness, kernel.full_exponent(), 2 * columns).await
        };
        job.spawn(Stage::Check, task).await
    }
}
