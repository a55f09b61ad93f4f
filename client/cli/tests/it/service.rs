//! Choosing and reaching a service and a key.

use std::process::Command;
use std::{fs, thread};

use paillierd_harness::{Ca, Server, Signal, Vector, wait_until};
use serde_json::Value;
use tokio::net::TcpSocket;

use crate::{KEY, Run, against, paillierctl};

#[test]
fn keys_are_listed_and_one_must_be_chosen() {
    let server = Server::with_vectors(&[KEY, "fate-1024"]);
    let list: Value = against(&server, &["keys", "--json"]).succeeds("").parse().unwrap();
    let (bits, fingerprint) = (&list[1]["bits"], list[1]["fingerprint"].as_str().unwrap());
    assert_eq!((&list[0]["name"], &list[1]["name"]), (&"fate-1024".into(), &KEY.into()));
    assert_eq!((bits, fingerprint.len()), (&Vector::named(KEY).n().significant_bits().into(), 64));
    assert_eq!(
        against(&server, &["keys", "--key", KEY]).succeeds(""),
        format!(
            "NAME      BITS  {:64}  FAST  MODE\n{KEY}  {bits}  {fingerprint}  no    ordinary\n",
            "FINGERPRINT"
        )
    );

    against(&server, &["decrypt"]).fails("1", "--key: the service holds fate-1024, phe-1024");
    against(&server, &["decrypt", "--key", "nobody"]).fails("1", "nobody");
    against(&server, &["keys", "--key", "nobody"]).fails("", "nobody");
    assert_eq!(against(&server, &["decrypt"]).env("PAILLIERCTL_KEY", KEY).succeeds("1"), "0\n");
}

#[test]
fn a_keys_mode_is_listed_and_exported() {
    let (server, samples) = (Server::builder(), "../../server/keys/tests/samples");
    for (name, sample) in [("split", "v4-holder-1"), ("sums", "v3")] {
        let file = fs::read(format!("{samples}/{sample}.key")).unwrap();
        fs::write(server.keys().join(format!("{name}.key")), file).unwrap();
    }
    let server = server.start();
    let list = against(&server, &["keys"]).succeeds("");
    let modes: Vec<_> = list.lines().map(|line| line.rsplit("  ").next().unwrap()).collect();
    assert_eq!(modes, ["MODE", "ordinary, holder 1 of 3 with threshold 2", "sum-only 3"]);

    let json = |args: &[&str]| against(&server, args).succeeds("").parse::<Value>().unwrap();
    let list = json(&["keys", "--json"]);
    let fields =
        |at: usize| ["sums_of", "holder", "holders", "threshold"].map(|f| list[at][f].as_u64());
    assert_eq!(
        [0, 1].map(fields),
        [[None, Some(1), Some(3), Some(2)], [Some(3), None, None, None]]
    );
    assert_eq!(json(&["keys", "--export", "--key", "sums"])["sums_of"], 3);
}

#[test]
fn a_dead_replica_is_passed_over_or_named() {
    let (server, not_listening) = (Server::with_vectors(&[KEY]), TcpSocket::new_v4().unwrap());
    not_listening.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let dead = not_listening.local_addr().unwrap().to_string();
    let both = format!("{dead},{}", server.endpoint());
    let mut decrypt = paillierctl(&["--endpoint", &both, "decrypt", "--retry-for", "180"]);
    assert_eq!(decrypt.succeeds("1\n".repeat(200)), "0\n".repeat(200));

    let log = decrypt.arg("--verbose").run("1").1.unwrap();
    let has =
        |event: &str, replica: &str| log.lines().any(|l| l.contains(event) && l.contains(replica));
    assert!(
        has("chose a replica", &server.addr.to_string()) && !has("chose a replica", &dead),
        "{log}"
    );
    assert!(has("the replica is ready", &server.addr.to_string()), "{log}");

    let mut keys = paillierctl(&["keys", "--endpoint", &dead, "--retry-for", "0.2"]);
    keys.fails("", &format!("cannot reach {dead}"));
    server.signal(Signal::STOP);
    against(&server, &["decrypt", "--timeout", "0.2"]).fails("1", "deadline");
}

#[test]
fn mutual_tls_decides_who_may_decrypt() {
    let ca = Ca::generate();
    let server =
        Server::builder().vector(KEY).tls(&ca).set("--allow", format!("{KEY}=node")).start();
    let caller = |name, command| -> Command {
        let (mut command, identity) = (against(&server, &[command]), ca.issue(&[name]));
        command.arg("--tls-ca").arg(ca.cert()).arg("--tls-cert").arg(identity.cert);
        command.arg("--tls-key").arg(identity.key);
        command
    };
    let ciphertext = caller("aggregator", "encrypt").succeeds("42");
    caller("aggregator", "decrypt").fails(&ciphertext, "permission denied");
    let mut node = caller("node", "decrypt");
    assert_eq!(node.args(["--tls-server-name", "localhost"]).succeeds(&ciphertext), "42\n");

    against(&server, &["keys"]).fails("", "it needs a CA, a certificate and a key");
    against(&server, &["keys", "--tls-ca", "ca.pem"]).fails("", "needs all of");
}

#[test]
fn a_certificate_that_is_renewed_meanwhile_is_taken_up() {
    let (ca, stranger) = (Ca::generate(), Ca::generate());
    let server = Server::builder().vector(KEY).tls(&ca).start();
    let (files, renewed) = (stranger.issue(&["node"]), ca.issue(&["node"]));
    let mut keys = against(&server, &["keys"]);
    keys.arg("--tls-ca").arg(ca.cert()).arg("--tls-cert").arg(&files.cert);
    keys.arg("--tls-key").arg(&files.key);
    let keys = thread::spawn(move || keys.succeeds(""));
    wait_until("a refusal", || server.metrics().sum("paillierd_refusals_total", &[]) > 0.0);
    fs::copy(renewed.cert, files.cert).and(fs::copy(renewed.key, files.key)).unwrap();
    assert!(keys.join().unwrap().contains(KEY));
}
