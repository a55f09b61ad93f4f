//! The result cache: a batch that many callers send is computed once.
//!
//! The work belongs to no call. Whoever awaits it drives it, and it is dropped with the last of
//! them. Callers have been authorised before they get here, and are audited afterwards.

use std::collections::HashMap;
use std::future::ready;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared, WeakShared};
use metrics::counter;
use paillierd_engine::{Engine, Key, Request};
use tracing::error;

pub use self::reply::Reply;
pub use self::store::BYTES;
use self::store::{Entry, Id, KeyId, Store};
use crate::refusal::Refusal;

mod reply;
mod store;

pub struct ResultCache {
    engine: Arc<Engine>,
    is_on: bool,
    batches: Mutex<Batches>,
}

struct Batches {
    running: HashMap<Id, WeakShared<Work>>,
    stored: Store,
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
        let identify = move || (Id::of(request.key.public(), &request.ciphertexts), request);
        let (id, request) = hashing(identify).await?;
        let own = loop {
            let others = {
                let mut batches = self.batches();
                let Some(work) = batches.find(id) else {
                    break batches.start(id, self.clone().compute(id, request).boxed());
                };
                work
            };
            counter!(LOOKUPS, "outcome" => "hit").increment(1);
            match others.await {
                // That was the other caller's quota.
                Err(Refusal::QuotaFull) => {}
                outcome => match self.release(id, outcome?).await? {
                    Some(reply) => return Ok(reply),
                    None => continue,
                },
            }
        };
        counter!(LOOKUPS, "outcome" => "miss").increment(1);
        self.release(id, own.await?).await?.ok_or(Refusal::Fault)
    }

    /// Drops the results that are too old, or whose key is not among `keys`. Call this often.
    pub fn sweep<'a>(&self, keys: impl Iterator<Item = &'a Key>) {
        let mut batches = self.batches();
        batches.running.retain(|_, work| work.upgrade().is_some());
        batches.stored.sweep(Instant::now(), keys.map(|key| KeyId::of(key.public())));
    }

    /// Runs in the turns and on the quota of the caller that came first, and with its hint.
    async fn compute(self: Arc<Self>, id: Id, request: Request) -> Result<Arc<Entry>, Refusal> {
        let outcome = match Reply::compute(&self.engine, request).await {
            Ok(reply) => hashing(move || Arc::new(Entry::seal(id, reply))).await,
            Err(refusal) => Err(refusal),
        };
        let mut batches = self.batches();
        batches.running.remove(&id);
        outcome.inspect(|entry| batches.stored.put(id, entry.clone(), Instant::now()))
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
    fn find(&self, id: Id) -> Option<Shared<Work>> {
        match self.stored.get(id) {
            Some(entry) => Some(ready(Ok(entry)).boxed().shared()),
            None => self.running.get(&id)?.upgrade(),
        }
    }

    fn start(&mut self, id: Id, work: Work) -> Shared<Work> {
        let work = work.shared();
        self.running.insert(id, work.downgrade().expect("it has not been polled"));
        work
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
