//! The way of a request: admit, validate, divide, and put the answers together.

use std::{panic::AssertUnwindSafe, slice, sync::Arc};

use bytes::{Buf, Bytes};
use futures::{FutureExt, future::join_all};
use paillierd_paillier::{Quorum, SecretKey};
use tracing::{Instrument, info};

use crate::{
    Config, Error, Key, LoadError, StartError,
    admission::Admission,
    batcher::Batcher,
    config::Provider,
    failover::{self, Checked, Failure, non_units},
    fair_queue::{Callers, Joined},
    guess::Plan,
    retest::retest,
    stage::Stage,
    telemetry,
    workers::{Job, Workers},
};

/// The workers and the backends. Dropping it waits for the jobs that are running.
pub struct Engine {
    workers: Workers,
    admission: Admission,
    providers: Arc<[Provider]>,
    /// The batchers of all keys together take turns as one caller.
    batches: Job,
}

/// Ciphertexts to decrypt.
pub struct Request {
    /// The key that they were made for.
    pub key: Key,
    /// For a share of a split key, the holders whose partials will be combined. The ciphertexts
    /// are then reduced mod n, and the plaintexts are this holder's partials.
    pub quorum: Option<Quorum>,
    /// Whose quota and whose turns they take.
    pub caller: Arc<str>,
    /// Unsigned and big-endian, with or without leading zeros.
    pub ciphertexts: Vec<Bytes>,
    /// A guess that every plaintext fits this many bits, signed, or 0. It changes the time taken
    /// and never the answer.
    pub plaintext_bits: u32,
}

/// A request's answer.
#[derive(Default)]
pub struct Decrypted {
    /// Residues in order, big-endian and as wide as n. They are wiped when the last is dropped.
    pub plaintexts: Vec<Bytes>,
    /// How many of them each backend gave.
    pub backends: Vec<(&'static str, usize)>,
}

impl Engine {
    /// Starts the workers. Install the metrics recorder first.
    pub fn start(config: Config) -> Result<Self, StartError> {
        let (workers, segments) = (config.workers.get(), config.segments.get());
        if segments > MAX_SEGMENTS {
            return Err(StartError::TooManySegments(MAX_SEGMENTS));
        }
        telemetry::declare(workers);
        if let Some(accelerator) = &config.accelerator {
            info!(backend = accelerator.name(), "hinted requests go to the CPU, which is faster");
        }
        let admission = Admission::new(config.max_queued, config.max_queued_per_caller);
        let (providers, workers) =
            (config.into_providers()?.into(), Workers::start(workers, segments)?);
        Ok(Self { batches: workers.job("\0batches".into()), workers, admission, providers })
    }

    /// Precomputes for a key, and tests all that it does on an input whose answer is known.
    pub async fn load(&self, key: impl Into<SecretKey>) -> Result<Key, LoadError> {
        let (key, providers) = (key.into(), self.providers.clone());
        let task = self.workers.job("\0load".into()).spawn(Stage::Preprocess, |job| async move {
            let key = Key::prepare(&key, &providers);
            // With every backend out and no key left, nothing else could bring one back.
            retest(&job, slice::from_ref(&key)).await;
            for routes in key.routes() {
                let chunk = routes.known.inputs[..1].into();
                let test = failover::decrypt(&job, routes, &Plan::default(), chunk).await.ok()?;
                if test.plaintexts != [&routes.known.answers[..key.public().plaintext_len()]] {
                    return None;
                }
            }
            Some(key)
        });
        AssertUnwindSafe(task).catch_unwind().await.ok().flatten().ok_or(LoadError)
    }

    /// Decrypts all of a request or none of it.
    pub async fn decrypt(&self, request: Request) -> Result<Decrypted, Error> {
        let callers = Callers::new(request.caller.clone());
        self.decrypt_for(request, callers).await
    }

    /// The same, in the turns of `callers`, whom others may [join](Self::join) meanwhile.
    pub async fn decrypt_for(
        &self,
        request: Request,
        callers: Callers,
    ) -> Result<Decrypted, Error> {
        let batcher = request.key.batcher(request.quorum)?.clone();
        if request.ciphertexts.is_empty() {
            return Ok(Decrypted::default());
        }
        let _permit = self.admission.admit(&request.caller, request.ciphertexts.len())?;
        let answer = AssertUnwindSafe(self.answer(&batcher, request, callers));
        answer.catch_unwind().await.unwrap_or(Err(Error::Fault))
    }

