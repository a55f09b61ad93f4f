//! A whole key's pipeline on lanes.

use std::sync::Arc;

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use paillierd_kernel::{Exponent, Kernel, Logs, Packing, Row};
use zeroize::Zeroizing;

use crate::{
    BackendError, Batch, Plaintexts, Prepared,
    backend::{Guess, Witness, concatenate},
    stage::Stage,
    telemetry::count_lanes,
    workers::Job,
};

impl Prepared for Arc<Kernel> {
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>> {
        let Batch { ciphertexts, guess, mut witness, job } = batch;
        let packing = match guess {
            Some(Guess::Bounded(bits)) => Packing::new(self, bits),
            _ => None,
        };
        let rows = ciphertexts.chunks(packing.map_or(self.columns(), Packing::capacity));
        let rows = rows.map(|row| {
            let (kernel, row, witness) = (self.clone(), row.to_vec(), witness.take());
            job.spawn(Stage::Preprocess, |job| async move {
                if let Some(packing) = packing {
                    return decrypt_packed(&job, &kernel, &row, packing).await;
                }
                let short = kernel.short_exponent().filter(|_| guess == Some(Guess::Short));
                let exponent = short.unwrap_or(kernel.full_exponent());
                decrypt_row(&job, &kernel, &row, exponent, witness).await
            })
        });
        concatenate(rows.collect(), ciphertexts.len() * self.plaintext_len()).boxed()
    }

    fn pack_size(&self, bits: u32) -> Option<usize> {
        Packing::new(self, bits).map(Packing::capacity)
    }

    fn short_exponent_bits(&self) -> Option<u32> {
        self.short_exponent().map(Exponent::bits)
    }
}

async fn decrypt_row(
    job: &Job,
    kernel: &Kernel,
    ciphertexts: &[Bytes],
    exponent: &Exponent,
    witness: Option<Witness>,
) -> Plaintexts {
    let mut row = kernel.enter(ciphertexts);
    if let Some(witness) = &witness {
        kernel.add_witness(&mut row, &witness.row);
    }
    let used = ciphertexts.len() * if witness.is_some() { 4 } else { 2 };
    let logs = exponentiate(job, kernel, &row, exponent, used).await;
    if let Some(witness) = witness {
        // It fails only if the request has been cancelled.
        let _ = witness.logs.send(logs.of_witness());
    }
    let mut plaintexts = Zeroizing::new(vec![0; ciphertexts.len() * kernel.plaintext_len()]);
    kernel.plaintexts(&logs, exponent, &mut plaintexts);
    plaintexts
}

async fn decrypt_packed(
    job: &Job,
    kernel: &Kernel,
    ciphertexts: &[Bytes],
    packing: Packing,
) -> Plaintexts {
    let row = packing.pack(kernel, ciphertexts);
    let used = ciphertexts.len().min(2 * kernel.columns());
    let logs = exponentiate(job, kernel, &row, kernel.full_exponent(), used).await;
    let mut plaintexts = Zeroizing::new(vec![0; ciphertexts.len() * kernel.plaintext_len()]);
    packing.unpack(kernel, &logs, &mut plaintexts);
    plaintexts
}

/// Raises a row, of which `used` lanes hold work, one segment a job. It returns in a job of
/// postprocessing.
pub(crate) async fn exponentiate(
    job: &Job,
    kernel: &Kernel,
    row: &Row,
    exponent: &Exponent,
    used: usize,
) -> Logs {
    count_lanes(used, 2 * kernel.columns());
    let mut power = kernel.power(row, exponent);
    job.in_segments(|segments_left| power.advance(segments_left)).await;
    power.finish()
}
