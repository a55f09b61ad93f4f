//! A share's pipeline on lanes.

use std::sync::Arc;

use futures::{FutureExt, future::BoxFuture};
use paillierd_kernel::{Digit, ShareKernel};
use zeroize::Zeroizing;

use crate::{
    BackendError, Batch, Plaintexts, Prepared, backend::concatenate, stage::Stage,
    telemetry::count_lanes, workers::Job,
};

impl Prepared for Arc<ShareKernel> {
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>> {
        let rows = batch.ciphertexts.chunks(self.columns()).map(|residues| {
            let (kernel, residues) = (self.clone(), residues.to_vec());
            batch.job.spawn(Stage::Preprocess, |job| async move {
                let row = kernel.enter(residues.iter().map(AsRef::as_ref));
                let power = exponentiate(&job, &kernel, &row, residues.len()).await;
                let mut partials = Zeroizing::new(vec![0; residues.len() * kernel.partial_len()]);
                kernel.partials(power, &mut partials);
                partials
            })
        });
        concatenate(rows.collect(), batch.ciphertexts.len() * self.partial_len()).boxed()
    }
}

/// Raises a row, of which `used` lanes hold work, one segment a job. It returns in a job of
/// postprocessing.
pub(crate) async fn exponentiate(
    job: &Job,
    kernel: &ShareKernel,
    row: &Digit,
    used: usize,
) -> Digit {
    count_lanes(used, kernel.columns());
    let mut power = kernel.power(row);
    job.in_segments(|segments_left| power.advance(segments_left)).await;
    power.finish()
}
