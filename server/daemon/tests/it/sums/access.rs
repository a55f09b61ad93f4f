use std::fs;

use paillierd_harness::{Ca, Server, wait_until};
use paillierd_proto::ApproveSumResponse;
use tonic::Code::PermissionDenied;

use super::parties::*;
use crate::client::{Client, frame};
use crate::support::{assert_contains, refusal};

#[test]
fn an_aggregator_may_not_decrypt_and_a_node_may_not_aggregate() {
    let ca = Ca::generate();
    let server = server().tls(&ca).set("--allow", "*=node");
    let server = server.set("--aggregator", "sums=aggregator,other=neighbour").start();
    let [aggregator, node, neighbour] =
        ["aggregator", "node", "neighbour"].map(|name| Client::named(&server, &ca, name));
    let round = aggregator.open_round().unwrap();
    let [a, b, c, d, _] = &contributions(&round);
    for client in [&node, &neighbour] {
        let status = refusal(client.open_round(), PermissionDenied, "PERMISSION_DENIED");
        assert_contains(status.message(), "--aggregator");
        refusal(client.contributors(), PermissionDenied, "PERMISSION_DENIED");
        refusal(client.approve(&round, &[a, b, d]), PermissionDenied, "PERMISSION_DENIED");
    }
    let unread = node.begin(APPROVE, &[]).unwrap().send_part(crate::client::prefix(1 << 20));
    refusal(unread.reply::<ApproveSumResponse>(), PermissionDenied, "PERMISSION_DENIED");

    let request =
        decryption(&product(&[a, b, c]), &aggregator.approve(&round, &[a, b, c]).unwrap());
    refusal(aggregator.decrypt(&request), PermissionDenied, "PERMISSION_DENIED");
    assert_eq!(node.decrypt(&request).unwrap(), [111, 3]);
}

#[test]
fn a_withdrawn_grant_ends_a_stream_even_if_the_file_is_bad() {
    let (ca, builder) = (Ca::generate(), server());
    let config = builder.keys().join("config.toml");
    let rewrite = |text: &str| {
        fs::write(config.with_extension("new"), text).unwrap();
        fs::rename(config.with_extension("new"), &config).unwrap();
    };
    rewrite("aggregator = ['sums=first']");
    let server = builder.tls(&ca).set("--config", &config).start();
    let [first, second] = ["first", "second"].map(|name| Client::named(&server, &ca, name));
    let round = first.open_round().unwrap();
    let [a, b, c, d, _] = &contributions(&round);
    let stream = first.begin(APPROVE, &[]).unwrap().send_part(frame(&approval(&round, &[a, b])));
    first.contributors().unwrap();

    rewrite("aggregator = ['sums=second']\ntypo = 1");
    wait_until("the grant to go", || first.contributors().is_err());
    let reply = stream.send(frame(&more(&[c]))).reply::<ApproveSumResponse>();
    refusal(reply, PermissionDenied, "PERMISSION_DENIED");
    refusal(second.open_round(), PermissionDenied, "PERMISSION_DENIED");

    rewrite("aggregator = ['sums=second']");
    wait_until("the grant to come", || second.contributors().is_ok());
    second.approve(&round, &[a, b, d]).unwrap();
    assert!(!server.log().contains("only after a restart"));
}

#[test]
fn aggregators_need_identities() {
    let log = Server::builder().set("--aggregator", "*=anyone").try_start().err().unwrap();
    assert_contains(log, "--aggregator needs mutual TLS");
}
