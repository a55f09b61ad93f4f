//! What the server records, and what it never does.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use paillierd_harness::{Ca, Metrics, Server, Signal, wait_until};
use paillierd_proto::DecryptRequest;
use rustix::process::{Pid, Resource, Rlimit, prlimit};
use serde_json::json;
use sha2::{Digest, Sha256};
use tempfile::TempDir;
use tonic::Code;

use crate::client::Client;
use crate::support::*;

#[test]
fn each_call_is_recorded_before_its_reply() {
    let (ca, dir) = (Ca::generate(), TempDir::new().unwrap());
    let file = dir.path().join("audit.jsonl");
    let server = server().tls(&ca).set("--allow", "*=node").set("--audit-file", &file).start();
    let records = || json_lines(&fs::read_to_string(&file).unwrap());
    let last = || {
        let record = records().pop().unwrap();
        humantime::parse_rfc3339(record["time"].as_str().unwrap()).unwrap();
        json!(["method", "identity", "key", "count", "outcome"].map(|field| &record[field]))
    };

    let node = Client::named(&server, &ca, "node");
    probe(&node).unwrap();
    assert_eq!(last(), json!(["Decrypt", "node", KEY, 3, "OK"]));
    assert_eq!(records()[0]["fingerprint"], format!("{:x}", Sha256::digest(bytes(&VECTOR.n()))));
    node.key_names().unwrap();
    assert_eq!(last(), json!(["ListKeys", "node", null, null, "OK"]));
    probe(&Client::named(&server, &ca, "aggregator")).unwrap_err();
    assert_eq!(last(), json!(["Decrypt", "aggregator", KEY, 3, "PERMISSION_DENIED"]));
    probe(&Client::tls(&server, &ca, None).unwrap()).unwrap_err();
    assert_eq!(last(), json!(["Decrypt", null, null, null, "UNAUTHENTICATED"]));

    let abandoned = node.stall(5000);
    await_metric(&server, "paillierd_buffered_bytes", &[], 4096);
    drop(abandoned);
    wait_until("the record", || records().len() == 5);
    assert_eq!(last(), json!(["Decrypt", "node", null, null, "CANCELLED"]));
    await_metric(&server, "paillierd_requests_total", &[], 5);
    assert_eq!(file.metadata().unwrap().mode() & 0o777, 0o600);
    assert_eq!(server.stdout(), "");
}

#[test]
fn no_record_means_no_plaintext_no_work_and_no_readiness() {
    let server = server().set("--audit-file", "/dev/full").start();
    assert_eq!(server.get("/readyz"), (503, "the audit file cannot be written\n".into()));
    let client = Client::connect(&server);
    refusal(probe(&client), Code::Unavailable, "AUDIT_FAILED");
    assert_eq!(server.decryptions(), 0);
    await_metric(&server, "paillierd_audit_failures_total", &[], 1);
    server.await_log("cannot write audit records");
    await_metric(&server, "paillierd_ready", &[], 0);

    let lanes = || server.metrics().sum("paillierd_lanes_total", &[]);
    let before = lanes();
    refusal(probe(&client), Code::Unavailable, "AUDIT_FAILED");
    refusal(client.stall(1 << 20).plaintexts(), Code::Unavailable, "AUDIT_FAILED");
    assert_eq!(lanes(), before);
}

#[test]
fn a_file_at_its_size_limit_turns_the_server_unready_before_any_call() {
    let (_dir, file, server) = with_a_long_file("50ms");
    limit_file_size(&server, Some(file.metadata().unwrap().len()));
    await_metric(&server, "paillierd_ready", &[], 0);
    limit_file_size(&server, None);
    await_metric(&server, "paillierd_ready", &[], 1);
    probe(&Client::connect(&server)).unwrap();
}

#[test]
fn a_write_past_the_limit_kills_nothing_and_its_torn_line_spoils_no_other() {
    for restarts in [false, true] {
        let (_dir, file, mut server) = with_a_long_file("1h");
        let len = file.metadata().unwrap().len();
        limit_file_size(&server, Some(len + 20));
        // The first write is cut short, and the second would raise SIGXFSZ.
        for failures in 1..=2 {
            refusal(probe(&Client::connect(&server)), Code::Unavailable, "AUDIT_FAILED");
            await_metric(&server, "paillierd_audit_failures_total", &[], failures);
        }
        if restarts {
            assert!(server.terminate().success());
            server = crate::support::server().set("--audit-file", &file).start();
        } else {
            limit_file_size(&server, None);
            server.signal(Signal::HUP);
            server.await_log("can be written again");
        }
        probe(&Client::connect(&server)).unwrap();

        let text = fs::read_to_string(&file).unwrap();
        let (torn, whole) = text[len as usize..].split_once('\n').unwrap();
        assert_eq!(torn.len(), 20);
        let outcomes: Vec<_> =
            json_lines(whole).iter().map(|record| record["outcome"].clone()).collect();
        assert_eq!(outcomes, ["UNAVAILABLE", "UNAVAILABLE", "OK"][if restarts { 2 } else { 0 }..]);
    }
}

