//! Settings that are empty, or hold a secret.

use std::fs;

use paillierd_harness::{Ca, Server};

use crate::{KEY, Run, against, paillierctl};

#[test]
fn an_empty_variable_is_unset_if_it_has_a_default_and_is_otherwise_refused() {
    let server = Server::with_vectors(&[KEY]);
    let empty =
        ["KEY", "TLS_SERVER_NAME", "ENDPOINT"].map(|name| (format!("PAILLIERCTL_{name}"), ""));
    assert_eq!(against(&server, &["decrypt"]).envs(empty).succeeds("1"), "0\n");
    // Taken as unset, these would send everything in the clear.
    let tls = ["CA", "CERT", "KEY"].map(|name| (format!("PAILLIERCTL_TLS_{name}"), ""));
    against(&server, &["decrypt"]).envs(tls).fails("1", "PAILLIERCTL_TLS_CA");
    against(&server, &["decrypt", "--key="]).fails("1", "it is empty");
}

#[test]
fn a_private_key_in_place_of_its_path_is_not_echoed() {
    let ca = Ca::generate();
    let key = fs::read_to_string(ca.issue(&["node"]).key).unwrap();
    let variable = [("PAILLIERCTL_TLS_KEY", &key)];
    for (mut command, cause) in [
        (paillierctl(&["keys"]), "not its contents"),
        (paillierctl(&["keys", "--tls-key", &key]), "unexpected argument"),
        (paillierctl(&["keys", "--help"]), "PAILLIERCTL_TLS_KEY"),
    ] {
        let shown = format!("{:?}", command.envs(variable).run(""));
        assert!(shown.contains(cause) && !shown.contains(key.lines().nth(2).unwrap()), "{shown}");
    }
}
