use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{fs, io};

use paillierd_client::{Client, Error, Hint, Key};
use paillierd_harness::{PATIENCE, Server, Signal, Vector, wait_until};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use crate::support::{address, kill, start};
use crate::{KEY, patient, unmasked};

#[test]
fn no_call_fails_while_replicas_come_and_go() {
    let [mut killed, mut terminated, survivor] = [1, 2, 3].map(|host| start(address(host)));
    let dns = Dns::default();
    dns.set(&[&killed, &terminated, &survivor]);
    let load = Load::start(&dns);
    [&killed, &terminated, &survivor].into_iter().for_each(wait_for_work);

    // As in a cluster, the name still gives a replica's address for a while after it has gone.
    kill(&mut killed);
    load.wait_for_rounds(10);
    assert!(terminated.terminate().success());
    load.wait_for_rounds(10);

    let added = start(address(4));
    dns.set(&[&killed, &terminated, &survivor, &added]);
    let lookups = dns.lookups.load(Relaxed);
    wait_for_work(&added);
    assert!(dns.lookups.load(Relaxed) - lookups < 5, "lookups are two seconds apart");

    let mut replicas = [start(killed.addr), survivor, added];
    for replica in &mut replicas {
        assert!(replica.terminate().success());
        *replica = start(replica.addr);
        wait_for_work(replica);
    }
    load.finish();
}

#[test]
fn a_call_waits_for_the_only_replica_to_return() {
    let mut server = start(address(5));
    let dns = Dns::default();
    dns.set(&[&server]);
    let load = Load::start(&dns);
    wait_for_work(&server);

    // A headless Service with no ready pod has no addresses.
    dns.set(&[]);
    let lookups = dns.lookups.load(Relaxed);
    kill(&mut server);
    wait_until("a failed lookup", || dns.lookups.load(Relaxed) > lookups);
    let successor = start(address(6));
    dns.set(&[&successor]);
    wait_for_work(&successor);
    load.finish();
}

#[test]
fn a_slow_replica_gets_less() {
    let [slow, fast] = [(); 2].map(|()| Server::with_vectors(&[KEY]));
    let dns = Dns::default();
    dns.set(&[&slow, &fast]);
    let runtime = Runtime::new().unwrap();
    let key = runtime.block_on(dns.key()).with_hint(Hint::Off);
    let [ciphertexts, residues] = unmasked(key.public(), 0..4);

    // Frozen, it is slower than the other on any machine. Taking turns would trap every caller.
    slow.signal(Signal::STOP);
    let (callers, calls, started) = (6, 100, Arc::new(AtomicUsize::new(0)));
    let caller = |_| {
        let (key, started) = (key.clone(), started.clone());
        let (ciphertexts, residues) = (ciphertexts.clone(), residues.clone());
        runtime.spawn(async move {
            while started.fetch_add(1, Relaxed) < calls {
                assert_eq!(key.decrypt(&ciphertexts).await.unwrap(), residues);
            }
        })
    };
    let callers: Vec<_> = (0..callers).map(caller).collect();
    wait_until("the last call", || started.load(Relaxed) > calls);
    slow.signal(Signal::CONT);
    callers.into_iter().for_each(|caller| runtime.block_on(caller).unwrap());

    // It was never given more than the other had outstanding: half of the callers.
    assert!(fast.decryptions() >= 4 * (100 - 3), "{}", fast.decryptions());
}

#[test]
fn connections_that_age_out_lose_no_call() {
    let server = Server::builder().vector(KEY).set("--max-connection-age", "100ms").start();
    let dns = Dns::default();
    dns.set(&[&server]);
    let load = Load::start(&dns);
    wait_until("many connection ages", || dns.lookups.load(Relaxed) >= 2);
    load.wait_for_rounds(10);
    load.finish();
}

#[tokio::test]
async fn a_full_queue_is_waited_out() {
    let server = Server::builder().vector(KEY);
    let limits = ["--max-ciphertexts", "--max-queued", "--max-queued-per-caller"];
    let server = limits.iter().fold(server, |server, flag| server.set(flag, "512")).start();
    let key = crate::connect(&server, KEY).await.with_hint(Hint::Off);
    let [ciphertexts, residues] = unmasked(key.public(), 0..1536);
    assert_eq!(key.decrypt(&ciphertexts).await.unwrap(), residues);
    assert!(server.metrics().sum("paillierd_refusals_total", &[]) > 0.0);
}

