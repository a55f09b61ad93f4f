//! Mutual TLS and the access rules, and how both follow their files.

use std::fs;
use std::time::{Duration, SystemTime};

use paillierd_harness::{Ca, Identity, wait_until};
use paillierd_proto::DecryptRequest;
use tonic::{Code, Status};

use crate::client::{Client, DECRYPT, frame};
use crate::support::*;

#[test]
fn only_a_valid_certificate_of_our_ca_is_let_in() {
    let ca = Ca::generate();
    let server = server().tls(&ca).set("--allow", "*=node").start();
    let attempt = |identity: Option<&Identity>| probe(&Client::tls(&server, &ca, identity)?);

    refusal(attempt(None), Code::Unauthenticated, "UNAUTHENTICATED");
    refusal(attempt(Some(&ca.issue(&["10.0.0.1"]))), Code::Unauthenticated, "UNAUTHENTICATED");
    let stranger = Client::tls(&server, &ca, None).unwrap();
    refusal(stranger.key_names(), Code::Unauthenticated, "UNAUTHENTICATED");

    let foreign = Ca::generate();
    let expired = ca.issue_until(&["node"], SystemTime::now() - Duration::from_secs(60));
    for (identity, why) in [(foreign.issue(&["node"]), "no trusted CA"), (expired, "expired")] {
        assert_eq!(attempt(Some(&identity)).unwrap_err().code(), Code::Aborted);
        server.await_log(why);
    }
    assert_eq!(probe(&Client::connect(&server)).unwrap_err().code(), Code::Aborted);
    await_metric(&server, "paillierd_refusals_total", &[("cause", "handshake_failed")], 3);

    assert_eq!(server.decryptions(), 0);
    attempt(Some(&ca.issue(&["node"]))).unwrap();
}

#[test]
fn a_certificate_is_of_no_use_without_its_key() {
    let ca = Ca::generate();
    let server = server().tls(&ca).set("--allow", "*=node").start();
    let owner = ca.issue(&["node"]);
    let impostor = Identity { key: ca.issue(&["other"]).key, ..owner.clone() };
    for version in rustls::ALL_VERSIONS {
        let attempt =
            |identity| probe(&Client::speaking(version, &server, &ca.cert(), Some(identity))?);
        attempt(&owner).unwrap();
        assert_eq!(attempt(&impostor).unwrap_err().code(), Code::Aborted);
    }
}

#[test]
fn a_key_is_denied_unless_a_rule_allows_it() {
    let (ca, spiffe) = (Ca::generate(), "spiffe://example.org/ns/fl/sa/Node");
    let server = server().vector(OTHER_KEY).tls(&ca);
    let server = server.set("--allow", format!("{KEY}=Node.Example.org,{OTHER_KEY}=other"));
    let server = server.set("--allow", format!("*={spiffe}")).start();
    let client = |names: &[&str]| Client::tls(&server, &ca, Some(&ca.issue(names))).unwrap();

    for names in [&["node.example.ORG"][..], &[spiffe], &["alias", "node.example.org"]] {
        probe(&client(names)).unwrap();
    }
    for name in ["other", "aggregator", "a.node.example.org", &spiffe.to_lowercase()] {
        let client = client(&[name]);
        assert_contains(denied(probe(&client)).message(), name);
        assert_eq!(client.key_names().unwrap(), [OTHER_KEY, KEY]);
    }
    let request = DecryptRequest { key: OTHER_KEY.into(), ..batch(1).0 };
    denied(client(&["node.example.org"]).decrypt(&request));
    // A caller that may use no key is refused before its request takes any room.
    denied(client(&["aggregator"]).stall(1 << 20).plaintexts());
}

