//! Slow links and sick replicas, one trouble at a time.

use std::time::Duration;

use paillierd_client::{Bytes, Client, Error, Hint, Key};
use paillierd_harness::{BlackHole, Ca, PATIENCE, Server, Signal, Uplink};

use crate::support::{FAST, Files, address, check, key_at, kill, refusals, start, with_another_g};
use crate::{KEY, patient, unmasked};

#[tokio::test]
async fn a_frozen_replica_loses_its_calls_and_gets_none_until_it_thaws() {
    let [frozen, live] = [(); 2].map(|()| Server::with_vectors(&[KEY]));
    let link = Uplink::new(FAST);
    let key = key_at(&[link.to(frozen.addr), live.addr], patient()).await;
    work_until_it_gets_some(&key, &frozen).await;

    frozen.signal(Signal::STOP);
    let before = link.carried();
    work_until("the frozen replica is sent a call", &key, 600, || {
        link.carried() >= before + 10_000
    })
    .await;
    let before = link.carried();
    for _ in 0..3 {
        check(&key, 600).await;
    }
    assert!(link.carried() < before + 1000, "it was sent more than pings");

    frozen.signal(Signal::CONT);
    work_until_it_gets_some(&key, &frozen).await;
}

#[tokio::test]
async fn a_replica_that_is_not_connected_gets_no_work() {
    let [mute, live] = [(); 2].map(|()| Server::with_vectors(&[KEY]));
    // Its kernel still accepts connections.
    mute.signal(Signal::STOP);
    let (hole, link, mut options) = (BlackHole::open(), Uplink::new(FAST), patient());
    (options.connect_for, options.retry_for) = (Duration::ZERO, Duration::ZERO);
    let key = key_at(&[hole.addr, link.to(mute.addr), live.addr], options).await;
    for _ in 0..3 {
        check(&key, 600).await;
    }
    assert!(link.carried() < 1000, "it was sent more than greetings");
}

#[tokio::test]
async fn chunks_follow_the_link_and_little_is_sent_twice() {
    let servers = [(); 4].map(|()| Server::with_vectors(&[KEY]));
    let link = Uplink::new(125_000);
    let key = key_at(&servers.each_ref().map(|server| link.to(server.addr)), patient()).await;
    let largest_chunk = async |count: i32| {
        let [ciphertexts, residues] = unmasked(key.public(), -count..0);
        let (mut decryption, mut chunks) = (key.decrypt_iter(&ciphertexts), Vec::new());
        while let Some(chunk) = decryption.next().await.unwrap() {
            chunks.push(chunk);
        }
        assert!(chunks.concat() == residues);
        chunks.iter().map(Vec::len).max().unwrap()
    };
    assert!(largest_chunk(2000).await <= 512);
    assert!(link.carried() < 2000 * 256 * 12 / 10, "{}", link.carried());

    link.set_rate(FAST);
    let growth = async { while largest_chunk(4000).await <= 512 {} };
    tokio::time::timeout(PATIENCE, growth).await.expect("chunks grow with the link");
}

#[tokio::test]
async fn a_server_that_runs_out_of_patience_is_sent_less() {
    let meet = async |flag, cause| {
        let server = Server::builder().vector(KEY).set(flag, "400ms").start();
        let link = Uplink::new(100_000);
        check(&key_at(&[link.to(server.addr)], patient()).await, 256).await;
        assert!(refusals(&server, cause) > 0.0, "{flag}");
    };
    tokio::join!(
        meet("--transfer-timeout", "slow_sender"),
        meet("--request-timeout", "deadline_exceeded")
    );
}

#[tokio::test]
async fn a_batch_that_the_link_cannot_carry_in_time_is_given_up() {
    let server = Server::builder().vector(KEY).set("--transfer-timeout", "400ms").start();
    let (link, mut options) = (Uplink::new(100_000), patient());
    options.retry_for = Duration::ZERO;
    let key = key_at(&[link.to(server.addr)], options).await;
    let error = key.decrypt_batch(&vec![Bytes::from(vec![1; 256]); 2048], 0).await.unwrap_err();
    assert!(matches!(&error, Error::Unavailable(why) if why.contains("400ms")), "{error}");
}

