//! Each way to get at one update, and the refusal that it meets.

use bytes::Bytes;
use paillierd_proto::{ApproveSumRequest, ApproveSumResponse, DecryptRequest, Piece};
use rug::Integer;
use tonic::Code::{
    self, AlreadyExists, FailedPrecondition, InvalidArgument, NotFound, PermissionDenied,
};

use super::parties::*;
use crate::client::{Client, frame};
use crate::support::{assert_contains, await_metric, json_lines, refusal};

#[test]
fn a_dishonest_sum_is_refused_and_spends_nothing() {
    let server = server().start();
    let client = Client::connect(&server);
    let [round, other_round] = [(); 2].map(|()| client.open_round().unwrap());
    let [a, b, c, d, stranger] = &contributions(&round);
    let refused = |request: ApproveSumRequest, code: Code, reason: &str, says: &str| {
        // The same, with each piece in a message of its own.
        let alone = |piece: &Piece| ApproveSumRequest { pieces: vec![piece.clone()], ..more(&[]) };
        let mut stream = vec![ApproveSumRequest { pieces: vec![], ..request.clone() }];
        stream.extend(request.pieces.iter().map(alone));
        for messages in [vec![request], stream] {
            assert_contains(refusal(client.stream(&messages), code, reason).message(), says);
        }
    };
    let of = |cohort: &[&Sent]| approval(&round, cohort);
    let invalid = |request, says| refused(request, InvalidArgument, "INVALID_PIECE", says);

    refused(of(&[]), FailedPrecondition, "TOO_FEW_CONTRIBUTORS", "it has 0");
    refused(of(&[a, b]), FailedPrecondition, "TOO_FEW_CONTRIBUTORS", "asks for 3");
    refused(of(&[a, b, b]), FailedPrecondition, "TOO_FEW_CONTRIBUTORS", "two pieces");
    let again = &Update::of([0, 0]).sent(1, &round);
    refused(of(&[a, b, c, again]), FailedPrecondition, "TOO_FEW_CONTRIBUTORS", "two pieces");
    refused(of(&[a, b, stranger]), FailedPrecondition, "NOT_ENROLLED", "or enrol it");

    refused(approval(&[0; 17], &[a, b, c]), NotFound, "UNKNOWN_ROUND", "open a new round");
    let renumbered = [&[1], &round[1..]].concat();
    for round in [&[][..], &round[1..], &renumbered, &[&round[..], &[1; 17]].concat()] {
        refused(approval(round, &[a, b, c]), InvalidArgument, "WRONG_QUORUM", "OpenRound");
    }
    let context = |len| ApproveSumRequest { context: vec![0; len].into(), ..of(&[a, b, c]) };
    refused(context(31), InvalidArgument, "MALFORMED", "32 bytes");

    invalid(context(32), "signature");
    invalid(ApproveSumRequest { index: 1, ..of(&[a, b, c]) }, "signature");
    invalid(approval(&other_round, &[a, b, c]), "signature");
    let h_s =
        OPEN_KEY.public().h_s().unwrap() * Integer::from(n() + 1) % OPEN_KEY.public().n_squared();
    let misled = Update::of([1, 1]).proved(&prover(&h_s), &signing_key(2), [0; 16], (&round, 0));
    invalid(of(&[a, b, &misled]), "signature");

    // Signed inverses of b's ciphertexts would leave a's update alone in the sum.
    let inverses = b.ciphertexts.iter().map(|x| x.clone().invert(n()).unwrap()).collect();
    let cancelling = Update { ciphertexts: inverses, ..Update::of([0, 0]) }.sent(2, &round);
    invalid(of(&[a, b, &cancelling]), "proof");
    // A shorter piece would leave the last number with fewer contributors.
    invalid(of(&[a, b, &Update::of([0]).sent(2, &round)]), "length");

    let altered = |piece| of(&[&Sent { piece, ..c.clone() }]);
    for residues in [vec![], vec![0; 256], vec![0xff; 256], vec![1; 255], vec![1; 257 * 256]] {
        invalid(altered(Piece { residues: residues.into(), ..c.piece.clone() }), "1 to 256");
    }
    let long = Bytes::from(vec![1; 100_000]);
    invalid(altered(Piece { commitment: long.clone(), ..c.piece.clone() }), "(0, n)");
    invalid(altered(Piece { response: long.clone(), ..c.piece.clone() }), "proof");
    invalid(altered(Piece { id: long, ..c.piece.clone() }), "an id 16");
    let changed = ApproveSumRequest { index: 1, ..more(&[c]) };
    refusal(client.stream(&[of(&[a, b]), changed]), InvalidArgument, "MALFORMED");

    let approved = [("key", SUMS), ("event", "approved")];
    await_metric(&server, "paillierd_rounds_total", &approved, 0);
    assert_eq!(client.sum(&round, &[b, c, d]).unwrap(), [1110, 3]);
    assert_eq!(client.sum(&round, &[d, b, c]).unwrap(), [1110, 3]);

    refused(of(&[a, b, c, d]), AlreadyExists, "ROUND_SPENT", "open a new round");
    refused(of(&[a, b, c]), AlreadyExists, "ROUND_SPENT", "");
    refused(of(&[again, c, d]), AlreadyExists, "ROUND_SPENT", "");
    refused(of(&[b, c, stranger]), AlreadyExists, "ROUND_SPENT", "");
    await_metric(&server, "paillierd_rounds_total", &approved, 1);
    await_metric(&server, "paillierd_rounds_total", &[("event", "opened")], 2);
    await_metric(&server, "paillierd_refusals_total", &[("cause", "round_spent")], 8);
}

