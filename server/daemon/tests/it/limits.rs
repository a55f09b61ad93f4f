//! Overload: budgets, quotas, deadlines, and peers that are slow or too many.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread::sleep;
use std::time::Duration;

use paillierd_harness::{Ca, PATIENCE, Signal, wait_for, wait_until};
use paillierd_proto::DecryptRequest;
use prost::Message;
use rug::Integer;
use tonic::Code;

use crate::client::{Call, Client, DECRYPT, frame, prefix};
use crate::support::*;

#[test]
fn large_requests_wait_for_room_or_are_refused_while_small_ones_pass() {
    let server = server().set("--max-buffered-bytes", "1MiB").set("--max-waiting", "1").start();
    let [hog, patient, late] = [(); 3].map(|()| Client::connect(&server));
    let (request, plaintexts) = batch(300);
    let hoard = hog.hoard(HOARD + 1);
    await_metric(&server, BUFFERED, &[], HOARD);

    let waiting = patient.submit(&request);
    await_metric(&server, WAITING, &[], 1);
    refusal(late.decrypt(&request), Code::ResourceExhausted, "QUEUE_FULL");
    probe(&late).unwrap();
    probe(&patient).unwrap();
    await_metric(&server, BUFFERED, &[], HOARD);

    drop(hoard);
    assert_eq!(waiting.plaintexts().unwrap(), plaintexts);
    await_metric(&server, BUFFERED, &[], 0);
    await_metric(&server, WAITING, &[], 0);
}

#[test]
fn slow_uploads_hold_only_what_has_arrived() {
    let server = server().set("--max-buffered-bytes", "1MiB").set("--max-waiting", "0").start();
    let nodes = [(); 12].map(|()| Client::connect(&server));
    // Three of these, with their room to work in, would be over the budget.
    let (request, plaintexts) = batch(600);
    let mut start = frame(&request);
    let rest = start.split_off(5 + 30_000);
    let begin = |node: &Client| node.begin(DECRYPT, &[]).unwrap().send_part(start.clone());
    let uploads = nodes.each_ref().map(begin);
    await_metric(&server, BUFFERED, &[], 12 * 30_000);

    assert_eq!(Client::connect(&server).decrypt(&request).unwrap(), plaintexts);
    await_metric(&server, BUFFERED, &[], 12 * 30_000);
    let [first, ..] = uploads;
    assert_eq!(first.send(rest).plaintexts().unwrap(), plaintexts);
}

#[test]
fn uploads_that_together_exceed_the_budget_all_finish() {
    let server = server().set("--max-buffered-bytes", "512KiB").start();
    let client = Client::connect(&server);
    // Of full width, since short ciphertexts need more room than they announce.
    let plaintexts = vec![VECTOR.n() - 1; 300];
    let mut start = frame(&request(KEY, &vec![VECTOR.n() * &plaintexts[0] + 1; 300]));
    let rest = start.split_off(70_000);
    let calls = [(); 8].map(|()| client.begin(DECRYPT, &[]).unwrap().send_part(start.clone()));
    wait_until("a full budget", || server.metrics().sum(WAITING, &[]) > 0.0);
    // They may finish in any order, and an unread reply keeps its room.
    std::thread::scope(|scope| {
        for call in calls {
            scope.spawn(|| assert_eq!(call.send(rest.clone()).plaintexts().unwrap(), plaintexts));
        }
    });
}

#[test]
fn frozen_callers_cost_one_timeout_however_many_calls_they_have_queued() {
    let server = server().set("--max-buffered-bytes", "2MiB").set("--transfer-timeout", "3s");
    let server = server.set("--max-buffered-bytes-per-caller", "1MiB").start();
    let clients = [(); 2].map(|()| Client::connect(&server));
    // Each is too large for a caller's part to hold two.
    let calls = clients.each_ref().map(|client| [(); 10].map(|()| client.hoard(280 << 10)));
    for calls in calls {
        let mut codes = calls.map(|call| call.plaintexts().unwrap_err().code() as i32);
        codes.sort();
        // One that found room is timed out, and takes with it those that had not.
        assert_eq!(codes[0], Code::DeadlineExceeded as i32);
        assert_eq!(codes[5..], [Code::ResourceExhausted as i32; 5]);
    }
    await_metric(&server, BUFFERED, &[], 0);
}

