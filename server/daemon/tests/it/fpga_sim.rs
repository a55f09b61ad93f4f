//! From a gRPC client, through the server and the driver, into the RTL that was compiled in.

use paillierd_harness::{Server, Vector};
use paillierd_proto::DecryptRequest;
use tonic::Code;

use crate::client::Client;
use crate::support::*;

#[test]
fn every_vector_decrypts_on_the_rtl_if_it_fits() {
    for Vector { name, p, q, ciphertexts, plaintexts, .. } in Vector::all() {
        let server = Server::builder().vector(&name).set("--backend", "fpga-sim").start();
        let fits = p.max(q).significant_bits() <= width(&server) / 2;
        let answer = Client::connect(&server).decrypt(&request(&name, &ciphertexts));
        assert_eq!(answer.unwrap(), plaintexts, "{name}");
        assert_eq!(simulated(&server), if fits { plaintexts.len() } else { 0 }, "{name}");
        assert_eq!(server.log().contains("does not fit"), !fits, "{name}");
    }
}

#[test]
fn keys_share_the_core_and_hints_and_non_units_do_it_no_harm() {
    let server = server().vector(OTHER_KEY).set("--backend", "fpga-sim").start();
    let client = Client::connect(&server);
    let other = Vector::named(OTHER_KEY);
    let (ours, plaintexts) = batch(3);

    let spoilt = request(KEY, &[VECTOR.ciphertexts[0].clone(), VECTOR.q.clone()]);
    let hinted = DecryptRequest { plaintext_bits: 64, ..ours.clone() };
    let [first, second, spoilt, hinted] =
        [ours, request(OTHER_KEY, &other.ciphertexts[..2]), spoilt, hinted]
            .map(|request| client.submit(&request));

    assert_eq!(first.plaintexts().unwrap(), plaintexts);
    assert_eq!(second.plaintexts().unwrap(), other.plaintexts[..2]);
    assert_eq!(spoilt.plaintexts().unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(hinted.plaintexts().unwrap(), plaintexts);
    assert_eq!((simulated(&server), server.decryptions()), (5, 8));
}

fn width(server: &Server) -> u32 {
    let events = json_lines(&server.log());
    let found = events.iter().find(|event| event["message"] == "found a MESA core").unwrap();
    found["width"].as_u64().unwrap() as u32
}

/// The plaintexts that came from the RTL, which must never have been at fault.
fn simulated(server: &Server) -> usize {
    let metrics = server.metrics();
    assert_eq!(metrics.sum("paillierd_faults_total", &[]), 0.0);
    metrics.get("paillierd_decryptions_total", &[("backend", "fpga-sim")]).unwrap_or(0.0) as usize
}