    /// Gives the turns of `request`'s caller to the same work of `callers`, which then waits behind
    /// nobody else's backlog. It takes none of this caller's quota.
    pub fn join(&self, request: &Request, callers: &Callers) -> Joined {
        let joined = callers.join(request.caller.clone());
        self.workers.catch_up(&joined);
        if let Ok(batcher) = request.key.batcher(request.quorum) {
            batcher.catch_up(&joined);
        }
        joined
    }

    /// Runs other work on the workers, in `caller`'s turns, and gives its results in order.
    ///
    /// It takes as much of the queue as `count` ciphertexts. Each closure is one job, so keep it to
    /// a few milliseconds. Dropping the future cancels those that have not begun, and a panic in
    /// any gives [`Error::Fault`].
    pub async fn run<T: Send + 'static>(
        &self,
        caller: Arc<str>,
        count: usize,
        jobs: Vec<impl FnOnce() -> T + Send + 'static>,
    ) -> Result<Vec<T>, Error> {
        let _permit = self.admission.admit(&caller, count.max(1))?;
        let turns = self.workers.job(caller);
        let tasks = jobs.into_iter().map(|job| turns.spawn(Stage::Waiting, |_| async { job() }));
        AssertUnwindSafe(join_all(tasks)).catch_unwind().await.or(Err(Error::Fault))
    }

    /// Tests under `keys` each backend that is out of service and whose pause is over, and puts
    /// it back if it passes. The engine has no timer, so call this often.
    pub async fn retest(&self, keys: Vec<Key>) {
        if self.providers.iter().any(|provider| !provider.health.is_up()) {
            let tests = |job| async move { retest(&job, &keys).await };
            self.workers.job("\0load".into()).spawn(Stage::Preprocess, tests).await;
        }
    }

    /// The backends' names, the preferred first.
    pub fn backends(&self) -> Vec<&'static str> {
        self.providers.iter().map(|provider| provider.backend.name()).collect()
    }

    /// Whether a backend that can take any request is still in service.
    pub fn is_ready(&self) -> bool {
        self.providers.iter().any(|provider| !provider.is_accelerator && provider.health.is_up())
    }

    async fn answer(
        &self,
        batcher: &Arc<Batcher>,
        request: Request,
        callers: Callers,
    ) -> Result<Decrypted, Error> {
        let Request { mut ciphertexts, plaintext_bits, .. } = request;
        let (routes, job) = (batcher.routes.clone(), self.workers.job_for(callers.clone()));
        for ciphertext in &mut ciphertexts {
            ciphertext.advance(ciphertext.iter().take_while(|&&byte| byte == 0).count());
        }
        if let Some(index) = ciphertexts.iter().position(|number| !routes.is_in_range(number)) {
            let earlier = job.spawn(Stage::Waiting, |job| async move {
                non_units(&job, &routes, &ciphertexts[..index]).await
            });
            return Err(Error::InvalidCiphertext {
                index: *earlier.await.first().unwrap_or(&index),
            });
        }

        let (count, mut answer) = (ciphertexts.len(), Decrypted::default());
        let plan = Plan::new(&routes, count, plaintext_bits);
        if plan.allows_batching(&routes)
            && batcher.takes(count)
            && let Some(checked) =
                batcher.decrypt(&self.batches, &callers, ciphertexts.clone()).await
        {
            answer.append(checked?);
            plan.ignore_hint();
            return Ok(answer);
        }

        let tasks = ciphertexts.chunks(plan.chunk_len(&routes, count)).map(|chunk| {
            let (plan, routes, chunk) = (plan.clone(), routes.clone(), chunk.into());
            let decrypt = |job| async move { failover::decrypt(&job, &routes, &plan, chunk).await };
            job.spawn(Stage::Waiting, |job| decrypt(job).in_current_span())
        });
        let tasks: Vec<_> = tasks.collect();
        drop(ciphertexts);
        for task in tasks {
            answer.append(task.await.map_err(|failure| match failure {
                Failure::NonUnits(positions) => {
                    Error::InvalidCiphertext { index: answer.plaintexts.len() + positions[0] }
                }
                Failure::Fault => Error::Fault,
            })?);
        }
        Ok(answer)
    }
}

impl Decrypted {
    fn append(&mut self, Checked { plaintexts, backend }: Checked) {
        match self.backends.iter_mut().find(|(name, _)| *name == backend) {
            Some((_, count)) => *count += plaintexts.len(),
            None => self.backends.push((backend, plaintexts.len())),
        }
        self.plaintexts.extend(plaintexts);
    }
}

/// A 2048-bit key has this many windows.
const MAX_SEGMENTS: usize = 256;
