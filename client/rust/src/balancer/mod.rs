//! The load balancer: it follows the replicas behind a list of endpoints, and gives each call one.

mod choice;
mod connection;
mod members;
mod replica;

use std::iter;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};
use tonic::Status;
use tracing::trace;

pub(crate) use self::choice::Affinity;
use self::choice::{Candidate, GRACE, choose};
pub(crate) use self::connection::{Connection, Stub};
use self::connection::{Liveness, NO_ANSWER};
use self::members::Membership;
use self::replica::{Record, Replica, State};
use crate::Error;
use crate::endpoint::{Endpoint, Resolver};
use crate::flow::FlowControl;

pub(crate) struct Balancer {
    pub flow: Arc<FlowControl>,
    members: Membership,
    started: Instant,
    /// One task for each endpoint, which dropping the balancer ends.
    _lookups: JoinSet<()>,
}

/// The right to make one call to a replica. Its work counts as outstanding until this is dropped.
pub(crate) struct Lease {
    pub connection: Connection,
    replica: Arc<Replica>,
    call: (Instant, usize),
}

/// The moment before a call looked at the replicas, so that it misses no change after it.
pub(crate) struct Checkpoint {
    changes: watch::Receiver<()>,
    at: Instant,
}

/// The replicas that one call has been to.
#[derive(Default)]
pub(crate) struct Tried {
    pub declined: Vec<SocketAddr>,
    /// Once for each failure.
    pub failed: Vec<SocketAddr>,
}

impl Balancer {
    /// Looks every endpoint up now, and again for as long as the balancer lives.
    pub fn start(endpoints: Vec<Endpoint>, resolver: &Resolver) -> Self {
        let (members, flow) = (Membership::default(), Arc::new(FlowControl::new()));
        members.lock().unresolved = endpoints.len();
        let follow = |endpoint| members.clone().follow(endpoint, resolver.clone(), flow.clone());
        let _lookups = endpoints.into_iter().map(follow).collect();
        Self { flow, members, started: Instant::now(), _lookups }
    }

    /// Lends a replica for a call of `work` ciphertexts, unless the call must wait.
    pub fn lease(&self, work: usize, affinity: Option<Affinity>, tried: &Tried) -> Option<Lease> {
        let (members, now) = (self.members.lock(), Instant::now());
        let (replicas, candidates): (Vec<_>, Vec<_>) = members
            .wanted(&tried.declined)
            .filter_map(|replica| Some((replica, candidate(replica, tried)?)))
            .unzip();
        // A cached chunk's replica may be one that is about to be found.
        if affinity.is_some() && members.unresolved > 0 && self.started.elapsed() < GRACE {
            return None;
        }
        let best = choose(&candidates, affinity, self.flow.silence_limit())?;
        let (replica, Candidate { penalty, outstanding, lag, .. }) =
            (replicas[best], &candidates[best]);
        let mut record = replica.record();
        let connection = record.usable()?.clone();
        let (among, by_hash) = (candidates.len(), affinity.is_some());
        trace!(replica = %replica.address, work, among, by_hash, penalty, outstanding, ?lag, "chose a replica");
        record.calls.push((now, work));
        record.last_used = Some(now);
        Some(Lease { connection, replica: replica.clone(), call: (now, work) })
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { changes: self.members.lock().changed.subscribe(), at: Instant::now() }
    }

    /// Waits until the replicas have changed `since` then, or a timer has run out: one of theirs,
    /// or one of the call's own.
    pub async fn changed(&self, mut since: Checkpoint, timers: impl Iterator<Item = Instant>) {
        let next = {
            let members = self.members.lock();
            let theirs = members.replicas.iter().flat_map(|replica| replica.record().timers());
            theirs.chain([self.started + GRACE]).chain(timers).filter(|&at| at > since.at).min()
        };
        // The sender lives as long as the balancer does.
        match next {
            Some(next) => _ = timeout_at(next, since.changes.changed()).await,
            None => _ = since.changes.changed().await,
        }
    }

