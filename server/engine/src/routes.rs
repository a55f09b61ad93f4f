//! An operation's ways to a checked result: one on every backend that it fits.

use std::{panic::AssertUnwindSafe, sync::Arc};

use bytes::Bytes;
use futures::FutureExt;
use paillierd_paillier::{PublicKey, Quorum};
use rug::integer::Order;
use tracing::warn;

use crate::{
    Operation,
    backend::{Guess, Prepared},
    check::{Checker, KnownAnswers},
    config::Provider,
    health::{Fault, Health},
    workers::Job,
};

pub(crate) struct Routes {
    pub(crate) public: PublicKey,
    pub(crate) quorum: Option<Quorum>,
    pub(crate) known: Arc<KnownAnswers>,
    /// The inputs' modulus, big-endian.
    bound: Vec<u8>,
    /// Never empty: a CPU backend takes every key.
    pub(crate) all: Vec<Route>,
}

/// One backend and its checker. No two routes share a constant, so damage to one spares the rest.
pub(crate) struct Route {
    pub(crate) prepared: Box<dyn Prepared>,
    pub(crate) checker: Checker,
    pub(crate) health: Arc<Health>,
    pub(crate) is_accelerator: bool,
}

impl Routes {
    pub(crate) fn prepare(operation: Operation, providers: &[Provider]) -> Self {
        let known = Arc::new(KnownAnswers::new(operation));
        let route = |provider: &Provider| {
            let Some(prepared) = provider.backend.prepare(operation) else {
                let (backend, bits) = (provider.backend.name(), operation.public().bits());
                warn!(backend, bits, "a key does not fit this backend, so the CPU takes its work");
                return None;
            };
            let checker = Checker::new(provider.checker, operation, known.clone())?;
            let Provider { health, is_accelerator, .. } = provider;
            Some(Route {
                prepared,
                checker,
                health: health.clone(),
                is_accelerator: *is_accelerator,
            })
        };
        Self {
            public: operation.public().clone(),
            bound: operation.modulus().to_digits(Order::Msf),
            all: providers.iter().filter_map(route).collect(),
            quorum: operation.quorum(),
            known,
        }
    }

    /// Whether a number with no leading zeros is positive and below the inputs' modulus.
    pub(crate) fn is_in_range(&self, number: &Bytes) -> bool {
        !number.is_empty() && (number.len(), &number[..]) < (self.bound.len(), &self.bound)
    }

    /// The routes in service, the preferred first. The CPU is the faster at hinted requests.
    pub(crate) fn in_service(&self, hinted: bool) -> impl Iterator<Item = &Route> {
        let routes = self.all.iter().filter(|route| route.health.is_up());
        routes.filter(move |route| !(hinted && route.is_accelerator))
    }

    pub(crate) fn preferred(&self) -> &Route {
        &self.all[0]
    }

    /// How many ciphertexts fill a row of lanes: the unit in which batches are sized.
    pub(crate) fn columns(&self) -> usize {
        self.preferred().checker.columns()
    }
}

impl Route {
    /// Decrypts on this backend, and gives only plaintexts that have passed their check.
    pub(crate) async fn attempt(
        &self,
        job: &Job,
        ciphertexts: &Arc<[Bytes]>,
        guess: Option<Guess>,
    ) -> Result<Vec<Bytes>, Fault> {
        let attempt = self.checker.attempt(job, &*self.prepared, ciphertexts, guess);
        // An attempt only reads what outlives it, so a panic leaves nothing half-changed.
        AssertUnwindSafe(attempt).catch_unwind().await.unwrap_or(Err(Fault::Panic))
    }
}