#[test]
fn a_receipt_opens_its_own_sum_and_nothing_else() {
    let server = server().start();
    let client = Client::connect(&server);
    let round = client.open_round().unwrap();
    let [a, b, c, ..] = &contributions(&round);
    let (sum, receipt) = (product(&[a, b, c]), client.approve(&round, &[a, b, c]).unwrap());
    let shared = DecryptRequest { shared: true, ..decryption(&sum, &receipt) };
    assert_eq!(client.decrypt(&shared).unwrap(), [111, 3]);

    let mut flipped = receipt.to_vec();
    flipped[31] ^= 1;
    let oversized = [sum[0].clone() + (n().clone() << 4096), sum[1].clone()];
    for (ciphertexts, receipt) in [
        (&a.ciphertexts[..], receipt.clone()),
        (&a.ciphertexts, Bytes::new()),
        (&product(&[a, b]), receipt.clone()),
        (&sum[..1], receipt.clone()),
        (&[], receipt.clone()),
        (&[sum[1].clone(), sum[0].clone()], receipt.clone()),
        (&[&sum[..], &a.ciphertexts].concat(), receipt.clone()),
        (&oversized, receipt.clone()),
        // The cache has this one's answer.
        (&sum, Bytes::new()),
        (&sum, receipt.slice(..16)),
        (&sum, flipped.into()),
    ] {
        for shared in [false, true] {
            let request =
                DecryptRequest { shared, plaintext_bits: 4, ..decryption(ciphertexts, &receipt) };
            let status = refusal(client.decrypt(&request), PermissionDenied, "WRONG_RECEIPT");
            assert_contains(status.message(), "ApproveSum");
        }
    }
    assert_eq!(
        (server.decryptions(), server.metrics().sum("paillierd_hints_total", &[])),
        (2, 0.0)
    );
    assert_eq!(server.metrics().sum("paillierd_shared_total", &[]), 1.0);
}

#[test]
fn a_stream_that_breaks_off_fixes_no_cohort() {
    let server = server().start();
    let client = Client::connect(&server);
    let round = client.open_round().unwrap();
    let [a, b, c, d, _] = &contributions(&round);
    let (enough, rest) = (frame(&approval(&round, &[a, b, c])), frame(&more(&[d])));
    let begin = |client: &Client| client.begin(APPROVE, &[]).unwrap().send_part(enough.clone());

    let cut_short = begin(&client).send(rest[..rest.len() - 1].to_vec());
    refusal(cut_short.reply::<ApproveSumResponse>(), InvalidArgument, "MALFORMED");
    let cancelled = [("method", "ApproveSum"), ("code", "CANCELLED")];
    for (count, reason) in (1..).zip([h2::Reason::CANCEL, h2::Reason::NO_ERROR]) {
        let call = begin(&client);
        // This call is behind it on the connection.
        client.contributors().unwrap();
        call.reset(reason);
        await_metric(&server, "paillierd_requests_total", &cancelled, count);
    }
    let leaving = Client::connect(&server);
    let _call = begin(&leaving);
    leaving.contributors().unwrap();
    drop(leaving);
    await_metric(&server, "paillierd_requests_total", &cancelled, 3);

    assert_eq!(client.sum(&round, &[a, b, c, d]).unwrap(), [1111, 4]);
}

#[test]
fn the_audit_names_the_round_and_the_cohort() {
    let dir = tempfile::TempDir::new().unwrap();
    let audit = dir.path().join("audit");
    let server = server().set("--audit-file", &audit).start();
    let client = Client::connect(&server);
    let round = client.open_round().unwrap();
    let [a, b, c, d, _] = &contributions(&round);
    client.approve(&round, &[a, b, c]).unwrap();
    let next = [(a, 0), (b, 1), (c, 2)]
        .map(|(first, node)| Update::of([5]).following(first, node, (&round, 1)));
    let receipt =
        client.stream(&[ApproveSumRequest { index: 1, ..approval(&round, &next.each_ref()) }]);
    assert_eq!(
        client.decrypt(&decryption(&product(&next.each_ref()), &receipt.unwrap())).unwrap(),
        [15]
    );
    client.approve(&round, &[a, b, d]).unwrap_err();

    let lines = json_lines(&std::fs::read_to_string(audit).unwrap());
    let [opened, first, second, decrypted, spent] = &lines[..] else { panic!("{lines:?}") };
    for line in [opened, first, second, spent] {
        assert_eq!(line["round"], base16ct::lower::encode_string(&round));
    }
    let names = |line: &serde_json::Value| {
        let names = line["contributors"].as_object().unwrap().values();
        let mut names: Vec<_> = names.map(|name| name.as_str().unwrap().to_owned()).collect();
        names.sort();
        names.join(" ")
    };
    assert_eq!([first, spent].map(names), ["node-0 node-1 node-2", "node-0 node-1 node-3"]);
    assert_eq!([&first["count"], &first["piece"], &second["piece"]], [3, 0, 1]);
    assert!(first["cohort"] == second["cohort"] && first["cohort"] != spent["cohort"]);
    assert_eq!([&first["outcome"], &spent["cause"]], ["OK", "round_spent"]);
    assert!(decrypted.get("round").is_none());
}
