//! A modulus is served only in the strictest mode that it has had.

use std::fs;

use paillierd_harness::wait_until;
use paillierd_paillier::PrivateKey;
use paillierd_proto::ApproveSumResponse;
use tonic::Code::{FailedPrecondition, NotFound, PermissionDenied};

use super::parties::*;
use crate::client::{Client, frame};
use crate::support::{assert_contains, await_metric, refusal, request};

#[test]
fn a_laxer_key_of_the_same_modulus_is_not_served() {
    let builder = server();
    // The folder is read in order of name.
    for place in ["a", "z"] {
        write_key(&builder.keys(), &format!("{place}-open"), OPEN_KEY.clone());
        write_key(&builder.keys(), &format!("{place}-pairs"), sums_of(2));
        write_key(&builder.keys(), &format!("{place}-same"), sums_of(3));
    }
    let server = builder.start();
    assert_eq!(Client::connect(&server).key_names().unwrap(), ["a-same", SUMS, "z-same"]);
    server.await_log("only sums of 3");
    await_metric(&server, "paillierd_reload_failing", &[("source", "keys")], 1);
    await_metric(&server, "paillierd_key_info", &[], 3);
}

#[test]
fn a_running_server_gets_stricter_and_never_laxer() {
    let server = holding(OPEN_KEY.clone()).start();
    let client = Client::connect(&server);
    let one = request(SUMS, &Update::of([42]).ciphertexts);
    assert_eq!(client.decrypt(&one).unwrap(), [42]);
    let status = refusal(client.open_round(), FailedPrecondition, "NOT_SUM_ONLY");
    assert_contains(status.message(), "--sums-of");
    refusal(client.contributors(), FailedPrecondition, "NOT_SUM_ONLY");
    refusal(client.approve(&[0; 17], &[]), FailedPrecondition, "NOT_SUM_ONLY");
    server.await_log("its key is not sum-only");

    write_key(&server.keys(), "other", sums_of(2));
    wait_until("the open key to go", || client.key_names().unwrap() == ["other"]);
    write_key(&server.keys(), SUMS, sums_of(3));
    wait_until("the key for pairs to go", || client.key_names().unwrap() == [SUMS]);
    fs::remove_file(server.keys().join("other.key")).unwrap();
    await_metric(&server, "paillierd_reload_failing", &[], 0);

    write_key(&server.keys(), SUMS, OPEN_KEY.clone());
    await_metric(&server, "paillierd_reload_failing", &[("source", "keys")], 1);
    refusal(client.decrypt(&one), PermissionDenied, "WRONG_RECEIPT");
}

#[test]
fn a_round_and_its_receipt_belong_to_one_key() {
    let server = server().start();
    let client = Client::connect(&server);
    let round = client.open_round().unwrap();
    let [a, b, c, ..] = &contributions(&round);
    let request = decryption(&product(&[a, b, c]), &client.approve(&round, &[a, b, c]).unwrap());
    let stream = client.begin(APPROVE, &[]).unwrap().send_part(frame(&approval(&round, &[a, b])));
    client.contributors().unwrap();

    write_key(&server.keys(), SUMS, PrivateKey::generate(1024).unwrap().with_sums_of(3).unwrap());
    await_metric(&server, "paillierd_key_info", &[("bits", "2048")], 0);
    wait_until("the new key", || client.decrypt(&request).is_err());
    refusal(client.decrypt(&request), PermissionDenied, "WRONG_RECEIPT");
    refusal(client.approve(&round, &[a, b, c]), NotFound, "UNKNOWN_ROUND");
    refusal(
        stream.send(frame(&more(&[c]))).reply::<ApproveSumResponse>(),
        NotFound,
        "UNKNOWN_ROUND",
    );
}