#[tokio::test]
async fn a_rule_need_have_reached_only_one_replica() {
    let ca = Ca::generate();
    let allowing = |who| Server::builder().vector(KEY).tls(&ca).set("--allow", who).start();
    let [behind, mut ahead] = ["*=other", "*=node"].map(allowing);
    let (files, hole) = (Files::new(&ca), BlackHole::open());
    let mut options = files.options();
    (options.retry_for, options.timeout) = (Duration::MAX, Some(PATIENCE));
    let key = key_at(&[behind.addr, ahead.addr], options.clone()).await;
    work_until("one replica refuses", &key, 600, || refusals(&behind, "permission_denied") > 0.0)
        .await;

    // Replicas that are gone do not hold up a real refusal.
    kill(&mut ahead);
    let key = key_at(&[behind.addr, ahead.addr, hole.addr], options).await;
    assert!(matches!(key.decrypt(&[1.into()]).await, Err(Error::PermissionDenied(_))));
}

#[tokio::test]
async fn a_refusal_waits_for_a_replica_that_has_just_been_cut_off() {
    let (wrong, link) = (Server::with_vectors(&["phe-2048"]), Uplink::new(FAST));
    let right = Server::with_vectors(&[KEY]);
    let key = key_at(&[wrong.addr, link.to(right.addr)], patient()).await;
    right.signal(Signal::STOP);
    // The second cut breaks the attempt to connect again.
    let flicker = async {
        for _ in 0..2 {
            link.cut();
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        right.signal(Signal::CONT);
    };
    tokio::join!(check(&key, 2), flicker);
}

#[tokio::test]
async fn the_same_n_with_another_g_is_the_wrong_key() {
    let [mut changing, right] = [11, 12].map(|host| start(address(host)));
    let pinned = key_at(&[changing.addr], patient()).await;
    let balanced = key_at(&[changing.addr, right.addr], patient()).await;
    check(&pinned, 2).await;

    kill(&mut changing);
    let changed = with_another_g().set("--listen", changing.addr.to_string()).start();
    let error = pinned.decrypt(&[pinned.public().g().clone()]).await.unwrap_err();
    assert!(matches!(&error, Error::WrongKey(why) if why.contains("another g")), "{error}");
    work_until_it_gets_some(&balanced, &changed).await;
}

#[tokio::test]
async fn a_replica_that_has_returned_is_tried_before_a_call_gives_up() {
    let mut server = start(address(13));
    let mut options = patient();
    options.retry_for = Duration::ZERO;
    let client = Client::connect(&server.endpoint(), options).await.unwrap();
    client.keys().await.unwrap();
    kill(&mut server);
    for _ in 0..3 {
        assert!(matches!(client.keys().await, Err(Error::Unavailable(_))));
    }
    let returned = start(server.addr);
    returned.signal(Signal::STOP);
    let answer_late = async {
        tokio::time::sleep(Duration::from_millis(100)).await;
        returned.signal(Signal::CONT);
    };
    tokio::join!(client.keys(), answer_late).0.unwrap();
}

async fn work_until_it_gets_some(key: &Key, server: &Server) {
    let (key, before) = (key.with_hint(Hint::Off), server.decryptions());
    work_until("the replica gets work", &key, 8, || server.decryptions() > before).await;
}

/// Decrypts `count` ciphertexts at a time, and fails if the `goal` does not come about.
async fn work_until(goal: &str, key: &Key, count: i32, is_reached: impl Fn() -> bool) {
    let work = async {
        while !is_reached() {
            check(key, count).await;
        }
    };
    tokio::time::timeout(PATIENCE, work).await.expect(goal);
}