#[test]
fn a_file_that_works_again_gets_the_missed_record_and_restores_readiness() {
    let dir = TempDir::new().unwrap();
    let pipe = dir.path().join("audit");
    let reader = fifo(&pipe);
    let server = server().set("--audit-file", &pipe).start();
    let client = Client::connect(&server);
    drop(reader);
    refusal(probe(&client), Code::Unavailable, "AUDIT_FAILED");
    await_metric(&server, "paillierd_ready", &[], 0);

    let mut lines = BufReader::new(File::open(&pipe).unwrap()).lines();
    await_metric(&server, "paillierd_ready", &[], 1);
    probe(&client).unwrap();
    for outcome in ["UNAVAILABLE", "OK"] {
        assert_eq!(json_lines(&lines.next().unwrap().unwrap())[0]["outcome"], outcome);
    }
}

#[test]
fn the_file_can_be_rotated_and_its_loss_stops_decryption() {
    let dir = TempDir::new().unwrap();
    let (folder, moved) = (dir.path().join("logs"), dir.path().join("moved"));
    let file = folder.join("audit.jsonl");
    assert_contains(server().set("--audit-file", &file).try_start().err().unwrap(), "audit.jsonl");
    fs::create_dir(&folder).unwrap();
    let server = server().set("--audit-file", &file).start();
    let client = Client::connect(&server);
    probe(&client).unwrap();

    fs::rename(&folder, &moved).unwrap();
    await_metric(&server, "paillierd_reload_failing", &[("source", "audit")], 1);
    refusal(probe(&client), Code::Unavailable, "AUDIT_FAILED");

    fs::create_dir(&folder).unwrap();
    await_metric(&server, "paillierd_reload_failing", &[], 0);
    probe(&client).unwrap();
    for (file, outcomes) in
        [(moved.join("audit.jsonl"), &["OK"][..]), (file, &["UNAVAILABLE", "OK"])]
    {
        let records = json_lines(&fs::read_to_string(file).unwrap());
        assert_eq!(records.iter().map(|record| &record["outcome"]).collect::<Vec<_>>(), outcomes);
    }
}

#[test]
fn a_callers_text_stays_text() {
    let server = server().set("--log-level", "debug").start();
    let series = |metrics: Metrics| metrics.0.lines().count();
    let client = Client::connect(&server);
    probe(&client).unwrap();
    let before = series(server.metrics());

    let name = "x\"}\n{\"outcome\":\"OK\"}\u{1b}[2J";
    for key in [name.into(), "é".repeat(50_000)] {
        let status = client.decrypt(&DecryptRequest { key, ..batch(1).0 }).unwrap_err();
        assert!(status.message().len() < 600 && !status.message().contains(char::is_control));
    }
    let records = json_lines(&server.stdout());
    assert_eq!((records.len(), &records[1]["key"]), (3, &json!(name)));
    assert_eq!(records[2]["key"], "é".repeat(256));
    server.await_log("éé");
    assert!(json_lines(&server.log()).iter().any(|event| event["span"]["key"] == name));
    assert_eq!(series(server.metrics()), before);
}

#[test]
fn no_secret_is_shown_at_the_most_verbose_level() {
    let mut server = server().set("--log-level", "trace").start();
    let client = Client::connect(&server);
    client.decrypt(&request(KEY, &VECTOR.ciphertexts)).unwrap();
    let status = client.decrypt(&request(KEY, std::slice::from_ref(&VECTOR.p))).unwrap_err();
    let metrics = server.metrics().0;
    assert!(server.terminate().success());

    let shown = [server.log(), server.stdout(), metrics, format!("{status:?}")].concat();
    assert_contains(&shown, "finished");
    let secrets = VECTOR.ciphertexts.iter().chain(&VECTOR.plaintexts).chain([&VECTOR.p, &VECTOR.q]);
    for secret in secrets.filter(|secret| secret.significant_bits() > 256) {
        let raw = bytes(secret);
        let forms = [format!("{secret}"), format!("{secret:x}"), format!("{raw:?}")];
        for form in forms.into_iter().chain([format!("{:?}", &raw[..])]) {
            let part = &form[10..40];
            assert!(part.bytes().all(|digit| digit == b'0') || !shown.contains(part), "{part}");
        }
    }
}

/// The audit file is far longer than the log, which a limit binds too.
fn with_a_long_file(reload_interval: &str) -> (TempDir, PathBuf, Server) {
    let dir = TempDir::new().unwrap();
    let file = dir.path().join("audit.jsonl");
    fs::write(&file, "{}\n".repeat(100_000)).unwrap();
    let server = Server::builder().vector(KEY).set("--reload-interval", reload_interval);
    let server = server.set("--audit-file", &file).start();
    (dir, file, server)
}

fn limit_file_size(server: &Server, current: Option<u64>) {
    let pid = Pid::from_raw(server.pid() as i32);
    prlimit(pid, Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
}
