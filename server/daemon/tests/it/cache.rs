//! The result cache. `memory.rs` has what needs a look into the server's heap.

use std::fs;

use paillierd_harness::{Ca, Server, Vector, wait_until};
use paillierd_proto::DecryptRequest;
use rug::Integer;
use serde_json::json;
use tempfile::TempDir;
use tonic::Code;

use crate::client::{Client, DECRYPT, frame};
use crate::support::*;

#[test]
fn a_batch_is_computed_once_and_each_caller_is_authorised_and_audited() {
    let ca = Ca::generate();
    let rules = format!("{KEY}=a,{KEY}=b,{OTHER_KEY}=aggregator");
    let server = server().tls(&ca).set("--allow", rules).start();
    let [a, b, aggregator] = ["a", "b", "aggregator"].map(|name| Client::named(&server, &ca, name));
    let (request, plaintexts) = shared(batch(50));
    assert_eq!(a.decrypt(&request).unwrap(), plaintexts);
    let work = || server.metrics().sum("paillierd_lanes_total", &[]);
    let work_for_one = work();

    let padded = request.ciphertexts.iter().map(|c| [&[0, 0], &c[..]].concat().into()).collect();
    let alike = DecryptRequest { ciphertexts: padded, plaintext_bits: 9, ..request.clone() };
    assert_eq!(b.decrypt(&alike).unwrap(), plaintexts);
    refusal(aggregator.decrypt(&request), Code::PermissionDenied, "PERMISSION_DENIED");
    let stale = DecryptRequest { key_fingerprint: vec![1; 32].into(), ..request };
    refusal(b.decrypt(&stale), Code::FailedPrecondition, "WRONG_FINGERPRINT");

    assert_eq!((hits_and_misses(&server), work()), ([1, 1], work_for_one));
    assert_eq!(server.decryptions(), 100);
    wait_until("the records", || server.stdout().lines().count() == 4);
    let records = json_lines(&server.stdout());
    let brief = |i: usize| json!(["identity", "count", "outcome"].map(|field| &records[i][field]));
    assert_eq!(brief(1), json!(["b", 50, "OK"]));
    assert_eq!(brief(2), json!(["aggregator", 50, "PERMISSION_DENIED"]));
}

#[test]
fn an_unshared_request_neither_reads_nor_leaves_anything_and_no_error_is_kept() {
    let server = server().start();
    let client = Client::connect(&server);
    probe(&client).unwrap();
    let invalid = DecryptRequest { shared: true, ..request(KEY, &[1.into(), VECTOR.n()]) };
    for _ in 0..2 {
        refusal(client.decrypt(&invalid), Code::InvalidArgument, "INVALID_CIPHERTEXT");
    }
    assert_eq!(server.metrics().sum(KEPT_BYTES, &[]), 0.0);
    client.decrypt(&shared(batch(3)).0).unwrap();
    probe(&client).unwrap();
    assert_eq!(hits_and_misses(&server), [0, 3]);
}

#[test]
fn results_stay_within_their_budget() {
    for (budget, expected) in [("0", [0, 0]), ("1KiB", [0, 5]), ("8KiB", [1, 4])] {
        let server = server().set("--max-shared-bytes", budget).start();
        let client = Client::connect(&server);
        // The largest budget has room for two.
        for count in [20, 21, 20, 22, 20] {
            let (request, plaintexts) = shared(batch(count));
            assert_eq!(client.decrypt(&request).unwrap(), plaintexts);
        }
        assert_eq!(hits_and_misses(&server), expected, "{budget}");
        assert!(server.metrics().sum(KEPT_BYTES, &[]) <= 8192.0);
    }
}

#[test]
fn a_sum_that_outgrows_the_budget_loses_hits_in_proportion() {
    // Each piece is charged about 14 KiB, so 18 fit.
    for (pieces, least_hits) in [(16, 16), (20, 18), (36, 18)] {
        let server = server().set("--max-shared-bytes", "256KiB").start();
        for node in 0..3 {
            let (client, [before, _]) = (Client::connect(&server), hits_and_misses(&server));
            (0..pieces).for_each(|number| decrypt_piece(&client, number));
            let hits = hits_and_misses(&server)[0] - before;
            assert!(node == 0 || hits >= least_hits, "{hits} of {pieces}");
            assert!(server.metrics().sum(KEPT_BYTES, &[]) <= 256.0 * 1024.0);
        }
    }
}

