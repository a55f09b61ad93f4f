//! A key as the engine holds it.

use std::sync::Arc;

use paillierd_paillier::PublicKey;

use crate::{batcher::Batcher, routes::Routes};

/// A loaded key. Clones share it, and it is wiped when the last of them and its last call are gone.
#[derive(Clone)]
pub struct Key {
    pub(crate) batcher: Arc<Batcher>,
}

impl Key {
    pub(crate) fn new(routes: Routes) -> Self {
        Self { batcher: Arc::new(Batcher::new(routes)) }
    }

    /// The half that anyone may know.
    pub fn public(&self) -> &PublicKey {
        &self.batcher.routes.public
    }

    /// The backend that this key was loaded for, which takes its unhinted requests while it is well.
    pub fn backend(&self) -> &'static str {
        self.batcher.routes.preferred().health.backend()
    }
}