#[test]
fn a_wait_for_room_is_not_held_against_the_sender() {
    let server = slow_server().set("--max-buffered-bytes", "1MiB");
    let server = server.set("--transfer-timeout", "2s").start();
    let [hog, patient] = [(); 2].map(|()| Client::connect(&server));
    let (request, plaintexts) = batch(300);
    let mut start = frame(&request);
    let rest = start.split_off(70_000);
    let work = hog.submit(&endless_request());
    wait_until("admission", || server.metrics().sum(QUEUED, &[]) > 0.0);
    let waiting = patient.begin(DECRYPT, &[]).unwrap().send_part(start);
    await_metric(&server, WAITING, &[], 1);
    sleep(Duration::from_millis(2100));
    drop(work);
    await_metric(&server, WAITING, &[], 0);
    assert_eq!(waiting.send(rest).plaintexts().unwrap(), plaintexts);
}

#[test]
fn a_request_over_a_whole_budget_runs_alone() {
    let server = server().set("--max-buffered-bytes", "1KiB").set("--max-queued", "1").start();
    let (request, plaintexts) = batch(50);
    assert_eq!(Client::connect(&server).decrypt(&request).unwrap(), plaintexts);
}

#[test]
fn a_burst_of_cancelled_calls_does_not_cost_the_connection() {
    let server = server().start();
    let client = Client::connect(&server);
    server.signal(Signal::STOP);
    for _ in 0..150 {
        let _cancelled = client.stall(1000);
        // The client never sends a call that is cancelled before its turn.
        sleep(Duration::from_millis(2));
    }
    server.signal(Signal::CONT);
    probe(&client).unwrap();
}

#[test]
fn an_identity_has_one_quota_over_all_its_connections() {
    let ca = Ca::generate();
    let server = server().tls(&ca).set("--allow", "*=hog,*=neighbour");
    let server = server.set("--max-buffered-bytes-per-caller", "1MiB");
    let server = server.set("--max-waiting-per-caller", "0").start();
    let [hog, twin, neighbour] =
        ["hog", "hog", "neighbour"].map(|n| Client::named(&server, &ca, n));
    let _hoard = hog.hoard(HOARD + 1);
    await_metric(&server, BUFFERED, &[], HOARD);

    let (large, plaintexts) = batch(300);
    refusal(twin.decrypt(&large), Code::ResourceExhausted, "QUOTA_FULL");
    // This request is small, but its reply would not be.
    let ones = request(KEY, &vec![Integer::from(1); 1000]);
    refusal(twin.decrypt(&ones), Code::ResourceExhausted, "QUOTA_FULL");
    assert_eq!(neighbour.decrypt(&large).unwrap(), plaintexts);
}

#[test]
fn queued_work_is_bounded_and_a_small_request_passes_it() {
    let server = slow_server().set("--max-queued", "70000");
    let server = server.set("--max-queued-per-caller", "40000").start();
    let [first, second, third] = [(); 3].map(|()| Client::connect(&server));
    let queued = || server.metrics().sum(QUEUED, &[]) as usize;

    let work = first.submit(&endless_request());
    wait_until("admission", || queued() > 0);
    refusal(first.decrypt(&endless_request()), Code::ResourceExhausted, "QUOTA_FULL");
    let _more = second.submit(&endless_request());
    wait_until("admission", || queued() > ENDLESS);
    refusal(third.decrypt(&endless_request()), Code::ResourceExhausted, "QUEUE_FULL");
    probe(&third).unwrap();
    assert_eq!(server.decryptions(), 3);

    // One caller cancels its call, and the other vanishes.
    drop((work, second));
    await_metric(&server, "paillierd_requests_total", &[("code", "CANCELLED")], 2);
    await_metric(&server, QUEUED, &[], 0);
    await_metric(&server, BUFFERED, &[], 0);
}

#[test]
fn a_deadline_takes_the_work_off_the_workers() {
    for (longest, headers) in [("1h", &[("grpc-timeout", "500m")][..]), ("500ms", &[])] {
        let server = slow_server().set("--request-timeout", longest).start();
        let client = Client::connect(&server);
        let call = client.begin(DECRYPT, headers).unwrap().send(frame(&endless_request()));
        refusal(call.plaintexts(), Code::DeadlineExceeded, "DEADLINE_EXCEEDED");
        await_metric(&server, QUEUED, &[], 0);
    }
}

#[test]
fn a_slow_sender_is_refused() {
    let server = server().set("--transfer-timeout", "200ms").start();
    let client = Client::connect(&server);
    for call in [client.begin(DECRYPT, &[]).unwrap(), client.stall(1 << 20).send_part("some")] {
        refusal(call.plaintexts(), Code::DeadlineExceeded, "SLOW_SENDER");
    }
    await_metric(&server, BUFFERED, &[], 0);
}