#[test]
fn a_caller_that_floods_the_cache_evicts_its_own_results() {
    let server = server().set("--max-shared-bytes", "256KiB").start();
    let [first, flooder, second] = [(); 3].map(|()| Client::connect(&server));
    (0..8).for_each(|number| decrypt_piece(&first, number));
    (100..140).for_each(|number| decrypt_piece(&flooder, number));
    (0..8).for_each(|number| decrypt_piece(&second, number));
    assert_eq!(hits_and_misses(&server), [8, 48]);
}

#[test]
fn a_shared_call_does_not_wait_behind_the_first_callers_backlog() {
    // Large requests go to the workers, and small ones wait to be put together.
    for (calls, each, wanted) in [(1, ENDLESS, 40), (1500, 4, 1)] {
        let server = slow_server().set("--max-streams", "2000");
        let server = server.set("--max-buffered-bytes-per-caller", "128MiB").start();
        let [first, second] = [(); 2].map(|()| Client::connect(&server));
        let queued = || server.metrics().sum(QUEUED, &[]) as usize;
        let work = request("phe-4096", &vec![Integer::from(2); each]);
        let _backlog: Vec<_> = (0..calls).map(|_| first.submit(&work)).collect();
        wait_until("admission", || queued() >= calls * each * 3 / 4);

        let ciphertext = Vector::named("phe-4096").n() * 5 + 1;
        let request =
            DecryptRequest { shared: true, ..request("phe-4096", &vec![ciphertext; wanted]) };
        let _waiting = first.submit(&request);
        await_metric(&server, SHARED, &[], 1);
        assert_eq!(second.decrypt(&request).unwrap(), vec![5; wanted]);
        assert!(queued() > calls * each / 4, "the backlog went first");
        assert_eq!(hits_and_misses(&server), [1, 1]);
    }
}

#[test]
fn a_hinted_call_does_not_wait_for_a_pass_without_its_hint() {
    let server = slow_server().start();
    let [first, second] = [(); 2].map(|()| Client::connect(&server));
    let _backlog = first.submit(&endless_request());
    await_metric(&server, QUEUED, &[], ENDLESS);
    let plain = DecryptRequest { shared: true, ..request(KEY, &vec![VECTOR.n() * 5 + 1; 500]) };
    let _waiting = first.submit(&plain);
    await_metric(&server, SHARED, &[], 1);
    assert_eq!(second.decrypt(&DecryptRequest { plaintext_bits: 8, ..plain }).unwrap(), [5; 500]);
    assert_eq!(server.metrics().sum("paillierd_hints_total", &[("outcome", "hit")]), 1.0);
}

#[test]
fn a_first_caller_that_cancels_or_times_out_fails_nobody_else() {
    let server = slow_server().start();
    let [first, second] = [(); 2].map(|()| Client::connect(&server));
    let looked_up = |count| await_metric(&server, SHARED, &[], count);
    for (round, headers) in [&[][..], &[("grpc-timeout", "2S")]].into_iter().enumerate() {
        // The shared batch waits behind these, in the turns of either caller.
        let backlog = [&first, &second].map(|client| client.submit(&endless_request()));
        await_metric(&server, QUEUED, &[], 2 * ENDLESS);
        let (request, plaintexts) = shared(batch(100 + round));
        let leaving = first.begin(DECRYPT, headers).unwrap().send(frame(&request));
        looked_up(2 * round + 1);
        let staying = second.submit(&request);
        looked_up(2 * round + 2);

        if headers.is_empty() {
            drop(leaving);
            await_metric(&server, "paillierd_requests_total", &[("code", "CANCELLED")], 1);
            assert_eq!(hits_and_misses(&server), [1, 1]);
        } else {
            refusal(leaving.plaintexts(), Code::DeadlineExceeded, "DEADLINE_EXCEEDED");
        }
        drop(backlog);
        assert_eq!(staying.plaintexts().unwrap(), plaintexts);
        await_metric(&server, QUEUED, &[], 0);
    }
}

#[test]
fn shared_work_ends_with_its_last_caller() {
    let server = slow_server().set("--max-buffered-bytes-per-caller", "128MiB").start();
    let (client, request) = (Client::connect(&server), endless_request());
    let request = DecryptRequest { shared: true, ..request };
    let calls = [(); 2].map(|()| client.submit(&request));
    await_metric(&server, SHARED, &[], 2);
    await_metric(&server, QUEUED, &[], ENDLESS);
    drop(calls);
    await_metric(&server, QUEUED, &[], 0);
    await_metric(&server, "paillierd_buffered_bytes", &[], 0);
}