    /// Waits until a call should leave its replica: when the connection is lost, or is silent while
    /// another could take over. That must be one not yet tried, lest a bad link send the call to
    /// and fro for ever.
    pub async fn gone_silent(&self, lease: &Lease, tried: &Tried) -> Status {
        let except = [tried.all(), vec![lease.address()]].concat();
        while lease.connection.liveness_other_than(Liveness::Alive).await != Liveness::Lost {
            let checkpoint = self.checkpoint();
            if self.any(&except, |record| record.usable().is_some()) {
                break;
            }
            tokio::select! {
                () = self.changed(checkpoint, iter::empty()) => {}
                _ = lease.connection.liveness_other_than(Liveness::Silent) => {}
            }
        }
        Status::unavailable(NO_ANSWER)
    }

    /// Whether a replica has yet to fail a call that has been stuck `since` then, and soon can.
    pub fn has_untried(&self, tried: &Tried, since: Instant) -> bool {
        self.is_resolving()
            || self.any(&tried.all(), |record| match record.state {
                State::Idle | State::Connecting(_) => true,
                State::Ready(_) => record.backoff_is_short(),
                State::Silent(_) => false,
                State::Down { at, .. } => at < since && record.backoff_is_short(),
            })
    }

    /// Whether another replica seems to be in health, though it may be backing off, connecting, just
    /// cut off, or not found yet.
    pub fn has_healthy_other_than(&self, these: &[SocketAddr]) -> bool {
        self.is_resolving() || self.any(these, Record::seems_healthy)
    }

    /// Why no replica can be reached, if none can.
    pub fn outage(&self) -> Option<Error> {
        let members = self.members.lock();
        let why = |replica: &Arc<Replica>| match &replica.record().state {
            State::Down { why, .. } => Some(unreachable(replica.address, why)),
            State::Silent(_) => Some(unreachable(replica.address, NO_ANSWER)),
            State::Idle | State::Connecting(_) | State::Ready(_) => None,
        };
        let reasons: Vec<_> = members.replicas.iter().map(why).collect::<Option<_>>()?;
        reasons.into_iter().next().or(members.lookup_failure.clone().map(Error::Unavailable))
    }

    pub fn len(&self) -> usize {
        self.members.lock().replicas.len()
    }

    fn is_resolving(&self) -> bool {
        self.members.lock().unresolved > 0
    }

    fn any(&self, except: &[SocketAddr], holds: impl Fn(&Record) -> bool) -> bool {
        self.members.lock().wanted(except).any(|replica| holds(&replica.record()))
    }
}

pub(crate) fn unreachable(address: SocketAddr, why: &str) -> Error {
    Error::Unavailable(format!("cannot reach {address}: {why}"))
}

fn candidate(replica: &Replica, tried: &Tried) -> Option<Candidate> {
    let record = replica.record();
    let connecting_for = record.state.connecting_for();
    (record.usable().is_some() || connecting_for.is_some()).then(|| Candidate {
        address: replica.address,
        connecting_for,
        penalty: tried.failures(replica.address) + usize::from(record.has_declined_lately()),
        outstanding: record.calls.iter().map(|(_, work)| work).sum(),
        lag: record.lag(),
        last_used: record.last_used,
    })
}

impl Lease {
    pub fn address(&self) -> SocketAddr {
        self.replica.address
    }

    pub fn answered(self) {
        self.replica.record().answered(self.call.0.elapsed());
    }

    /// Makes the replica the last choice for a while, and gives its address.
    pub fn declined(self) -> SocketAddr {
        self.replica.record().declined();
        self.address()
    }

    /// Backs off from the replica, for as long as it `asked` if it did, and gives its address.
    pub fn failed(self, asked: Option<Duration>) -> SocketAddr {
        self.replica.record().back_off(asked);
        self.address()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let calls = &mut self.replica.record().calls;
        if let Some(position) = calls.iter().position(|&call| call == self.call) {
            calls.remove(position);
        }
        self.replica.changed.send_replace(());
    }
}

impl Tried {
    pub fn failures(&self, address: SocketAddr) -> usize {
        self.failed.iter().filter(|&&failed| failed == address).count()
    }

    fn all(&self) -> Vec<SocketAddr> {
        [&self.declined[..], &self.failed].concat()
    }
}
