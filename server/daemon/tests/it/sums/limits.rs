use paillierd_harness::{Ca, Signal, wait_until};
use paillierd_proto::{ApproveSumRequest, ApproveSumResponse, Piece};
use tonic::Code::{DeadlineExceeded, FailedPrecondition, NotFound, OutOfRange, ResourceExhausted};
use tonic_types::StatusExt;

use super::parties::*;
use crate::client::{Client, frame, prefix};
use crate::support::{assert_contains, await_metric, refusal};

/// Their 64 MiB are twice what one request may hold.
#[test]
fn a_thousand_contributors_fit_the_default_limits() {
    let builder = server();
    write_roster(&builder.keys(), roster(0..1000));
    let server = builder.start();
    let client = Client::connect(&server);
    let (round, update) = (client.open_round().unwrap(), Update::of(0..256));
    let mut stream = client.begin(APPROVE, &[]).unwrap().send_part(frame(&approval(&round, &[])));
    for nodes in Vec::from_iter(0..1000).chunks(15) {
        let sent: Vec<_> = nodes.iter().map(|&node| update.sent(node, &round)).collect();
        stream = stream.send_part(frame(&more(&Vec::from_iter(&sent))));
        assert!(server.metrics().sum("paillierd_buffered_bytes", &[]) < f64::from(5 << 20));
    }
    let ApproveSumResponse { receipt } = stream.send(vec![]).reply().unwrap();
    let times_1000 =
        |c: &rug::Integer| c.clone().pow_mod(&1000.into(), OPEN_KEY.public().n_squared());
    let sum: Vec<_> = update.ciphertexts.iter().flat_map(times_1000).collect();
    assert_eq!(
        client.decrypt(&decryption(&sum, &receipt)).unwrap(),
        Vec::from_iter((0..256).map(|x| 1000 * x))
    );
    await_metric(&server, "paillierd_buffered_bytes", &[], 0);
}

/// No stream here ever ends, so each refusal has come without waiting for the rest.
#[test]
fn what_is_over_a_limit_is_refused_at_once() {
    let server = server().set("--max-contributors", "3").start();
    let client = Client::connect(&server);
    let round = client.open_round().unwrap();
    let [a, b, c, d, stranger] = &contributions(&round);
    let unended = |bytes: Vec<u8>| {
        client.begin(APPROVE, &[]).unwrap().send_part(bytes).reply::<ApproveSumResponse>()
    };

    let four = [frame(&approval(&round, &[a, b])), frame(&more(&[c, d]))].concat();
    let empty_pieces = ApproveSumRequest { pieces: vec![Piece::default(); 100_000], ..more(&[]) };
    for bytes in [four, frame(&empty_pieces)] {
        let status = refusal(unended(bytes), OutOfRange, "TOO_MANY_CONTRIBUTORS");
        assert_eq!(status.get_details_error_info().unwrap().metadata["limit"], "3");
    }
    refusal(unended(prefix(2 << 20)), OutOfRange, "REQUEST_TOO_LARGE");
    refusal(unended(frame(&approval(&[0; 17], &[]))), NotFound, "UNKNOWN_ROUND");
    refusal(unended(frame(&approval(&round, &[stranger]))), FailedPrecondition, "NOT_ENROLLED");
    assert_eq!(client.sum(&round, &[a, b, c]).unwrap(), [111, 3]);
}

#[test]
fn an_aggregator_holds_only_so_many_open_rounds() {
    let ca = Ca::generate();
    let limited = || server().set("--max-open-rounds", "2");
    let (named, open) =
        (limited().tls(&ca).set("--aggregator", "*=a,*=b").start(), limited().start());
    let connections: [&dyn Fn() -> Client; 2] =
        [&|| Client::named(&named, &ca, "a"), &|| Client::connect(&open)];
    for connect in connections {
        let [round, _] = [(); 2].map(|()| connect().open_round().unwrap());
        let status = connect().open_round().unwrap_err();
        assert_eq!(status.code(), ResourceExhausted);
        assert_eq!(status.get_details_error_info().unwrap().reason, "TOO_MANY_ROUNDS");
        assert_contains(status.message(), "limit of 2 open rounds");
        let [a, b, c, ..] = &contributions(&round);
        connect().approve(&round, &[a, b, c]).unwrap();
        connect().open_round().unwrap();
    }
    Client::named(&named, &ca, "b").open_round().unwrap();
}

#[test]
fn a_stream_that_stalls_ends_at_its_deadline() {
    for (flag, reason) in
        [("--transfer-timeout", "SLOW_SENDER"), ("--request-timeout", "DEADLINE_EXCEEDED")]
    {
        let server = server().set(flag, "3s").start();
        let client = Client::connect(&server);
        let round = client.open_round().unwrap();
        let stalled = client.begin(APPROVE, &[]).unwrap().send_part(frame(&approval(&round, &[])));
        refusal(stalled.reply::<ApproveSumResponse>(), DeadlineExceeded, reason);
    }
}

#[test]
fn what_a_stream_keeps_counts_against_its_caller() {
    let server = server().set("--max-calls-per-caller", "4").start();
    let client = Client::connect(&server);
    let round = client.open_round().unwrap();
    let whole = Update::of(0..256).sent(0, &round);
    refusal(client.approve(&round, &[&whole]), ResourceExhausted, "QUOTA_FULL");
    let [a, b, c, ..] = &contributions(&round);
    client.approve(&round, &[a, b, c]).unwrap();
}

#[test]
fn a_drain_waits_for_a_stream() {
    let mut server = server().set("--drain-timeout", "3m").start();
    let client = Client::connect(&server);
    let round = client.open_round().unwrap();
    let [a, b, c, ..] = &contributions(&round);
    let stream = client.begin(APPROVE, &[]).unwrap().send_part(frame(&approval(&round, &[a, b])));
    client.contributors().unwrap();
    server.signal(Signal::TERM);
    wait_until("the drain to begin", || client.was_told_to_go_away());
    let ApproveSumResponse { receipt } = stream.send(frame(&more(&[c]))).reply().unwrap();
    assert_eq!(receipt.len(), 32);
    drop(client);
    assert!(server.wait().success());
}