#[tokio::test]
async fn replicas_with_another_key_under_the_name_are_passed_over() {
    let [right, changing] =
        [(); 2].map(|()| Server::builder().vector(KEY).set("--reload-interval", "50ms").start());
    let empty = Server::with_vectors(&["fate-1024"]);
    let list = [&right, &changing, &empty].map(Server::endpoint).join(",");
    let key = Client::connect(&list, patient()).await.unwrap().key(KEY).await.unwrap();
    let pinned = crate::connect(&changing, KEY).await;

    let file = format!("{KEY}.key");
    Vector::named("fate-1024").import(&empty.keys().join("next"), KEY);
    fs::rename(empty.keys().join("next").join(&file), changing.keys().join(&file)).unwrap();
    let reloaded = async { while pinned.decrypt(&[1.into()]).await.is_ok() {} };
    tokio::time::timeout(PATIENCE, reloaded).await.expect("the key is replaced");
    assert!(matches!(pinned.decrypt(&[1.into()]).await, Err(Error::WrongKey(_))));

    let [ciphertexts, residues] = unmasked(key.public(), 1..3);
    for _ in 0..6 {
        assert_eq!(key.decrypt(&ciphertexts).await.unwrap(), residues);
    }
    assert_eq!(right.decryptions(), 12);
}

fn wait_for_work(server: &Server) {
    let before = server.decryptions();
    wait_until("a replica to get work", || server.decryptions() > before);
}

/// Stands in for the name of a headless Service.
#[derive(Clone, Default)]
struct Dns {
    addresses: Arc<Mutex<Vec<SocketAddr>>>,
    lookups: Arc<AtomicUsize>,
}

impl Dns {
    fn set(&self, servers: &[&Server]) {
        *self.addresses.lock().unwrap() = servers.iter().map(|server| server.addr).collect();
    }

    async fn key(&self) -> Key {
        let (dns, mut options) = (self.clone(), patient());
        options.resolver = Arc::new(move |_, _| {
            dns.lookups.fetch_add(1, Relaxed);
            let addresses = dns.addresses.lock().unwrap().clone();
            if addresses.is_empty() { Err(io::ErrorKind::NotFound.into()) } else { Ok(addresses) }
        });
        Client::connect("paillierd.test:50051", options).await.unwrap().key(KEY).await.unwrap()
    }
}

/// One client that decrypts without pause, in short calls and in long ones of several chunks, and
/// checks every plaintext.
struct Load {
    runtime: Runtime,
    callers: Vec<JoinHandle<()>>,
    rounds: Arc<AtomicUsize>,
    stop: Arc<AtomicBool>,
}

impl Load {
    fn start(dns: &Dns) -> Self {
        let runtime = Runtime::new().unwrap();
        let key = runtime.block_on(dns.key());
        let (rounds, stop) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicBool::new(false)));
        let caller = |count: usize| {
            let (key, rounds, stop) = (key.clone(), rounds.clone(), stop.clone());
            runtime.spawn(async move {
                while !stop.load(Relaxed) {
                    let first = rounds.load(Relaxed) << 16;
                    let [ciphertexts, residues] = unmasked(key.public(), first..first + count);
                    assert!(key.decrypt(&ciphertexts).await.unwrap() == residues);
                    rounds.fetch_add(1, Relaxed);
                }
            })
        };
        let callers = [1, 7, 100, 5000].map(caller).into();
        Self { runtime, callers, rounds, stop }
    }

    fn wait_for_rounds(&self, count: usize) {
        let target = self.rounds.load(Relaxed) + count;
        let has_failed = || self.callers.iter().any(JoinHandle::is_finished);
        wait_until("more calls", || has_failed() || self.rounds.load(Relaxed) >= target);
        assert!(!has_failed(), "a call failed");
    }

    fn finish(self) {
        self.stop.store(true, Relaxed);
        for caller in self.callers {
            self.runtime.block_on(caller).expect("a call failed");
        }
    }
}
