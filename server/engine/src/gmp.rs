//! eCRT on GMP, which shares no arithmetic with the kernel.
//!
//! Only the exponentiation is constant-time. The division, the product and the sum after it are not.

use std::sync::Arc;

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use paillierd_paillier::PrivateKey;
use rug::{Integer, integer::Order};
use zeroize::Zeroizing;

use crate::{
    Backend, BackendError, Batch, Operation, Plaintexts, Prepared, backend::concatenate,
    stage::Stage, workers::Job,
};

pub(crate) struct Gmp;

impl Backend for Gmp {
    fn name(&self) -> &'static str {
        "gmp"
    }

    fn prepare(&self, operation: Operation) -> Option<Box<dyn Prepared>> {
        let Operation::Decrypt(key) = operation else { return None };
        Some(Box::new(Arc::new(key.clone())))
    }
}

impl Prepared for Arc<PrivateKey> {
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>> {
        let tasks = batch.ciphertexts.iter().map(|ciphertext| {
            batch.job.spawn(Stage::Preprocess, |job| decrypt(job, self.clone(), ciphertext.clone()))
        });
        concatenate(tasks.collect(), batch.ciphertexts.len() * self.public().plaintext_len())
            .boxed()
    }
}

async fn decrypt(job: Job, key: Arc<PrivateKey>, ciphertext: Bytes) -> Plaintexts {
    let (ciphertext, mut sum) = (Integer::from_digits(&ciphertext, Order::Msf), Integer::new());
    for branch in key.branches() {
        job.then(Stage::Exponentiate).await;
        sum += branch.log(&ciphertext) * &branch.t;
    }
    job.then(Stage::Postprocess).await;
    let mut plaintext = Zeroizing::new(vec![0; key.public().plaintext_len()]);
    (sum % key.public().n()).write_digits(&mut plaintext, Order::Msf);
    plaintext
}
