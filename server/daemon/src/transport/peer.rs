//! The other end of a connection: who it is, and whether it is busy.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::refusal::Refusal;
use crate::settings::Limits;
use crate::transport::credential::Credential;

pub struct Peer {
    pub address: SocketAddr,
    /// Absent without TLS, and for a peer that has no usable certificate.
    pub credential: Option<Credential>,
    /// An error is the answer to every call.
    pub permit: Result<ConnectionPermit, Refusal>,
    /// Asks the peer to finish its calls and leave.
    pub closing: CancellationToken,
    /// Cuts the connection.
    pub aborted: CancellationToken,
    pub calls: Calls,
}

/// One of a caller's connections.
pub struct ConnectionPermit {
    pub caller: Arc<Caller>,
    _permit: OwnedSemaphorePermit,
}

/// What quotas and fair turns go by: an identity, or without TLS a connection.
pub struct Caller {
    pub name: Arc<str>,
    /// Held while it has a request at the ledger.
    pub ledger_turn: tokio::sync::Mutex<()>,
    connections: Arc<Semaphore>,
}

/// The callers that are connected.
#[derive(Default)]
pub struct Callers(Mutex<HashMap<Arc<str>, Weak<Caller>>>);

/// Counts the calls in progress on a connection.
#[derive(Default)]
pub struct Calls(watch::Sender<usize>);

/// One such call.
pub struct Call(watch::Sender<usize>);

impl Peer {
    pub fn new(
        address: SocketAddr,
        credential: Option<Credential>,
        permit: Result<ConnectionPermit, Refusal>,
    ) -> Self {
        let (closing, aborted, calls) = Default::default();
        Self { address, credential, permit, closing, aborted, calls }
    }

    pub fn identity(&self) -> Option<&str> {
        Some(self.credential.as_ref()?.identity().name())
    }

    /// Runs `or_else` and cuts the connection, unless the result is dropped within `limit`. There
    /// is no gentler way to take back a reply that the peer will not read.
    pub fn expect_read<F: FnOnce() + Send + 'static>(
        &self,
        limit: Duration,
        or_else: F,
    ) -> impl Send + use<F> {
        let (unread, read) = oneshot::channel::<()>();
        let (peer, aborted) = (self.address, self.aborted.clone());
        tokio::spawn(async move {
            if timeout(limit, read).await.is_err() {
                warn!(%peer, "closing a connection that does not read its reply");
                or_else();
                aborted.cancel();
            }
        });
        unread
    }
}

impl Callers {
    pub fn admit(&self, name: Arc<str>, limits: &Limits) -> Result<ConnectionPermit, Refusal> {
        let limit = limits.max_connections_per_caller.get().into();
        let mut callers = self.0.lock().expect("no panic under this lock");
        let caller = callers.get(&name).and_then(Weak::upgrade).unwrap_or_else(|| {
            let caller = Arc::new(Caller {
                name: name.clone(),
                ledger_turn: Default::default(),
                connections: Arc::new(Semaphore::new(limit)),
            });
            callers.retain(|_, caller| caller.strong_count() > 0);
            callers.insert(name, Arc::downgrade(&caller));
            caller
        });
        let full = Refusal::TooManyConnections { limit, scope: "for one caller" };
        Ok(ConnectionPermit {
            _permit: caller.connections.clone().try_acquire_owned().or(Err(full))?,
            caller,
        })
    }
}

impl Calls {
    pub fn begin(&self) -> Call {
        self.0.send_modify(|calls| *calls += 1);
        Call(self.0.clone())
    }

    /// Resolves once there has been no call for `time`.
    pub async fn none_for(&self, time: Duration) {
        let mut calls = self.0.subscribe();
        loop {
            calls.wait_for(|&calls| calls == 0).await.expect("we hold the sender");
            if timeout(time, calls.changed()).await.is_err() {
                return;
            }
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.0.send_modify(|calls| *calls -= 1);
    }
}
