//! The CPU backend: MESA's pipeline on the kernel, with one task for each row of lanes.

use std::sync::Arc;

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use metrics::counter;
use paillierd_kernel::{Kernel, Kind, Logs, Packing, Row};
use paillierd_paillier::PrivateKey;
use zeroize::Zeroizing;

use crate::{
    Backend, BackendError, Batch, Plaintexts, Prepared,
    backend::{Passenger, concatenate},
    pool::{Job, Stage},
    telemetry::LANES,
};

pub(crate) struct Lanes(pub(crate) Kind);

impl Backend for Lanes {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn prepare(&self, key: &PrivateKey) -> Option<Box<dyn Prepared>> {
        Some(Box::new(Arc::new(Kernel::new(self.0, key)?)))
    }
}

impl Prepared for Arc<Kernel> {
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>> {
        let Batch { ciphertexts, hint, mut passenger, job } = batch;
        let packing = hint.and_then(|bits| Packing::new(self, bits));
        let rows = ciphertexts.chunks(packing.map_or(self.columns(), Packing::capacity));
        let rows = rows.map(|row| {
            let (kernel, row, passenger) = (self.clone(), row.to_vec(), passenger.take());
            job.spawn(Stage::Preprocess, |job| async move {
                match packing {
                    Some(packing) => decrypt_packed(&job, &kernel, &row, packing).await,
                    None => decrypt_in_full(&job, &kernel, &row, passenger).await,
                }
            })
        });
        concatenate(rows.collect(), ciphertexts.len() * self.plaintext_len()).boxed()
    }

    fn pack_size(&self, bits: u32) -> Option<usize> {
        Packing::new(self, bits).map(Packing::capacity)
    }
}

async fn decrypt_in_full(
    job: &Job,
    kernel: &Kernel,
    ciphertexts: &[Bytes],
    passenger: Option<Passenger>,
) -> Plaintexts {
    let mut row = kernel.enter(ciphertexts);
    if let Some(passenger) = &passenger {
        row.seat(&passenger.witness);
    }
    let used = ciphertexts.len() * if passenger.is_some() { 4 } else { 2 };
    let logs = exponentiate(job, kernel, &row, used).await;
    if let Some(passenger) = passenger {
        // It fails only if the request has been cancelled.
        let _ = passenger.logs.send(logs.seated());
    }
    let mut plaintexts = Zeroizing::new(vec![0; ciphertexts.len() * kernel.plaintext_len()]);
    kernel.plaintexts(&logs, &mut plaintexts);
    plaintexts
}

async fn decrypt_packed(
    job: &Job,
    kernel: &Kernel,
    ciphertexts: &[Bytes],
    packing: Packing,
) -> Plaintexts {
    let row = packing.pack(kernel, ciphertexts);
    let logs = exponentiate(job, kernel, &row, ciphertexts.len().min(2 * kernel.columns())).await;
    let mut plaintexts = Zeroizing::new(vec![0; ciphertexts.len() * kernel.plaintext_len()]);
    packing.unpack(kernel, &logs, &mut plaintexts);
    plaintexts
}

/// Raises a row, of which `used` lanes hold work, one segment a job. It returns in a job of
/// postprocessing.
pub(crate) async fn exponentiate(job: &Job, kernel: &Kernel, row: &Row, used: usize) -> Logs {
    counter!(LANES, "state" => "used").increment(used as u64);
    counter!(LANES, "state" => "idle").increment((2 * kernel.columns() - used) as u64);
    let mut power = kernel.power(row);
    for segments_left in (1..=job.segments()).rev() {
        job.then(Stage::Exponentiate).await;
        power.advance(segments_left);
    }
    job.then(Stage::Postprocess).await;
    power.finish()
}
