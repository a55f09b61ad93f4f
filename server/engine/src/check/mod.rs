//! The batch check, the only way from a backend's results to a reply.
//!
//! With fresh random weights w, the *witness* Π c^w must give what the results do when they are
//! combined with the same weights. It is built from the request's bytes and compared with the
//! reply's bytes, and shares no intermediate value with the backend.

mod known;
mod partials;
mod plaintexts;
mod weights;

use std::sync::Arc;

use bytes::Bytes;
use paillierd_kernel::{Kernel, Kind, ShareKernel, valgrind};

pub(crate) use self::known::KnownAnswers;
use self::{partials::PartialCheck, plaintexts::PlaintextCheck};
use crate::{Guess, Operation, Prepared, health::Fault, workers::Job};

pub(crate) enum Checker {
    Plaintexts(PlaintextCheck),
    Partials(PartialCheck),
}

impl Checker {
    /// Gives `None` if the key does not fit these lanes.
    pub(crate) fn new(kind: Kind, operation: Operation, known: Arc<KnownAnswers>) -> Option<Self> {
        match operation {
            Operation::Decrypt(key) => {
                Some(Self::Plaintexts(PlaintextCheck::new(Kernel::new(kind, key)?, known)))
            }
            Operation::PartialDecrypt(share) => {
                Some(Self::Partials(PartialCheck::new(ShareKernel::new(kind, share)?, known)))
            }
        }
    }

    pub(crate) fn columns(&self) -> usize {
        match self {
            Self::Plaintexts(check) => check.columns(),
            Self::Partials(check) => check.columns(),
        }
    }

    /// Has `backend` work, and releases its results only if they pass.
    pub(crate) async fn attempt(
        &self,
        job: &Job,
        backend: &dyn Prepared,
        inputs: &Arc<[Bytes]>,
        guess: Option<Guess>,
    ) -> Result<Vec<Bytes>, Fault> {
        let mut results = match self {
            Self::Plaintexts(check) => check.attempt(job, backend, inputs, guess).await?,
            Self::Partials(check) => check.attempt(job, backend, inputs).await?,
        };
        valgrind::mark_public(&mut results);
        let (width, results) = (results.len() / inputs.len(), Bytes::from_owner(results));
        Ok(results.chunks(width).map(|result| results.slice_ref(result)).collect())
    }
}
