//! The check's random weights, and the product of rows raised to them.

use std::{ops::Range, sync::Arc};

use futures::future::join_all;
use paillierd_kernel::Buckets;

use crate::{health::Fault, stage::Stage, workers::Job};

/// One for each row of a batch, and a last one for the known answers. Those come last, so that a
/// fault which sets in on the way and stays must hit them too.
pub(super) struct Weights(Vec<u64>);

/// A kernel's factor of Π row^weight, from some of the weights' windows.
type Factor<K, Row> = fn(&K, Buckets, &[(u64, Row)], Range<u32>) -> Row;

impl Weights {
    /// Nonzero, of 64 bits, and straight from the operating system.
    pub(super) fn draw(count: usize) -> Result<Self, Fault> {
        let mut bytes = vec![[0; 8]; count];
        let drawn = getrandom::fill(bytes.as_flattened_mut());
        drawn.map_err(|error| {
            Fault::Error(format!("no randomness for its check: {error}").into())
        })?;
        Ok(Self(bytes.into_iter().map(|bytes| u64::from_le_bytes(bytes).max(1)).collect()))
    }

    pub(super) fn odd(self) -> Self {
        Self(self.iter().map(|weight| weight | 1).collect())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u64> {
        self.0.iter().copied()
    }

    /// Π `row(i)`^weight, in jobs that the workers share.
    pub(super) async fn product<K: Send + Sync + 'static, Row: Send + Sync + 'static>(
        &self,
        job: &Job,
        kernel: &Arc<K>,
        row: impl Fn(usize) -> Row,
        factor: Factor<K, Row>,
        multiply: fn(&K, &mut Row, &Row),
    ) -> Row {
        let mut rows = Vec::with_capacity(self.0.len());
        for &weight in &self.0 {
            rows.push((weight, row(rows.len())));
            if rows.len() % ROWS_ENTERED_A_JOB == 0 {
                job.then(Stage::Check).await;
            }
        }

        let (buckets, step) =
            (Buckets::new(rows.len(), u64::BITS), PRODUCTS_A_JOB.div_ceil(rows.len()));
        let rows = Arc::new(rows);
        let factors = (0..buckets.windows()).step_by(step).map(|start| {
            let windows = start..buckets.windows().min(start + step as u32);
            let (kernel, rows) = (kernel.clone(), rows.clone());
            job.spawn(Stage::Check, |_| async move { factor(&kernel, buckets, &rows, windows) })
        });
        let product = join_all(factors).await.into_iter().reduce(|mut product, factor| {
            multiply(kernel, &mut product, &factor);
            product
        });
        product.expect("a weight has at least one window")
    }
}

// These keep a job about as long as a few segments, so that no caller waits long for its turn.
const ROWS_ENTERED_A_JOB: usize = 128;
const PRODUCTS_A_JOB: usize = 512;
