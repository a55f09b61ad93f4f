//! How the server follows its key folder.

use std::fs;

use paillierd_harness::{Server, Signal, Vector, wait_until};
use paillierd_paillier::PrivateKey;
use paillierd_proto::DecryptRequest;
use tempfile::TempDir;
use tonic::Code;

use crate::client::Client;
use crate::commands::paillierd;
use crate::support::*;

#[test]
fn keys_come_and_go_in_a_mounted_secret() {
    let secret = Secret::mount(&[("current.key", key_file(KEY))]);
    let server = server().set("--keys", secret.dir()).start();
    let client = Client::connect(&server);
    let serves = |name, vector: &str| {
        let Vector { ciphertexts, plaintexts, .. } = Vector::named(vector);
        client.decrypt(&request(name, &ciphertexts)).is_ok_and(|answer| answer == plaintexts)
    };
    assert!(serves("current", KEY));
    assert_contains(server.log(), "this key is weak");

    secret.swap(&[("current.key", key_file(OTHER_KEY)), ("previous.key", key_file(KEY))]);
    wait_until("the rotation", || serves("current", OTHER_KEY) && serves("previous", KEY));

    secret.swap(&[("current.key", key_file(OTHER_KEY))]);
    wait_until("the removal", || client.key_names().unwrap() == ["current"]);
    refusal(client.decrypt(&request("previous", &[])), Code::NotFound, "UNKNOWN_KEY");
    await_metric(&server, "paillierd_key_info", &[], 1);
    await_metric(&server, "paillierd_reload_failing", &[], 0);
}

#[test]
fn a_name_never_gets_the_same_n_with_another_g() {
    let dir = TempDir::new().unwrap();
    let other = PrivateKey::new(VECTOR.p.clone(), VECTOR.q.clone(), Some(VECTOR.n() * 2 + 1));
    let path = paillierd_keys::write(dir.path(), &"k".parse().unwrap(), &other.unwrap().into());
    let other = fs::read(path.unwrap()).unwrap();
    let secret = Secret::mount(&[("k.key", key_file(KEY))]);
    let server = server().set("--keys", secret.dir()).start();
    let client = Client::connect(&server);

    secret.swap(&[("k.key", other.clone())]);
    server.await_log("the same n with another g");
    assert_eq!(client.decrypt(&request("k", &VECTOR.ciphertexts)).unwrap(), VECTOR.plaintexts);
    secret.swap(&[]);
    wait_until("the removal", || client.key_names().unwrap().is_empty());
    secret.swap(&[("k.key", other.clone()), ("new.key", other)]);
    wait_until("the new name", || client.key_names().unwrap() == ["new"]);
    await_metric(&server, "paillierd_reload_failing", &[("source", "keys")], 1);
    assert_eq!(client.key_names().unwrap(), ["new"]);
}

#[test]
fn a_call_in_flight_outlives_its_key() {
    let server = slow_server().start();
    let client = Client::connect(&server);
    let (request, plaintexts) = batch(1000);
    let call = client.submit(&request);
    wait_until("admission", || {
        server.metrics().sum("paillierd_queued_ciphertexts", &[]) > 0.0 || server.decryptions() > 0
    });
    fs::remove_file(server.keys().join(format!("{KEY}.key"))).unwrap();
    wait_until("the removal", || client.key_names().unwrap() == ["phe-4096"]);
    assert_eq!(call.plaintexts().unwrap(), plaintexts);
}

#[test]
fn a_server_without_keys_is_unready_until_it_gets_one() {
    let server = Server::builder().set("--reload-interval", "1h").start();
    assert_eq!(server.get("/readyz"), (503, "no key is loaded\n".into()));
    assert_eq!(server.get("/healthz").0, 200);
    for name in ["alias", KEY] {
        VECTOR.import(&server.keys(), name);
    }
    server.signal(Signal::HUP);
    wait_until("readiness", || server.get("/readyz").0 == 200);
    let client = Client::connect(&server);
    probe(&client).unwrap();
    let request = DecryptRequest { key: "alias".into(), ..batch(2).0 };
    assert_eq!(client.decrypt(&request).unwrap(), batch(2).1);
}

#[test]
fn a_damaged_file_is_named_without_its_secret_and_harms_no_other_key() {
    let good = String::from_utf8(key_file(KEY)).unwrap();
    let damaged = good.replacen("\nq ", "\nq 1", 1);
    let assert_reported = |log: String| {
        assert_contains(&log, "broken.key: the key file is damaged");
        for prime in [&VECTOR.p, &VECTOR.q] {
            assert!(!log.contains(&format!("{prime:x}")[4..20]));
        }
    };

    let alone = Server::builder();
    fs::write(alone.keys().join("broken.key"), &damaged).unwrap();
    assert_reported(alone.try_start().err().unwrap());

    let server = server();
    fs::write(server.keys().join("broken.key"), &damaged).unwrap();
    fs::write(server.keys().join("bad name.key"), &good).unwrap();
    let server = server.start();
    let client = Client::connect(&server);
    assert_reported(server.log());
    assert_contains(server.log(), "bad name.key");
    assert_eq!(client.key_names().unwrap(), [KEY]);

    fs::remove_file(server.keys().join("bad name.key")).unwrap();
    fs::write(server.keys().join("broken.key"), &good).unwrap();
    await_metric(&server, "paillierd_reload_failing", &[("source", "keys")], 0);
    assert_eq!(client.key_names().unwrap(), ["broken", KEY]);

    fs::write(server.keys().join(format!("{KEY}.key")), &damaged).unwrap();
    await_metric(&server, "paillierd_reload_failing", &[("source", "keys")], 1);
    probe(&client).unwrap();
}

#[test]
fn a_missing_folder_is_named() {
    let dir = TempDir::new().unwrap();
    let refused = Server::builder().set("--keys", dir.path().join("absent")).try_start();
    assert_contains(refused.err().unwrap(), "absent");
}

#[test]
fn a_key_with_close_primes_is_warned_of_and_served() {
    let server = Server::builder();
    let (p, q) = (&VECTOR.p, VECTOR.p.clone().next_prime());
    fs::write(server.keys().join("close.json"), format!(r#"{{"p": "{p}", "q": "{q}"}}"#)).unwrap();
    let import = paillierd(&server.keys(), "import --keys . --name k close.json").output().unwrap();
    assert_contains(String::from_utf8_lossy(&import.stderr), "Fermat");

    let server = server.start();
    assert_contains(server.log(), "Fermat");
    let seven = request("k", &[q * p * 7 + 1]);
    assert_eq!(Client::connect(&server).decrypt(&seven).unwrap(), [7]);
}
