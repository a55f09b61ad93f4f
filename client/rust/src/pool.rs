//! The replicas behind a list of endpoints: finding them, and choosing one for each call.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use paillierd_proto::decryptor_client::DecryptorClient;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{Instant, sleep};
use tonic::transport::Channel;

use crate::Resolver;
use crate::endpoint::Endpoint;

pub(crate) type Stub = DecryptorClient<Channel>;

pub(crate) struct Pool {
    state: Shared,
    /// One task for each endpoint, which dropping the pool ends.
    _watchers: JoinSet<()>,
}

/// The right to make one call to a replica. Its work counts as outstanding until this is dropped.
pub(crate) struct Lease {
    pub address: SocketAddr,
    pub stub: Stub,
    id: u64,
    work: usize,
    state: Shared,
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// The one used longest ago comes first, so that ties go round.
    replicas: Vec<Replica>,
    next_id: u64,
    /// The endpoints whose first lookup is still under way.
    pending: Vec<usize>,
    lookup_failure: Option<String>,
}

struct Replica {
    id: u64,
    /// Its endpoint's position in the caller's list.
    endpoint: usize,
    address: SocketAddr,
    channel: Channel,
    /// In ciphertexts.
    outstanding: usize,
    /// A failed replica has no work outstanding, and would attract every call if it did not rest.
    rests_until: Instant,
    next_rest: Duration,
}

impl Pool {
    /// Looks every endpoint up now, and again for as long as the pool lives.
    pub fn start(endpoints: Vec<Endpoint>, resolver: &Resolver) -> Self {
        let (state, mut watchers) = (Shared::default(), JoinSet::new());
        state.lock().pending.extend(0..endpoints.len());
        for (index, endpoint) in endpoints.into_iter().enumerate() {
            watchers.spawn(watch(state.clone(), index, endpoint, resolver.clone()));
        }
        Self { state, _watchers: watchers }
    }

    /// Leases the replica with the least work outstanding, of those not resting or in `except`.
    pub fn lease(&self, work: usize, except: &[SocketAddr]) -> Option<Lease> {
        let (now, replicas) = (Instant::now(), &mut self.state.lock().replicas);
        let usable = |r: &Replica| r.rests_until <= now && !except.contains(&r.address);
        let candidates = (0..replicas.len()).filter(|&i| usable(&replicas[i]));
        let mut replica = replicas.remove(candidates.min_by_key(|&i| replicas[i].outstanding)?);
        replica.outstanding += work;
        let stub =
            DecryptorClient::new(replica.channel.clone()).max_decoding_message_size(MAX_REPLY);
        let (address, id) = (replica.address, replica.id);
        replicas.push(replica);
        Some(Lease { address, stub, id, work, state: self.state.clone() })
    }

    pub fn len(&self) -> usize {
        self.state.lock().replicas.len()
    }

    /// Whether any replica is not among these, or may be once every endpoint has been looked up.
    pub fn has_other_than(&self, addresses: &[SocketAddr]) -> bool {
        let State { pending, replicas, .. } = &*self.state.lock();
        !pending.is_empty() || replicas.iter().any(|replica| !addresses.contains(&replica.address))
    }

    /// Why the latest lookup that failed did so.
    pub fn lookup_failure(&self) -> Option<String> {
        self.state.lock().lookup_failure.clone()
    }
}

impl Lease {
    pub fn succeeded(&self) {
        self.update(|replica| replica.next_rest = FIRST_REST);
    }

    /// Rests the replica for as long as it asked, or else for twice as long as last time. Jitter
    /// keeps many clients from coming back at once.
    pub fn failed(&self, asked: Option<Duration>) {
        self.update(|replica| {
            let now = Instant::now();
            let rest =
                asked.map_or(replica.next_rest, |asked| asked.clamp(FIRST_REST, LONGEST_ASKED));
            // Calls that fail together count once.
            if replica.rests_until <= now {
                replica.next_rest = (replica.next_rest * 2).min(LONGEST_REST);
            }
            let jittered = rest.mul_f64(1.0 + fastrand::f64() / 2.0);
            replica.rests_until = replica.rests_until.max(now + jittered);
        });
    }

    fn update(&self, change: impl FnOnce(&mut Replica)) {
        if let Some(replica) = self.state.lock().replicas.iter_mut().find(|r| r.id == self.id) {
            change(replica);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.update(|replica| replica.outstanding -= self.work);
    }
}

/// Keeps one endpoint's replicas current. A failed lookup leaves them as they were.
async fn watch(state: Shared, index: usize, endpoint: Endpoint, resolver: Resolver) {
    loop {
        let (host, port, resolver) = (endpoint.host.clone(), endpoint.port, resolver.clone());
        let found = spawn_blocking(move || resolver(&host, port)).await;
        let failure = match found.unwrap_or_else(|panic| Err(panic.into())) {
            Ok(found) if found.is_empty() => Some("it has no addresses".to_owned()),
            Ok(found) => state.lock().replace(index, &endpoint, found).err().map(|e| e.to_string()),
            Err(error) => Some(error.to_string()),
        };
        if let Some(why) = &failure {
            state.lock().lookup_failure = Some(format!("cannot resolve {}: {why}", endpoint.host));
        }
        state.lock().pending.retain(|&pending| pending != index);
        sleep(if failure.is_some() { LOOKUP_INTERVAL / 4 } else { LOOKUP_INTERVAL }).await;
    }
}

impl State {
    /// Calls in flight to a replica that goes still finish: they hold its channel.
    fn replace(
        &mut self,
        index: usize,
        endpoint: &Endpoint,
        addresses: Vec<SocketAddr>,
    ) -> Result<(), tonic::transport::Error> {
        self.replicas.retain(|r| r.endpoint != index || addresses.contains(&r.address));
        for address in addresses {
            if self.replicas.iter().any(|r| r.endpoint == index && r.address == address) {
                continue;
            }
            self.next_id += 1;
            let replica = Replica {
                id: self.next_id,
                endpoint: index,
                address,
                channel: endpoint.channel(address)?,
                outstanding: 0,
                rests_until: Instant::now(),
                next_rest: FIRST_REST,
            };
            // At random, so that clients which start together do not all pick the same replica.
            self.replicas.insert(fastrand::usize(..=self.replicas.len()), replica);
        }
        Ok(())
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

const LOOKUP_INTERVAL: Duration = Duration::from_secs(2);
const FIRST_REST: Duration = Duration::from_millis(10);
const LONGEST_REST: Duration = Duration::from_secs(1);
const LONGEST_ASKED: Duration = Duration::from_secs(3600);
const MAX_REPLY: usize = 256 << 20;
