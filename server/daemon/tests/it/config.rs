//! Settings: their three sources, the unsafe combinations, and their documentation.

use std::fs;

use paillierd_harness::{Ca, Server, Vector};
use tempfile::TempDir;

use crate::client::Client;
use crate::commands::{complaint, paillierd, printed};
use crate::support::*;

const MANUAL: &str = include_str!("../../../../docs/configuration.md");

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let config = "\u{feff}max_streams = 11\r\nshutdown_delay = \"0s\"\r\ndev = false\r\n";
    let secret = Secret::mount(&[("config.toml", config.into())]);
    // Kubernetes injects such variables for a Service named paillierd.
    let plain = || server().env("PAILLIERD_PORT", "tcp://10.0.0.1:50051");
    let file = || plain().env("PAILLIERD_CONFIG", secret.path("config.toml"));
    let variable = || file().env("PAILLIERD_MAX_STREAMS", "12");
    let flag = variable().set("--max-streams", "13");
    for (server, streams) in [(plain(), 100), (file(), 11), (variable(), 12), (flag, 13)] {
        let server = server.start();
        let client = Client::connect(&server);
        probe(&client).unwrap();
        assert_eq!(client.max_streams(), streams);
    }
}

#[test]
fn an_empty_variable_is_unset_if_its_setting_has_a_default() {
    let config = Secret::mount(&[("config.toml", "max_streams = 11".into())]);
    let names = ["LOG_LEVEL", "MAX_STREAMS", "BACKEND", "DEV", "FPGA_DEVICE", "DRAIN_TIMEOUT"];
    let server =
        names.iter().fold(server(), |server, name| server.env(&format!("PAILLIERD_{name}"), ""));
    let server = server.set("--config", config.path("config.toml")).start();
    assert_contains(server.log(), "anyone who can connect may decrypt");
    let client = Client::connect(&server);
    probe(&client).unwrap();
    assert_eq!(client.max_streams(), 11);
}

#[test]
fn any_other_empty_setting_is_refused_by_name() {
    for name in ["CLIENT_CRL", "AUDIT_FILE", "TLS_CERT", "ALLOW", "CONFIG", "UNSEAL_WITH"] {
        let variable = format!("PAILLIERD_{name}");
        assert_contains(server().env(&variable, "").try_start().err().unwrap(), &variable);
    }
    let config = Secret::mount(&[("config.toml", "log_level = ''".into())]);
    for server in
        [server().set("--log-level", ""), server().set("--config", config.path("config.toml"))]
    {
        let message = server.try_start().err().unwrap();
        assert_contains(&message, "--log-level");
        assert_contains(&message, "it is empty");
    }
}

#[test]
fn an_unsafe_or_senseless_start_is_refused() {
    let dir = TempDir::new().unwrap();
    let tls = "--tls-cert absent.pem --tls-key k --client-ca c";
    for (line, cause) in [
        ("--keys .", "needs mutual TLS"),
        ("--danger-no-auth", "either --keys DIR or --dev"),
        ("--keys . --dev", "either --keys DIR or --dev"),
        ("--keys . --danger-no-auth --allow k=node", "--allow needs mutual TLS"),
        ("--keys . --tls-cert c --tls-key k", "needs all of"),
        (&format!("--keys . --danger-no-auth {tls}"), "cannot be combined"),
        (&format!("--keys . {tls}"), "absent.pem"),
        (&format!("--keys . {tls} --allow k=*.example.org"), "wildcard"),
        ("--dev --workers 0", "--workers"),
        ("--dev --idle-timeout 0", "more than zero"),
        ("--dev --max-request-bytes 5GiB", "under 4GiB"),
    ] {
        let line = format!("serve --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 {line}");
        assert_contains(complaint(paillierd(dir.path(), &line).output().unwrap()), cause);
    }
    for flag in ["--listen", "--admin-listen"] {
        // An address that is reserved for documentation, which no machine can bind.
        let refused = Server::builder().arg("--dev").set(flag, "192.0.2.1:0").try_start();
        assert_contains(refused.err().unwrap(), "loopback only");
    }
}

#[test]
fn a_bad_config_file_is_explained() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("config.toml");
    let utf16: Vec<u8> = "\u{feff}dev = true".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (content, cause) in [
        (&b"max-streams = 1"[..], "unknown field \"max-streams\""),
        (b"workers = \"many\"", "field \"workers\": invalid value '...'"),
        (b"workers = [1, 2]", "expected one value"),
        (b"backend = \"gpu\"", "portable"),
        (b"\n\nworkers =", "line 3"),
        (&utf16, "UTF-8"),
        (&key_file(KEY), "line 1"),
    ] {
        fs::write(&path, content).unwrap();
        let message = Server::builder().set("--config", &path).try_start().err().unwrap();
        assert_contains(&message, "config.toml");
        assert_contains(&message, cause);
        assert!(!message.contains(&format!("{:x}", VECTOR.p)[..16]));
    }
}

#[test]
fn the_documented_config_file_works() {
    let (ca, dir) = (Ca::generate(), TempDir::new().unwrap());
    let sample = MANUAL.split_once("```toml\n").unwrap().1.split_once("```").unwrap().0;
    fs::write(dir.path().join("config.toml"), sample).unwrap();
    let server = Server::builder().tls(&ca).set("--audit-file", dir.path().join("audit"));
    Vector::named(KEY).import(&server.keys(), "round-1");
    let server = server.set("--config", dir.path().join("config.toml")).start();
    let client = Client::named(&server, &ca, "node-1.example.org");
    assert_eq!(
        client.decrypt(&request("round-1", &VECTOR.ciphertexts)).unwrap(),
        VECTOR.plaintexts
    );
}

#[test]
fn every_setting_is_documented_with_its_default() {
    let help = printed(paillierd(".".as_ref(), "serve -h").output().unwrap());
    let flags: Vec<_> = help.split("\n      --").skip(1).collect();
    assert!(flags.len() > 30, "{help}");
    for flag in flags {
        let name = flag.split_whitespace().next().unwrap();
        assert_contains(flag, &format!("PAILLIERD_{}]", name.to_uppercase().replace('-', "_")));
        let starts = [format!("| `--{name} "), format!("| `--{name}`")];
        let row = MANUAL.lines().find(|line| starts.iter().any(|start| line.starts_with(start)));
        let row = row.unwrap_or_else(|| panic!("--{name} is not documented"));
        if let Some((_, default)) = flag.split_once("[default: ") {
            assert_contains(row, default.split_once(']').unwrap().0);
        }
    }
}
