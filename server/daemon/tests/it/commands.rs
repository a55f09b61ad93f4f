//! `keygen`, `import`, `certs` and `serve --dev`.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Command, Output};

use paillierd_harness::{Identity, Server, binary, command};
use paillierd_proto::{DecryptRequest, GetPublicKeyRequest, GetPublicKeyResponse};
use rug::Integer;
use rug::integer::Order;
use tempfile::TempDir;

use crate::client::Client;
use crate::support::*;

#[test]
fn keygen_makes_a_key_that_is_served_and_never_overwritten() {
    let dir = TempDir::new().unwrap();
    let keygen = || paillierd(dir.path(), "keygen --keys keys --name round-1").output().unwrap();
    assert_contains(printed(keygen()), "keys/round-1.key: 2048 bits, fingerprint ");
    let path = dir.path().join("keys/round-1.key");
    let content = fs::read(&path).unwrap();
    assert_eq!(path.metadata().unwrap().mode() & 0o777, 0o600);
    assert_contains(complaint(keygen()), "already exists");
    assert_eq!(fs::read(&path).unwrap(), content);

    let server = Server::builder().set("--keys", dir.path().join("keys")).start();
    assert_fast_encryption_decrypts(&server, "round-1");
    assert!(!server.log().contains("weak"));
}

#[test]
fn dev_serves_a_throwaway_key() {
    let server = Server::builder().arg("--dev").set("--listen", "localhost:0");
    assert_fast_encryption_decrypts(&server.start(), "dev");
}

fn assert_fast_encryption_decrypts(server: &Server, name: &str) {
    let client = Client::connect(server);
    let asked = GetPublicKeyRequest { key: name.into() };
    let key: GetPublicKeyResponse =
        client.call("paillierd.v1.Decryptor/GetPublicKey", &asked).unwrap();
    let [n, g, h_s] = [key.n, key.g, key.h_s].map(|x| Integer::from_digits(&x, Order::Msf));
    let c = g.square() * h_s % n.square();
    let request = DecryptRequest { key_fingerprint: key.fingerprint, ..request(name, &[c]) };
    assert_eq!(client.decrypt(&request).unwrap(), [2]);
}

#[test]
fn import_reads_standard_input_and_warns_of_a_weak_key() {
    let dir = TempDir::new().unwrap();
    let key = File::open(VECTOR.dir.join("key.json")).unwrap();
    let output = paillierd(dir.path(), "import --keys . --name k -").stdin(key).output().unwrap();
    assert_contains(String::from_utf8_lossy(&output.stderr), "1024 bits is weak");
    assert_contains(printed(output), "plain format");
    assert_eq!(fs::read(dir.path().join("k.key")).unwrap(), key_file(KEY));
}

#[test]
fn bad_input_is_named_and_nothing_is_written() {
    let dir = TempDir::new().unwrap();
    let composite = format!(r#"{{"p": "{}", "q": "{}"}}"#, VECTOR.p, VECTOR.q.clone() + 1);
    fs::write(dir.path().join("bad.json"), composite).unwrap();
    for (line, cause) in [
        ("import --keys keys --name k bad.json", "q is not prime"),
        ("import --keys keys --name k absent.json", "absent.json"),
        ("import --keys keys --name k /dev/zero", "too large"),
        ("keygen --keys keys --name ../k", "a key name is"),
        ("keygen --keys keys --name k --bits 512", "512 bits"),
        ("certs --out keys --node server", "would both be written"),
    ] {
        let message = complaint(paillierd(dir.path(), line).output().unwrap());
        assert_contains(&message, cause);
        assert!(!message.contains(&VECTOR.p.to_string()[..16]));
        assert!(!dir.path().join("keys").exists());
    }
}

#[test]
fn trial_certificates_work_and_are_never_overwritten() {
    let dir = TempDir::new().unwrap();
    let line = "certs --out . --node node-1 --node spiffe://example.org/node-2";
    let certs = || paillierd(dir.path(), line).output().unwrap();
    printed(certs());
    assert_contains(complaint(certs()), "exists already");

    let file = |name: &str| dir.path().join(name);
    let server = server()
        .set("--tls-cert", file("server.pem"))
        .set("--tls-key", file("server-key.pem"))
        .set("--client-ca", file("ca.pem"))
        .set("--allow", "*=node-1,*=spiffe://example.org/node-2,*=localhost")
        .start();
    for (stem, is_a_client) in [("node-1", true), ("node-2", true), ("server", false)] {
        let key = file(&format!("{stem}-key.pem"));
        assert_eq!(key.metadata().unwrap().mode() & 0o777, 0o600);
        let identity = Identity { cert: file(&format!("{stem}.pem")), key };
        let client = Client::trusting(&server, &file("ca.pem"), Some(&identity));
        assert_eq!(client.and_then(|client| probe(&client)).is_ok(), is_a_client, "{stem}");
    }
}

#[test]
fn certs_suggests_no_rule_that_would_let_an_aggregator_decrypt() {
    let suggested = |options: &str| {
        let dir = TempDir::new().unwrap();
        let text = printed(paillierd(dir.path(), &format!("certs{options}")).output().unwrap());
        let rules = text.lines().map(|line| line.trim_matches([' ', '\\']));
        rules.filter(|line| line.starts_with("--a")).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(suggested(""), "--allow '*=node-1' --allow '*=node-2' --allow '*=node-3'");
    assert_eq!(suggested(" --node a --node superlink"), "--allow 'KEY=IDENTITY'");
    assert_eq!(suggested(" --node a --aggregator b"), "--allow '*=a' --aggregator '*=b'");
}

pub fn paillierd(dir: &Path, line: &str) -> Command {
    let mut paillierd = command(binary("paillierd"));
    paillierd.current_dir(dir).args(line.split(' '));
    paillierd
}

pub fn printed(output: Output) -> String {
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

pub fn complaint(output: Output) -> String {
    assert!(matches!(output.status.code(), Some(1 | 2)), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}
