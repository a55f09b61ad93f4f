//! The result cache: a batch that many callers send is computed once.
//!
//! The work belongs to no call. Whoever awaits it drives it and gives it their turns on the
//! workers, and it is dropped with the last of them. Callers have been authorised before they get
//! here, and are audited afterwards.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared, WeakShared};
use metrics::counter;
use paillierd_engine::{Callers, Engine, Key, Request};
use tracing::error;

use self::entry::Entry;
use self::id::{Id, KeyId};
pub use self::reply::Reply;
pub use self::store::BYTES;
use self::store::Store;
use crate::refusal::Refusal;

mod entry;
mod id;
mod reply;
mod store;

pub struct ResultCache {
    engine: Arc<Engine>,
    is_on: bool,
    batches: Mutex<Batches>,
}

struct Batches {
    /// By the hint too, or a caller with a good one would wait for a far slower pass.
    running: HashMap<(Id, u32), (WeakShared<Work>, Callers)>,
    stored: Store,
}

enum Found {
    Stored(Arc<Entry>),
    Running(Shared<Work>, Callers),
}

type Work = BoxFuture<'static, Result<Arc<Entry>, Refusal>>;

impl ResultCache {
    pub fn new(engine: Arc<Engine>, max_bytes: usize) -> Self {
        let batches = Batches { running: HashMap::new(), stored: Store::new(max_bytes) };
        Self { engine, is_on: max_bytes > 0, batches: Mutex::new(batches) }
    }

    pub async fn decrypt(self: &Arc<Self>, request: Request) -> Result<Reply, Refusal> {
        if !self.is_on {
            return Reply::compute(&self.engine, request).await;
        }
        let (id, request) = hashing(move || (Id::of(&request), request)).await?;
        let (caller, hint) = (request.caller.clone(), request.plaintext_bits);
        let own = loop {
            let found = {
                let mut batches = self.batches();
                let Some(found) = batches.find(id, hint) else {
                    let callers = Callers::new(caller);
                    let work = self.clone().compute(id, request, callers.clone()).boxed().shared();
                    let weak = work.downgrade().expect("it has not been polled");
                    batches.running.insert((id, hint), (weak, callers));
                    break work;
                };
                found
            };
            counter!(LOOKUPS, "outcome" => "hit").increment(1);
            let outcome = match found {
                Found::Stored(entry) => Ok(entry),
                Found::Running(work, callers) => {
                    let _joined = self.engine.join(&request, &callers);
                    work.await
                }
            };
            // That was the other caller's quota.
            if !matches!(outcome, Err(Refusal::QuotaFull))
                && let Some(reply) = self.release(id, outcome?).await?
            {
                self.batches().stored.charge(id, &caller, Instant::now());
                return Ok(reply);
            }
        };
        counter!(LOOKUPS, "outcome" => "miss").increment(1);
        self.release(id, own.await?).await?.ok_or(Refusal::Fault)
    }

    /// Drops the results that are too old, or whose key is not among `keys`. Call this often.
    pub fn sweep<'a>(&self, keys: impl Iterator<Item = &'a Key>) {
        let mut batches = self.batches();
        batches.running.retain(|_, (work, _)| work.upgrade().is_some());
        batches.stored.sweep(Instant::now(), keys.map(KeyId::of));
    }

    /// Runs on the quota of the caller that came first.
    async fn compute(
        self: Arc<Self>,
        id: Id,
        request: Request,
        callers: Callers,
    ) -> Result<Arc<Entry>, Refusal> {
        let (caller, hint) = (request.caller.clone(), request.plaintext_bits);
        let outcome = match Reply::compute_for(&self.engine, request, callers).await {
            Ok(reply) => hashing(move || Arc::new(Entry::seal(id, reply))).await,
            Err(refusal) => Err(refusal),
        };
        let mut batches = self.batches();
        batches.running.remove(&(id, hint));
        outcome.inspect(|entry| batches.stored.put(id, entry.clone(), &caller, Instant::now()))
    }

    /// Gives `None` if the result has been damaged, and then trusts no other that is kept.
    async fn release(&self, id: Id, entry: Arc<Entry>) -> Result<Option<Reply>, Refusal> {
        let reply = hashing(move || entry.copy_if_intact(id)).await?;
        if reply.is_none() {
            error!("a kept result was damaged in memory, and has been withheld");
            counter!("paillierd_faults_total", &DAMAGE).increment(1);
            self.batches().stored.clear();
        }
        Ok(reply)
    }

    fn batches(&self) -> MutexGuard<'_, Batches> {
        self.batches.lock().expect("no panic under this lock")
    }
}

impl Batches {
    fn find(&self, id: Id, hint: u32) -> Option<Found> {
        self.stored.get(id).map(Found::Stored).or_else(|| {
            let (work, callers) = self.running.get(&(id, hint))?;
            Some(Found::Running(work.upgrade()?, callers.clone()))
        })
    }
}

/// Hashing megabytes would hold up a network thread.
async fn hashing<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.or(Err(Refusal::Fault))
}

pub const LOOKUPS: &str = "paillierd_shared_total";

/// The labels under which a damaged result counts among the backends' faults.
pub const DAMAGE: [(&str, &str); 2] = [("backend", "memory"), ("cause", "check")];
