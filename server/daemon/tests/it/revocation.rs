//! `--client-crl`. `withdrawal.rs` has what happens when its file and the others disagree.

use std::fs;
use std::time::{Duration, UNIX_EPOCH};

use paillierd_harness::{Builder, Ca, Identity, Server, wait_until};
use rustls::pki_types::CertificateRevocationListDer;
use rustls::pki_types::pem::PemObject;
use tonic::{Code, Status};

use crate::client::Client;
use crate::support::*;

#[test]
fn a_revocation_reaches_open_connections_and_new_ones() {
    let ca = Ca::generate();
    let [stolen, renewed] = [(); 2].map(|()| ca.issue(&["node"]));
    let list = Secret::mount(&[("crl", ca.revoke(&[], tomorrow()))]);
    let server = checking(&ca, &list).start();
    let [thief, owner] = [&stolen, &renewed].map(|id| connect(&server, &ca, id).unwrap());

    list.swap(&[("crl", ca.revoke(&[&stolen], tomorrow()))]);
    wait_until("the reload", || server.log().contains("reloaded the certificates"));
    let status = refusal(probe(&thief), Code::Unauthenticated, "UNAUTHENTICATED");
    assert_contains(status.message(), "revoked");
    assert!(connect(&server, &ca, &stolen).is_err());
    probe(&owner).unwrap();
    connect(&server, &ca, &renewed).unwrap();
}

#[test]
fn an_expired_list_in_der_still_applies_and_is_reported() {
    let ca = Ca::generate();
    let [revoked, good] = [(); 2].map(|()| ca.issue(&["node"]));
    let pem = ca.revoke(&[&revoked], UNIX_EPOCH + Duration::from_secs(1_700_000_000));
    let der = CertificateRevocationListDer::from_pem_slice(&pem).unwrap().to_vec();
    let list = Secret::mount(&[("crl", der)]);
    let server = checking(&ca, &list).start();
    connect(&server, &ca, &good).unwrap();
    assert!(connect(&server, &ca, &revoked).is_err());
    assert_contains(server.log(), "a revocation list has expired");
    await_metric(&server, "paillierd_crl_expiry_timestamp_seconds", &[], 1_700_000_000);
}

#[test]
fn an_unusable_list_is_fatal_at_the_start_and_later_leaves_the_last_good_one() {
    let ca = Ca::generate();
    let [revoked, good] = [(); 2].map(|()| ca.issue(&["node"]));
    let (current, outdated) = (ca.revoke(&[&revoked], tomorrow()), ca.revoke(&[], tomorrow()));
    let mut forged = CertificateRevocationListDer::from_pem_slice(&outdated).unwrap().to_vec();
    *forged.last_mut().unwrap() ^= 1;
    let list = Secret::mount(&[("crl", current.clone())]);
    let server = checking(&ca, &list).start();

    for (files, cause) in [
        (vec![], "No such file"),
        (vec![("crl", fs::read(ca.cert()).unwrap())], "no revocation list in PEM or DER"),
        (vec![("crl", current[..150].to_vec())], "its PEM is damaged"),
        (vec![("crl", Ca::generate().revoke(&[], tomorrow()))], "no list from a CA of"),
        (vec![("crl", forged)], "that CA did not sign it"),
    ] {
        list.swap(&files);
        assert_contains(checking(&ca, &list).try_start().err().unwrap(), cause);
        wait_until(cause, || server.log().contains(cause));
        await_metric(&server, "paillierd_reload_failing", &[("source", "tls")], 1);
        connect(&server, &ca, &good).unwrap();
        assert!(connect(&server, &ca, &revoked).is_err());
    }
}

#[test]
fn the_callers_of_a_ca_without_a_list_are_refused() {
    let [ca, other] = [(); 2].map(|()| Ca::generate());
    let bundle = [&ca, &other].map(|ca| fs::read(ca.cert()).unwrap()).concat();
    let lists = [&ca, &other].map(|ca| ca.revoke(&[], tomorrow()));
    fs::write(ca.cert(), bundle).unwrap();
    let list = Secret::mount(&[("crl", lists[0].clone())]);
    let server = checking(&ca, &list).start();
    let node = other.issue(&["node"]);
    assert_contains(server.log(), "has no revocation list");
    assert!(connect(&server, &ca, &node).is_err());

    list.swap(&[("crl", lists.concat())]);
    wait_until("the second list", || connect(&server, &ca, &node).is_ok());
}

#[test]
fn a_list_needs_tls() {
    let refused = server().set("--client-crl", "crl.pem").try_start();
    assert_contains(refused.err().unwrap(), "--client-crl needs mutual TLS");
}

fn checking(ca: &Ca, list: &Secret) -> Builder {
    server().tls(ca).set("--allow", "*=node").set("--client-crl", list.path("crl"))
}

/// A new connection, which has decrypted once.
fn connect(server: &Server, ca: &Ca, identity: &Identity) -> Result<Client, Status> {
    let client = Client::trusting(server, &ca.cert(), Some(identity))?;
    probe(&client).map(|()| client)
}
