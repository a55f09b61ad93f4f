//! The process from start to end: probes, metrics, ageing connections, and signals.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use paillierd_harness::{Server, Signal, wait_until};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::client::{Call, Client, frame};
use crate::support::*;

#[test]
fn known_series_start_at_zero() {
    let server = server().set("--backend", "portable").start();
    let metrics = server.metrics();
    for (name, labels, value) in [
        ("decryptions_total", &[("key", KEY), ("backend", "portable")][..], 0),
        ("requests_total", &[("method", "Decrypt"), ("code", "INTERNAL")], 0),
        ("refusals_total", &[("cause", "queue_full")], 0),
        ("request_duration_seconds_bucket", &[("method", "Decrypt"), ("le", "0.05")], 0),
        ("audit_failures_total", &[], 0),
        ("reload_failing", &[("source", "tls")], 0),
        ("connections", &[], 0),
        ("ready", &[], 1),
        ("build_info", &[("version", env!("CARGO_PKG_VERSION"))], 1),
        ("key_info", &[("key", KEY), ("bits", "1024"), ("backend", "portable")], 1),
    ] {
        assert_eq!(metrics.sum(&format!("paillierd_{name}"), labels), f64::from(value), "{name}");
    }
    assert!(!metrics.0.contains("quantile"), "a histogram has no buckets");

    probe(&Client::connect(&server)).unwrap();
    assert_eq!(server.metrics().sum("paillierd_request_duration_seconds_count", &[]), 1.0);
    assert_eq!(server.metrics().sum("paillierd_requests_total", &[("code", "OK")]), 1.0);
    assert_eq!(server.get("/absent").0, 404);
}

#[test]
fn an_aged_connection_is_sent_away_and_finishes_its_calls() {
    let server = server().set("--max-connection-age", "4s").start();
    let (start, client) = (Instant::now(), Client::connect(&server));
    let call = client.stall(frame(&batch(2).0).len() - 5);
    wait_until("GOAWAY", || client.was_told_to_go_away());
    assert!(start.elapsed() >= Duration::from_millis(3600), "it was sent away young");
    finish(call);
    wait_until("the connection to close", || client.is_closed());
}

#[test]
fn a_finished_connection_is_not_reset_while_the_peer_still_writes() {
    const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
    const GOAWAY: &[u8] = b"\0\0\x08\x07\0\0\0\0\0\0\0\0\0\0\0\0\0";
    const WINDOW_UPDATE: &[u8] = b"\0\0\x04\x08\0\0\0\0\0\0\0\0\x01";
    let server = server().start();
    let (start, mut socket) = (Instant::now(), TcpStream::connect(server.addr).unwrap());
    socket.write_all(&[PREFACE, GOAWAY].concat()).unwrap();
    socket.read_to_end(&mut Vec::new()).unwrap();
    wait_until("the reset", || socket.write_all(WINDOW_UPDATE).is_err());
    // Load can only make it later.
    assert!(start.elapsed() >= Duration::from_secs(3), "reset after {:?}", start.elapsed());
}

#[test]
fn a_connection_is_idle_only_without_calls() {
    let server = server().set("--idle-timeout", "2s").start();
    let busy = Client::connect(&server);
    let call = begin(&server, &busy);
    let idle = Client::connect(&server);
    wait_until("the idle connection to close", || idle.is_closed());
    assert!(!busy.was_told_to_go_away());
    finish(call);
}

#[test]
fn sigterm_answers_what_was_admitted_and_exits_0() {
    let mut server = server().set("--drain-timeout", "1h").start();
    let client = Client::connect(&server);
    let call = begin(&server, &client);
    server.signal(Signal::TERM);
    wait_until("GOAWAY", || client.was_told_to_go_away());
    assert_eq!(server.get("/readyz"), (503, "shutting down\n".into()));
    finish(call);
    assert!(server.wait().success());
    assert_contains(server.log(), "drained");
}

#[test]
fn during_the_shutdown_delay_the_server_is_unready_and_still_serves() {
    let mut server = server().set("--shutdown-delay", "1h").start();
    assert_eq!(server.get("/readyz").0, 200);
    assert_eq!(health(&server), ServingStatus::Serving);
    server.signal(Signal::TERM);
    wait_until("unreadiness", || server.get("/readyz").0 == 503);
    assert_eq!(health(&server), ServingStatus::NotServing);
    assert_eq!(server.get("/healthz").0, 200);
    probe(&Client::connect(&server)).unwrap();
    assert!(server.terminate().success(), "a second signal skips the delay");
}

#[test]
fn the_drain_has_a_time_limit() {
    let mut server = slow_server().set("--drain-timeout", "200ms").start();
    let client = Client::connect(&server);
    let call = client.submit(&endless_request());
    wait_until("admission", || server.metrics().sum("paillierd_queued_ciphertexts", &[]) > 0.0);
    assert!(server.terminate().success());
    call.plaintexts().unwrap_err();
    assert_eq!(json_lines(&server.stdout())[0]["outcome"], "CANCELLED");
}

/// A call that the server has admitted, and that lasts until [`finish`].
fn begin(server: &Server, client: &Client) -> Call {
    let call = client.stall(frame(&batch(2).0).len() - 5);
    wait_until("admission", || server.metrics().sum("paillierd_buffered_bytes", &[]) > 0.0);
    call
}

fn finish(call: Call) {
    let (request, plaintexts) = batch(2);
    assert_eq!(call.send(frame(&request).split_off(5)).plaintexts().unwrap(), plaintexts);
}

pub fn health(server: &Server) -> ServingStatus {
    let [whole, decryptor] = ["", "paillierd.v1.Decryptor"].map(|service| {
        let request = HealthCheckRequest { service: service.into() };
        let reply = Client::connect(server).call("grpc.health.v1.Health/Check", &request);
        HealthCheckResponse::status(&reply.unwrap())
    });
    assert_eq!(whole, decryptor);
    whole
}
