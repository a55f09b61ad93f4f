//! From a gRPC client, through the server and the driver, into the RTL that was compiled in.

use std::{env, thread};

use paillierd_harness::{Server, Vector};
use paillierd_proto::DecryptRequest;
use tonic::Code;

use crate::client::Client;
use crate::support::*;

#[test]
fn every_vector_decrypts_on_the_rtl_if_it_fits() {
    let vectors = Vector::all();
    thread::scope(|scope| {
        for half in vectors.chunks(vectors.len().div_ceil(2)) {
            scope.spawn(|| half.iter().for_each(decrypt_vector));
        }
    });
}

fn decrypt_vector(Vector { name, p, q, ciphertexts, plaintexts, .. }: &Vector) {
    let server = Server::builder().vector(name).set("--backend", "fpga-sim").start();
    let fits = p.max(q).significant_bits() <= width(&server) / 2;
    // Beyond 1024 bits, a value takes most of a second.
    let is_slow = width(&server) > 1024 && env::var_os("MESA_ALL_VALUES").is_none();
    let count = if is_slow { 3 } else { plaintexts.len() };
    let first = plaintexts.len() - count;

    let answer = Client::connect(&server).decrypt(&request(name, &ciphertexts[first..]));
    assert_eq!(answer.unwrap(), plaintexts[first..], "{name}");
    assert_eq!(simulated(&server), if fits { count } else { 0 }, "{name}");
    assert_eq!(server.log().contains("does not fit"), !fits, "{name}");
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
