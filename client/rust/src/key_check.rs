//! Makes sure that a replica's key is ours, which the fingerprint in a request cannot.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use paillierd_proto::GetPublicKeyRequest;
use tokio::sync::OnceCell;
use tokio::time::Instant;
use tonic::Status;

use crate::PublicKey;
use crate::balancer::Connection;

/// One key's latest check on each connection. A replica that restarts gets a new connection.
#[derive(Default)]
pub(crate) struct KeyChecks(Mutex<HashMap<u64, Check>>);

/// When it began, and whether it has passed.
type Check = (Instant, Arc<OnceCell<()>>);

impl KeyChecks {
    /// Fails as the server would for another n.
    pub async fn pass(
        &self,
        connection: &Connection,
        name: &str,
        public: &PublicKey,
    ) -> Result<(), Status> {
        let check = || async {
            let request = GetPublicKeyRequest { key: name.to_owned() };
            let theirs = connection.stub().get_public_key(request).await?.into_inner();
            let part = match PublicKey::from_reply(&theirs) {
                Ok(theirs) if theirs == *public => return Ok(()),
                Ok(theirs) if theirs.n() == public.n() => "g",
                _ => "fingerprint",
            };
            let why = "these ciphertexts were made for a different key";
            Err(Status::failed_precondition(format!("key {name:?} has another {part}: {why}")))
        };
        self.current(connection).get_or_try_init(check).await.copied()
    }

    fn current(&self, connection: &Connection) -> Arc<OnceCell<()>> {
        let mut checks = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        checks.retain(|_, (began, _)| began.elapsed() < GOOD_FOR);
        checks.entry(connection.id).or_insert_with(|| (Instant::now(), Arc::default())).1.clone()
    }
}

/// Servers refuse to change a key's g while they run, but the first release did not.
const GOOD_FOR: Duration = Duration::from_secs(10);
