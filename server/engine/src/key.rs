//! A key as the engine holds it.

use std::sync::Arc;

use paillierd_paillier::{PublicKey, Quorum, SecretKey};
use zeroize::Zeroizing;

use crate::{Error, Operation, batcher::Batcher, config::Provider, routes::Routes};

/// A loaded key. Clones share it, and it is wiped when the last of them and its last call are gone.
#[derive(Clone)]
pub struct Key(Arc<Loaded>);

struct Loaded {
    public: PublicKey,
    receipt_key: Zeroizing<[u8; 32]>,
    /// One for each operation, so never none.
    batchers: Vec<Arc<Batcher>>,
}

impl Key {
    pub(crate) fn prepare(key: &SecretKey, providers: &[Provider]) -> Self {
        let batcher = |operation| Arc::new(Batcher::new(Routes::prepare(operation, providers)));
        let batchers = Operation::all_of(key).into_iter().map(batcher).collect();
        let (public, receipt_key) = (key.public().clone(), key.receipt_key());
        Self(Arc::new(Loaded { public, receipt_key, batchers }))
    }

    /// The half that anyone may know.
    pub fn public(&self) -> &PublicKey {
        &self.0.public
    }

    /// The secret for this key's receipts: see [`SecretKey::receipt_key`].
    pub fn receipt_key(&self) -> &[u8; 32] {
        &self.0.receipt_key
    }

    /// The backend that this key was loaded for, which takes its unhinted requests while it is well.
    pub fn backend(&self) -> &'static str {
        self.0.batchers[0].routes.preferred().health.backend()
    }

    /// The routes of each operation.
    pub(crate) fn routes(&self) -> impl Iterator<Item = &Arc<Routes>> {
        self.0.batchers.iter().map(|batcher| &batcher.routes)
    }

    pub(crate) fn batcher(&self, quorum: Option<Quorum>) -> Result<&Arc<Batcher>, Error> {
        let found = self.0.batchers.iter().find(|batcher| batcher.routes.quorum == quorum);
        found.ok_or(Error::WrongQuorum)
    }
}