#[test]
fn a_caller_that_does_not_read_loses_its_connection_and_its_waiting_calls() {
    let ca = Ca::generate();
    let server = server().tls(&ca).set("--allow", "*=node").set("--transfer-timeout", "3s");
    let server = server.set("--max-buffered-bytes-per-caller", "1MiB").start();
    let [client, twin] = [(); 2].map(|()| Client::named(&server, &ca, "node"));
    let request = DecryptRequest { plaintext_bits: 2, ..request(KEY, &vec![1.into(); 2000]) };
    assert!(request.encoded_len() < 10_000, "it must arrive in one piece");
    let _unread = client.submit(&request);
    wait_until("its room", || server.metrics().sum(BUFFERED, &[]) > 1e6);
    refusal(twin.decrypt(&batch(300).0), Code::ResourceExhausted, "QUOTA_FULL");
    wait_until("the connection to close", || client.is_closed());
    server.await_log("does not read its reply");
    await_metric(&server, BUFFERED, &[], 0);
}

#[test]
fn connections_and_streams_are_limited() {
    let ca = Ca::generate();
    let server = server().tls(&ca).set("--allow", "*=a,*=b,*=c").set("--max-streams", "7");
    let server = server.set("--max-connections", "2");
    let server = server.set("--max-connections-per-caller", "1").start();
    let connect = |name| {
        let client = Client::named(&server, &ca, name);
        probe(&client).map(|()| client.max_streams()).map(|streams| (streams, client))
    };
    let refused = |name| {
        let outcome = connect(name).map(|_| ());
        refusal(outcome, Code::ResourceExhausted, "TOO_MANY_CONNECTIONS").message().to_owned()
    };
    let (streams, a) = connect("a").unwrap();
    assert_eq!(streams, 7);
    assert_contains(refused("a"), "1 connections for one caller");
    let _b = connect("b").unwrap();
    assert_contains(refused("c"), "2 connections for the server");
    drop(a);
    wait_until("a free connection", || connect("c").is_ok());
}

#[test]
fn open_calls_are_limited_even_if_they_announce_nothing() {
    let server = server().set("--max-calls", "3").set("--max-calls-per-caller", "2").start();
    let [first, second] = [(); 2].map(|()| Client::connect(&server));
    // A probe may take the last connection from under a call, so go on until one is refused itself.
    let fill = |client: &Client, open: &dyn Fn() -> Call, reason| {
        let mut calls = Vec::new();
        let status = wait_for("a refusal", || {
            calls.push(open());
            probe(client).err()
        });
        refusal(Err::<(), _>(status), Code::ResourceExhausted, reason);
        calls
    };
    let watch = || first.begin("grpc.health.v1.Health/Watch", &[]).unwrap().send(prefix(0));
    let watches = fill(&first, &watch, "QUOTA_FULL");
    let _silent = fill(&second, &|| second.begin(DECRYPT, &[]).unwrap(), "QUEUE_FULL");
    drop(watches);
    wait_until("room", || probe(&first).is_ok());
}

#[test]
fn silent_peers_are_dropped() {
    let ca = Ca::generate();
    let with_tls = server().tls(&ca).set("--handshake-timeout", "100ms").start();
    let without = server().set("--handshake-timeout", "100ms").start();
    for server in [with_tls, without] {
        let mut socket = TcpStream::connect(server.addr).unwrap();
        socket.set_read_timeout(Some(PATIENCE / 2)).unwrap();
        socket.read_to_end(&mut Vec::new()).unwrap();
        await_metric(&server, "paillierd_connections", &[], 0);
    }
}

#[test]
fn unfinished_handshakes_go_oldest_first_and_keep_nobody_out() {
    let ca = Ca::generate();
    for tls in [true, false] {
        let server = if tls { server().tls(&ca).set("--allow", "*=node") } else { server() };
        let server = server.set("--max-connections", "1").set("--handshake-timeout", "1h").start();
        let mut sockets: Vec<_> =
            (0..70).map(|_| TcpStream::connect(server.addr).unwrap()).collect();
        sockets[69].write_all(if tls { b"\x16\x03\x01" } else { b"PRI" }).unwrap();
        let node = if tls { Client::named(&server, &ca, "node") } else { Client::connect(&server) };
        probe(&node).unwrap();

        await_metric(&server, "paillierd_connections", &[], 64);
        await_metric(&server, "paillierd_refusals_total", &[("cause", "handshake_failed")], 7);
        for socket in &mut sockets[..7] {
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            assert_eq!(socket.read(&mut [0]).unwrap(), 0);
        }
    }
}

const HOARD: usize = 900 << 10;

const BUFFERED: &str = "paillierd_buffered_bytes";
const QUEUED: &str = "paillierd_queued_ciphertexts";
const WAITING: &str = "paillierd_waiting_requests";
