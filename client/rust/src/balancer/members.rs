//! Which replicas there are, by what their names resolve to.

use std::mem;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tracing::debug;

use super::replica::Replica;
use crate::endpoint::{Endpoint, Resolver};
use crate::flow::FlowControl;

#[derive(Clone, Default)]
pub(super) struct Membership(Arc<Mutex<Members>>);

#[derive(Default)]
pub(super) struct Members {
    pub replicas: Vec<Arc<Replica>>,
    /// How many endpoints have yet to be looked up for the first time.
    pub unresolved: usize,
    pub lookup_failure: Option<String>,
    /// Wakes the calls that wait for a replica.
    pub changed: watch::Sender<()>,
}

/// One endpoint's replicas, each with the task that maintains it.
type Maintained = Vec<(Arc<Replica>, JoinSet<()>)>;

impl Membership {
    /// Keeps one endpoint's replicas current. A failed lookup leaves them as they were.
    pub async fn follow(self, endpoint: Endpoint, resolver: Resolver, flow: Arc<FlowControl>) {
        let (mut ours, mut is_first) = (Maintained::new(), true);
        loop {
            let found = endpoint.look_up(resolver.clone()).await;
            let pause = if found.is_ok() { LOOKUP_INTERVAL } else { LOOKUP_INTERVAL / 4 };
            match found {
                Ok(addresses) => self.lock().replace(&mut ours, &addresses, &endpoint, &flow),
                Err(why) => {
                    debug!("{why}");
                    self.lock().lookup_failure = Some(why);
                }
            }
            self.lock().unresolved -= usize::from(mem::take(&mut is_first));
            self.lock().changed.send_replace(());
            sleep(pause).await;
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, Members> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Members {
    /// The replicas that are not in `except`. Asking about one is what has it connect.
    pub fn wanted(&self, except: &[SocketAddr]) -> impl Iterator<Item = &Arc<Replica>> {
        self.replicas.iter().filter(|r| !except.contains(&r.address)).inspect(|r| r.want())
    }

    /// Calls in flight to a replica that goes still finish: they hold its connection.
    fn replace(
        &mut self,
        ours: &mut Maintained,
        addresses: &[SocketAddr],
        endpoint: &Endpoint,
        flow: &Arc<FlowControl>,
    ) {
        for (gone, _) in ours.extract_if(.., |(r, _)| !addresses.contains(&r.address)) {
            debug!(replica = %gone.address, "the replica is no longer listed");
            self.replicas.retain(|replica| !Arc::ptr_eq(replica, &gone));
        }
        for &address in addresses {
            if ours.iter().all(|(replica, _)| replica.address != address) {
                debug!(replica = %address, "found a replica");
                let replica = Arc::new(Replica::new(address, self.changed.clone()));
                let task = replica.clone().maintain(endpoint.clone(), flow.clone());
                ours.push((replica.clone(), JoinSet::from_iter([task])));
                // At random, so that clients which start together do not all pick the same.
                self.replicas.insert(fastrand::usize(..=self.replicas.len()), replica);
            }
        }
    }
}

const LOOKUP_INTERVAL: Duration = Duration::from_secs(2);
