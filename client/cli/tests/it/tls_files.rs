//! The certificates and keys that people make with openssl, at both ends.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::SystemTime;

use paillierd_harness::{Builder, Ca, Identity, PATIENCE, Server};
use tempfile::TempDir;

use crate::{KEY, Run, against};

#[test]
fn a_key_of_each_supported_kind_works_and_any_other_is_explained() {
    let folder = Folder::new();
    for kind in ["rsa:2048", "ed25519", "ec -pkeyopt ec_paramgen_curve:P-384"] {
        let own = folder.self_signed(kind, LEAF);
        let server = serve(&own, &own).start();
        assert_eq!(decrypt(&server, &own, &own).succeeds("1"), "0\n", "{kind}");
    }
    let good = folder.self_signed(P256, LEAF);
    let server = serve(&good, &good).start();
    for (kind, cause) in [
        (P521, "on the curve P-521, which is not supported: use ECDSA on P-256"),
        ("ed448", "Ed448"),
        ("rsa:1024", "RSA of 2048 to 4096 bits"),
    ] {
        let bad = folder.self_signed(kind, LEAF);
        let message = serve(&bad, &good).try_start().err().unwrap();
        assert!(
            message.contains(cause) && message.contains(bad.key.to_str().unwrap()),
            "{message}"
        );
        decrypt(&server, &good, &bad).fails("1", cause);
        decrypt(&server, &good, &bad).fails("1", bad.key.to_str().unwrap());
    }
    let locked = Identity { key: folder.path("locked"), ..good.clone() };
    folder.openssl(&format!(
        "pkey -aes128 -passout pass:word -in {} -out locked",
        good.key.display()
    ));
    assert!(serve(&locked, &good).try_start().err().unwrap().contains("without a passphrase"));
    decrypt(&server, &good, &locked).fails("1", "without a passphrase");
}

#[test]
fn a_ca_on_p521_is_explained_at_both_ends() {
    let folder = Folder::new();
    let (ca, good) = (folder.self_signed(P521, NAMES), folder.self_signed(P256, LEAF));
    let issued = folder.self_signed(
        P256,
        &format!("{LEAF} -CA {} -CAkey {}", ca.cert.display(), ca.key.display()),
    );
    refused(&serve(&issued, &good).start(), &ca, &good, "such as P-521");

    let server = serve(&good, &ca).start();
    server.await_log("on the curve P-521");
    refused(&server, &good, &issued, "may not trust this client's certificate");
    server.await_log("such as P-521");
}

#[test]
fn a_self_signed_certificate_that_cannot_work_is_explained() {
    let folder = Folder::new();
    let good = folder.self_signed(P256, LEAF);
    let marked_as_ca =
        folder.self_signed(P256, &format!("{NAMES} -addext basicConstraints=CA:TRUE"));
    let server = serve(&marked_as_ca, &good).start();
    server.await_log("CA:FALSE");
    refused(&server, &marked_as_ca, &good, "CA:FALSE");

    let nameless = folder.self_signed(P256, "-addext basicConstraints=CA:FALSE");
    refused(&serve(&nameless, &good).start(), &nameless, &good, "in subjectAltName");

    let server = serve(&good, &marked_as_ca).start();
    refused(&server, &nameless, &good, "or the certificate itself if it is self-signed");
    refused(&server, &good, &marked_as_ca, "may not trust this client's certificate");
    server.await_log("the caller's certificate is refused: it is marked as a CA");
}

#[test]
fn joined_files_are_read_whole_or_refused_by_name() {
    let ([other, ca], folder) = ([(); 2].map(|()| Ca::generate()), Folder::new());
    let middle = ca.intermediate(SystemTime::now() + PATIENCE * 10);
    let node = middle.issue(&["localhost"]);
    let server = Server::builder().vector(KEY).tls(&ca).set("--allow", "*=localhost").start();
    let trusted = Identity { cert: folder.path("joined.pem"), ..node.clone() };
    let both = [other.cert(), ca.cert()].map(|path| fs::read_to_string(path).unwrap()).concat();
    let chain = fs::read_to_string(&node.cert).unwrap();
    let with_marks = |text: &str| text.replace("-----BEGIN", "\u{feff}-----BEGIN");
    fs::write(&trusted.cert, with_marks(&both)).unwrap();
    fs::write(&node.cert, with_marks(&chain)).unwrap();
    assert_eq!(decrypt(&server, &trusted, &node).succeeds("1"), "0\n");

    let no_x509 = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    for (third, cause) in
        [(no_x509, "its certificate 3 is damaged"), (&both[..99], "its PEM is damaged")]
    {
        fs::write(&trusted.cert, both.clone() + third).unwrap();
        decrypt(&server, &trusted, &node).fails("1", &format!("joined.pem: {cause}"));
    }
}

const P256: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
const P521: &str = "ec -pkeyopt ec_paramgen_curve:P-521";
const NAMES: &str = "-addext subjectAltName=DNS:localhost,IP:127.0.0.1";
const LEAF: &str =
    "-addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=CA:FALSE";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        // The system's config would add extensions of its own.
        fs::write(folder.path("config"), "").unwrap();
        folder
    }

    /// Unless `options` name a CA.
    fn self_signed(&self, kind: &str, options: &str) -> Identity {
        let name = fs::read_dir(&self.0).unwrap().count();
        self.openssl(&format!(
            "req -x509 -config config -nodes -subj /CN={name} -newkey {kind} {options} -keyout {name}.key -out {name}.crt"
        ));
        Identity { cert: self.path(&format!("{name}.crt")), key: self.path(&format!("{name}.key")) }
    }

    fn openssl(&self, line: &str) {
        let output = Command::new("openssl").current_dir(&self.0).args(line.split(' ')).output();
        let output = output.expect("this test needs openssl");
        assert!(output.status.success(), "{output:?}");
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }
}

fn serve(own: &Identity, trusted: &Identity) -> Builder {
    let server = Server::builder().vector(KEY).set("--allow", "*=localhost");
    server.set("--tls-cert", &own.cert).set("--tls-key", &own.key).set("--client-ca", &trusted.cert)
}

fn decrypt(server: &Server, trusted: &Identity, own: &Identity) -> Command {
    let mut command = against(server, &["decrypt"]);
    command.arg("--tls-ca").arg(&trusted.cert);
    command.arg("--tls-cert").arg(&own.cert).arg("--tls-key").arg(&own.key);
    command
}

/// The client would otherwise try again for minutes.
#[track_caller]
fn refused(server: &Server, trusted: &Identity, own: &Identity, cause: &str) {
    decrypt(server, trusted, own).arg("--retry-for=1").fails("1", cause);
}