#[test]
fn the_rules_follow_the_config_file_on_open_connections() {
    let ca = Ca::generate();
    let config = |text: &str| [("config.toml", text.as_bytes().to_vec())];
    let secret = Secret::mount(&config(r#"allow = ["*=first"]"#));
    let server = server().tls(&ca).set("--config", secret.path("config.toml")).start();
    let [first, second] = ["first", "second"].map(|name| Client::named(&server, &ca, name));
    probe(&first).unwrap();
    denied(probe(&second));

    secret.swap(&config(r#"allow = ["*=second"]"#));
    wait_until("the new rule", || probe(&second).is_ok());
    denied(probe(&first));

    secret.swap(&config(r#"allow = ["first"]"#));
    await_metric(&server, "paillierd_reload_failing", &[("source", "config")], 1);
    server.await_log("expected KEY=IDENTITY");
    probe(&second).unwrap();

    secret.swap(&config("allow = []"));
    await_metric(&server, "paillierd_reload_failing", &[], 0);
    denied(probe(&second));
}

#[test]
fn a_bad_config_file_withdraws_access_and_grants_none() {
    let ca = Ca::generate();
    let config = |text: &[u8]| [("config.toml", text.to_vec())];
    let good = config(br#"allow = ["*=stays", "*=goes", "*=narrowed"]"#);
    let secret = Secret::mount(&good);
    let server = server().vector(OTHER_KEY).tls(&ca);
    let server = server.set("--config", secret.path("config.toml")).start();
    let [stays, goes, narrowed, new] =
        ["stays", "goes", "narrowed", "new"].map(|name| Client::named(&server, &ca, name));
    let swap = |files: &[_], failing| {
        secret.swap(files);
        await_metric(&server, "paillierd_reload_failing", &[("source", "config")], failing);
    };

    let allow = format!("allow = [\n  '*=stays', # why\n  '{KEY}=narrowed', '*=new',\n]\n");
    let bad: [&[u8]; 5] =
        [b"wrokers = 1\n", b"workers = 0\n", b"dev = true\n", b"idle_timeout = 5m\n", b"# \xe9\n"];
    for text in bad.iter().flat_map(|&bad| [[bad, allow.as_bytes()], [allow.as_bytes(), bad]]) {
        swap(&config(&text.concat()), 1);
        denied(probe(&goes));
        denied(probe(&new));
        denied(narrowed.decrypt(&request(OTHER_KEY, &[])));
        probe(&narrowed).and(probe(&stays)).unwrap();
        swap(&good, 0);
        probe(&goes).unwrap();
    }
    // A list that is cut short or misnamed says nothing of who should go.
    for text in [&b"allow = ['*=stays',"[..], b"allow = ['*=stays', '*=go", b"alow = []"] {
        swap(&config(text), 1);
        probe(&goes).unwrap();
        swap(&good, 0);
    }
}

#[test]
fn certificates_rotate_without_dropping_a_call() {
    let (old, new) = (Ca::generate(), Ca::generate());
    let files = |server: &Identity, trusted: &[&Ca]| {
        let bundle = trusted.iter().flat_map(|ca| fs::read(ca.cert()).unwrap()).collect();
        let [cert, key] = [&server.cert, &server.key].map(|path| fs::read(path).unwrap());
        [("tls.crt", cert), ("tls.key", key), ("ca.crt", bundle)]
    };
    let secret = Secret::mount(&files(&old.server(), &[&old]));
    let server = server()
        .set("--tls-cert", secret.path("tls.crt"))
        .set("--tls-key", secret.path("tls.key"))
        .set("--client-ca", secret.path("ca.crt"))
        .set("--allow", "*=node")
        .start();
    let veteran = Client::named(&server, &old, "node");
    let in_flight = veteran.begin(DECRYPT, &[]).unwrap();

    let mismatched = Identity { key: old.server().key, ..new.server() };
    secret.swap(&files(&mismatched, &[&old]));
    await_metric(&server, "paillierd_reload_failing", &[("source", "tls")], 1);
    server.await_log("keeping the last good state");
    probe(&Client::named(&server, &old, "node")).unwrap();

    let expiry = SystemTime::UNIX_EPOCH + Duration::from_secs(4_000_000_000);
    let renewed = new.issue_until(&["127.0.0.1"], expiry);
    secret.swap(&files(&renewed, &[&old, &new]));
    await_metric(&server, "paillierd_reload_failing", &[], 0);
    await_metric(&server, EXPIRY, &[("certificate", "server")], 4_000_000_000);
    wait_until("both files", || server.log().matches("reloaded the certificates").count() == 2);
    let newcomer = Client::named(&server, &new, "node");
    probe(&veteran).unwrap();
    assert_eq!(in_flight.send(frame(&batch(2).0)).plaintexts().unwrap(), batch(2).1);

    secret.swap(&files(&renewed, &[&new]));
    assert_contains(await_refusal(&veteran).message(), "no longer trusted");
    probe(&newcomer).unwrap();
}

#[track_caller]
fn denied(outcome: Result<impl std::fmt::Debug, Status>) -> Status {
    refusal(outcome, Code::PermissionDenied, "PERMISSION_DENIED")
}

const EXPIRY: &str = "paillierd_certificate_expiry_timestamp_seconds";
