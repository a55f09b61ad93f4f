//! A round's sum with its receipts, and its decryption.

use std::fmt;
use std::sync::Arc;

use super::terms::Terms;
use crate::decryptor::Receipts;
use crate::{EncryptedModel, Error, Key, Layer, Layout, LeftOut, Member, Result};

/// The one sum of a round, which anyone who may decrypt with its key can open, at any time.
///
/// Its lists are the aggregator's word. The service's audit log has the cohort that it approved.
#[derive(Clone, PartialEq)]
pub struct ApprovedSum {
    pub(super) terms: Terms,
    pub(super) model: EncryptedModel,
    /// For each piece of the model's ciphertexts.
    pub(super) receipts: Arc<Receipts>,
    pub(super) contributors: Vec<Member>,
    pub(super) left_out: Vec<LeftOut>,
}

impl ApprovedSum {
    /// Whose contributions it holds.
    pub fn contributors(&self) -> &[Member] {
        &self.contributors
    }

    /// The other contributions that the aggregator was given, each with its cause.
    pub fn left_out(&self) -> &[LeftOut] {
        &self.left_out
    }

    /// Each layer's name, layout and shape, in order.
    pub fn layers(&self) -> impl ExactSizeIterator<Item = (&str, Layout, &[usize])> {
        self.model.layers().take(self.model.layers().len() - 1)
    }

    /// Whether its one layer came from [`Update::array`](crate::Update::array).
    pub fn is_array(&self) -> bool {
        self.terms.is_array
    }
}

impl fmt::Debug for ApprovedSum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (contributors, left_out) = (self.contributors.len(), self.left_out.len());
        write!(f, "ApprovedSum({contributors} contributors, {left_out} left out)")
    }
}

impl Key {
    /// Σ weight · x for each layer. A weighted layer of integers gives floats, unless `max_weight`
    /// was 1. It calls `progress(done, total)`, in ciphertexts, after each piece.
    pub async fn decrypt_sum(
        &self,
        sum: &ApprovedSum,
        progress: impl FnMut(usize, usize),
    ) -> Result<Vec<Layer>> {
        Ok(sum.terms.sum(self.open(sum, progress).await?))
    }

    /// The weighted mean of each layer, in floats, and the total weight. An unweighted layer is
    /// divided by the number of contributors.
    pub async fn mean(
        &self,
        sum: &ApprovedSum,
        progress: impl FnMut(usize, usize),
    ) -> Result<(Vec<Layer>, f64)> {
        sum.terms.mean(self.open(sum, progress).await?, sum.model.weight())
    }

    async fn open(
        &self,
        sum: &ApprovedSum,
        progress: impl FnMut(usize, usize),
    ) -> Result<Vec<Layer>> {
        match self
            .with_receipts(sum.receipts.clone())
            .decrypt_model_with_progress(&sum.model, progress)
            .await
        {
            Err(Error::InvalidModel(_)) => Err(Error::InvalidSum(
                "a contributor sent values beyond its layout, or the sum was altered".into(),
            )),
            outcome => outcome,
        }
    }
}