/// Batches that differ only in where they are cut, or in their key's g, must not meet.
#[test]
fn any_mix_of_hints_and_sharing_gives_the_reference_answer() {
    let (builder, folder, n) =
        (server().set("--workers", "2"), TempDir::new().unwrap(), VECTOR.n());
    let (p, q) = (&VECTOR.p, &VECTOR.q);
    let keys: [(_, Integer); 2] = [(KEY, n.clone() + 1), ("another-g", n.clone() * 2 + 1)];
    let json = format!(r#"{{"p": "{p}", "q": "{q}", "g": "{}"}}"#, keys[1].1);
    fs::write(folder.path().join("key.json"), json).unwrap();
    Vector { dir: folder.path().into(), ..VECTOR.clone() }.import(&builder.keys(), keys[1].0);
    let server = builder.set("--max-shared-bytes", "48KiB").start();

    let lambda = Integer::from(p - 1) * Integer::from(q - 1);
    let log = |x: &Integer| (x.clone().pow_mod(&lambda, &n.clone().square()).unwrap() - 1) / &n;
    let short = |m: i32| (Integer::from(m) + &n) % &n * &n + 1;
    let batches: [Vec<Integer>; 7] = [
        vec![0x0102.into(), 3.into()],
        vec![1.into(), 0x0203.into()],
        (-40..40).map(short).collect(),
        (-40..40).rev().map(short).collect(),
        (-40..40).map(short).chain([VECTOR.ciphertexts[0].clone()]).collect(),
        VECTOR.ciphertexts[..5].to_vec(),
        (0..30).map(short).chain([p.clone(), q.clone()]).collect(),
    ];
    let mut cases = Vec::new();
    for (name, g) in &keys {
        let mu: Integer = log(g);
        let mu = mu.invert(&n).unwrap();
        for batch in &batches {
            let answer: Vec<Integer> = batch.iter().map(|c| log(c) * &mu % &n).collect();
            cases.push((request(name, batch), (!batch.contains(p)).then_some(answer)));
        }
    }

    let (clients, mut random) =
        ([(); 4].map(|()| Client::connect(&server)), fastrand::Rng::with_seed(12));
    for _ in 0..25 {
        let few = [(); 2].map(|()| &cases[random.usize(..cases.len())]);
        let calls = clients.each_ref().map(|client| {
            let (request, answer) = few[random.usize(..2)];
            let plaintext_bits = random.choice([0, 1, 6, 7, 64, 2000]).unwrap();
            let shared = random.u8(..4) > 0;
            (client.submit(&DecryptRequest { plaintext_bits, shared, ..request.clone() }), answer)
        });
        for (call, answer) in calls {
            match (call.plaintexts(), answer) {
                (outcome, Some(answer)) => assert_eq!(outcome.unwrap(), *answer),
                (outcome, None) => {
                    assert_contains(outcome.unwrap_err().message(), "ciphertext 30 ")
                }
            }
        }
    }
    assert!(hits_and_misses(&server).iter().all(|&count| count >= 14));
    assert_eq!(server.metrics().sum("paillierd_faults_total", &[]), 0.0);
}

fn shared((request, plaintexts): (DecryptRequest, Vec<Integer>)) -> (DecryptRequest, Vec<Integer>) {
    (DecryptRequest { shared: true, ..request }, plaintexts)
}

/// One of many batches of one size. Its hint makes it quick.
fn decrypt_piece(client: &Client, number: u32) {
    let request = request(KEY, &vec![VECTOR.n() * number + 1; 100]);
    let request = DecryptRequest { shared: true, plaintext_bits: 16, ..request };
    assert_eq!(client.decrypt(&request).unwrap(), [number; 100]);
}

fn hits_and_misses(server: &Server) -> [usize; 2] {
    ["hit", "miss"].map(|outcome| server.metrics().sum(SHARED, &[("outcome", outcome)]) as usize)
}

const SHARED: &str = "paillierd_shared_total";
const KEPT_BYTES: &str = "paillierd_shared_bytes";
const QUEUED: &str = "paillierd_queued_ciphertexts";
