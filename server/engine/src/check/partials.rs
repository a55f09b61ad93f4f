//! A share's check: the witness, raised to the share, must be Π partial^w mod n.
//!
//! A wrong partial is off by a factor, and passes only if that factor's power vanishes. Since p − 1
//! and q − 1 share only the factor 2, a number of small order other than ±1 would factor n, so no
//! fault will find one. That leaves the sign. The weights are odd, so one negated partial always
//! fails, but two in one column pass. Anyone can negate a partial, so that tells nothing of the
//! share, and the caller finds it as it combines.

use std::sync::Arc;

use bytes::Bytes;
use futures::future::join;
use paillierd_kernel::{Digit, ShareKernel, faults};

use super::{KnownAnswers, weights::Weights};
use crate::{
    Batch, Plaintexts, Prepared, cpu::partials::exponentiate, health::Fault, stage::Stage,
    workers::Job,
};

pub(crate) struct PartialCheck {
    kernel: Arc<ShareKernel>,
    known: Arc<KnownAnswers>,
}

impl PartialCheck {
    pub(crate) fn new(kernel: ShareKernel, known: Arc<KnownAnswers>) -> Self {
        Self { kernel: Arc::new(kernel), known }
    }

    pub(crate) fn columns(&self) -> usize {
        self.kernel.columns()
    }

    /// Has `backend` raise the residues, and gives its partials only if they pass.
    pub(crate) async fn attempt(
        &self,
        job: &Job,
        backend: &dyn Prepared,
        residues: &Arc<[Bytes]>,
    ) -> Result<Plaintexts, Fault> {
        let (kernel, known) = (&self.kernel, &self.known);
        let (columns, width) = (self.columns(), kernel.partial_len());
        let weights = Weights::draw(1 + residues.len().div_ceil(columns))?.odd();

        let batch =
            Batch { ciphertexts: residues.clone(), guess: None, witness: None, job: job.clone() };
        let power = async {
            let rows: Vec<_> = residues.chunks(columns).chain([&known.inputs[..columns]]).collect();
            let witness = self.product(job, &weights, |i| kernel.enter_for_check(rows[i])).await;
            let kernel = kernel.clone();
            let raise = |job| async move {
                let power = exponentiate(&job, &kernel, &witness, columns).await;
                kernel.is_unit_vartime(&witness).then_some(power)
            };
            job.spawn(Stage::Check, raise).await
        };
        let (partials, power) = join(backend.decrypt(batch), power).await;
        let mut partials = partials.map_err(Fault::Error)?;
        let power =
            power.filter(|_| partials.len() == residues.len() * width).ok_or(Fault::Check)?;
        faults::strike_sums(&mut partials, width);

        let rows: Vec<_> = partials.chunks(columns * width).chain([&known.answers[..]]).collect();
        let product = self.product(job, &weights, |i| kernel.enter_partials(rows[i])).await;
        kernel.confirms(power, product, &partials).then_some(partials).ok_or(Fault::Check)
    }

    async fn product(&self, job: &Job, weights: &Weights, row: impl Fn(usize) -> Digit) -> Digit {
        let (factor, multiply) = (ShareKernel::product_vartime, ShareKernel::multiply);
        weights.product(job, &self.kernel, row, factor, multiply).await
    }
}
