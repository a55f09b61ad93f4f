//! The batch check, the only way from a backend's results to a reply.
//!
//! With fresh random weights w, the witness Π c^w must decrypt to Σ w·m under both primes. It is
//! built from the request's bytes and compared with the reply's bytes, and shares no intermediate
//! value with the backend.

use std::{array, sync::Arc};

use bytes::Bytes;
use futures::{
    channel::oneshot,
    future::{join, join_all},
};
use paillierd_kernel::{Buckets, Kernel, Logs, Row, faults, valgrind};
use paillierd_paillier::{PublicKey, random_below};
use rug::{Integer, integer::Order};

use crate::{
    Batch, Prepared,
    backend::{Guess, Witness},
    health::Fault,
    lanes::exponentiate,
    stage::Stage,
    workers::Job,
};

pub(crate) struct Checker {
    kernel: Arc<Kernel>,
    known: Arc<KnownAnswers>,
}

/// A row of ciphertexts and their plaintexts. They join every check, so that a damaged constant
/// cannot spoil the results and the witness alike. Each column has its own, or crossed lanes could.
pub(crate) struct KnownAnswers {
    pub(crate) ciphertexts: [Bytes; MOST_COLUMNS],
    pub(crate) plaintexts: Vec<u8>,
}

impl KnownAnswers {
    pub(crate) fn new(key: &PublicKey) -> Self {
        let (mut m, width) = (random_below(key.n()), key.plaintext_len());
        let (mut c, mut plaintexts) = (key.encrypt(&m), vec![0; MOST_COLUMNS * width]);
        let ciphertexts = array::from_fn(|column| {
            (c, m) = (c.clone().square() % key.n_squared(), Integer::from(&m * 2) % key.n());
            m.write_digits(&mut plaintexts[column * width..][..width], Order::Msf);
            // −c has the same plaintext. The larger of the two has top bits, so every constant counts.
            Integer::from(key.n_squared() - &c).max(c.clone()).to_digits(Order::Msf).into()
        });
        Self { ciphertexts, plaintexts }
    }
}

impl Checker {
    pub(crate) fn new(kernel: Kernel, known: Arc<KnownAnswers>) -> Self {
        Self { kernel: Arc::new(kernel), known }
    }

    pub(crate) fn columns(&self) -> usize {
        self.kernel.columns()
    }

    pub(crate) fn known_ciphertexts(&self) -> Arc<[Bytes]> {
        self.known.ciphertexts.clone().into()
    }

    /// Has `backend` decrypt, and releases its plaintexts only if they pass.
    pub(crate) async fn attempt(
        &self,
        job: &Job,
        backend: &dyn Prepared,
        ciphertexts: &Arc<[Bytes]>,
        guess: Option<Guess>,
    ) -> Result<Vec<Bytes>, Fault> {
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

        let rows = plaintexts.chunks(columns * width).chain([&self.known.plaintexts[..]]);
        if !self.kernel.confirms(&logs, columns, weights.iter().copied().zip(rows)) {
            return Err(Fault::Check);
        }
        valgrind::mark_public(&mut plaintexts);
        let plaintexts = Bytes::from_owner(plaintexts);
        Ok(plaintexts.chunks(width).map(|plaintext| plaintexts.slice_ref(plaintext)).collect())
    }

    /// Π row^weight, over the rows of the batch and then the known answers. Those come last, so
    /// that a fault which sets in on the way and stays must hit them too.
    async fn witness(&self, job: &Job, ciphertexts: &[Bytes], weights: &[u64]) -> Row {
        let known = &self.known.ciphertexts[..self.columns()];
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

/// Nonzero 64-bit weights, straight from the operating system.
fn draw_weights(count: usize) -> Result<Vec<u64>, Fault> {
    let mut bytes = vec![[0; 8]; count];
    let drawn = getrandom::fill(bytes.as_flattened_mut());
    drawn.map_err(|error| Fault::Error(format!("no randomness for its check: {error}").into()))?;
    Ok(bytes.into_iter().map(|bytes| u64::from_le_bytes(bytes).max(1)).collect())
}

const MOST_COLUMNS: usize = 4;

// These keep a job about as long as a few segments, so that no caller waits long for its turn.
const ROWS_ENTERED_A_JOB: usize = 128;
const PRODUCTS_A_JOB: usize = 512;
