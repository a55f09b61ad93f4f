//! eCRT and partials on GMP, which shares no arithmetic with the kernels.
//!
//! Only the exponentiation is constant-time. The division, the product and the sum after it are not.

use std::sync::Arc;

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use paillierd_paillier::{Branch, PublicKey};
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
        let public = operation.public();
        let secret = match operation {
            Operation::Decrypt(key) => Secret::Primes(key.branches().to_vec()),
            Operation::PartialDecrypt(share) => Secret::Share(share.exponent.clone()),
        };
        Some(Box::new(Arc::new(Key { public: public.clone(), secret })))
    }
}

struct Key {
    public: PublicKey,
    secret: Secret,
}

enum Secret {
    Primes(Vec<Branch>),
    Share(Integer),
}

impl Prepared for Arc<Key> {
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>> {
        let tasks = batch.ciphertexts.iter().map(|ciphertext| {
            batch.job.spawn(Stage::Preprocess, |job| decrypt(job, self.clone(), ciphertext.clone()))
        });
        concatenate(tasks.collect(), batch.ciphertexts.len() * self.public.plaintext_len()).boxed()
    }
}

async fn decrypt(job: Job, key: Arc<Key>, ciphertext: Bytes) -> Plaintexts {
    let (ciphertext, mut result) = (Integer::from_digits(&ciphertext, Order::Msf), Integer::new());
    match &key.secret {
        Secret::Primes(branches) => {
            for branch in branches {
                job.then(Stage::Exponentiate).await;
                result += branch.log(&ciphertext) * &branch.t;
            }
        }
        Secret::Share(exponent) => {
            job.then(Stage::Exponentiate).await;
            result = ciphertext.secure_pow_mod(exponent, key.public.n());
        }
    }
    job.then(Stage::Postprocess).await;
    let mut plaintext = Zeroizing::new(vec![0; key.public.plaintext_len()]);
    (result % key.public.n()).write_digits(&mut plaintext, Order::Msf);
    plaintext
}
