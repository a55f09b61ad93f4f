//! From a gRPC client, through the server and the driver, into the RTL that was compiled in.

use std::os::unix::fs::PermissionsExt;
use std::{env, fs, thread};

use paillierd_harness::{Server, Vector};
use paillierd_proto::DecryptRequest;
use rug::Integer;
use tonic::Code;

use crate::client::Client;
use crate::support::*;

const SHORT_EXPONENT: &str = "paillierd_short_exponent_total";

#[test]
fn every_vector_decrypts_on_the_rtl_if_it_fits() {
    let vectors = Vector::all();
    thread::scope(|scope| {
        for half in vectors.chunks(vectors.len().div_ceil(2)) {
            scope.spawn(|| half.iter().for_each(decrypt_vector));
        }
    });
}

fn decrypt_vector(vector @ Vector { name, ciphertexts, plaintexts, .. }: &Vector) {
    let server = Server::builder().vector(name).set("--backend", "fpga-sim").start();
    let fits = fits(vector, &server);
    // Beyond 1024 bits, a value can take most of a second.
    let is_slow = width(&server) > 1024 && !all_values();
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

#[test]
fn a_fast_key_misses_exactly_when_a_mask_is_outside_its_subgroup() {
    const FILE: &str = include_str!("../../../keys/tests/samples/v2.key");
    let builder = Server::builder().set("--backend", "fpga-sim");
    let path = builder.keys().join("fast.key");
    fs::write(&path, FILE).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    let server = builder.start();
    if of_core(&server, "interface") < 3 || width(&server) < 2048 {
        return eprintln!("skipped: this build has no short pass for a 2048-bit key");
    }

    let [p, q, h_s] = ["p ", "q ", "h_s "].map(|name| {
        let digits = FILE.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        Integer::from_str_radix(digits, 16).unwrap()
    });
    let (n, client) = (p.clone() * &q, Client::connect(&server));
    let square = n.clone().square();
    let power = |base: Integer, exponent: &Integer| base.pow_mod(exponent, &square).unwrap();
    // More than fill a row of lanes, which would get no guess.
    let plaintexts = [0.into(), p.clone(), n.clone() - 1, 1.into(), 0.into()];
    let inside: Vec<Integer> = (1000..)
        .zip(&plaintexts)
        .map(|(r, m)| (m.clone() * &n + 1) * power(h_s.clone(), &r.into()) % &square)
        .collect();
    let outcomes = || {
        let count = |outcome| server.metrics().sum(SHORT_EXPONENT, &[("outcome", outcome)]);
        ["hit", "miss"].map(count)
    };

    assert_eq!(client.decrypt(&request("fast", &inside)).unwrap(), plaintexts);
    assert_eq!(outcomes(), [1.0, 0.0]);

    // The first root is 1 mod q, so it moves a mask out under p alone. A core that gave zero for a
    // miss would be right about these plaintexts, and the chunk would pass.
    let roots = [q.clone() + 1, p.clone() + 1, 2.into()];
    for (misses, (root, position)) in (1..).zip(roots.into_iter().zip([0, 4, 0])) {
        let mut ciphertexts = inside.clone();
        ciphertexts[position] = power(root, &n) * &inside[position] % &square;
        assert_eq!(client.decrypt(&request("fast", &ciphertexts)).unwrap(), plaintexts);
        assert_eq!(outcomes(), [1.0, misses.into()]);
    }

    // The refusal names the non-unit, and not the foreign mask before it.
    for non_unit in [p, q, n.clone()] {
        let mut ciphertexts = inside.clone();
        (ciphertexts[1], ciphertexts[3]) = (power(2.into(), &n), non_unit);
        let status = client.decrypt(&request("fast", &ciphertexts)).unwrap_err();
        assert_eq!(status.code(), Code::InvalidArgument);
        assert_contains(status.message(), "ciphertext 3 ");
    }
    assert_eq!((outcomes(), simulated(&server)), ([1.0, 3.0], 4 * plaintexts.len()));
}

#[test]
fn stalls_key_changes_and_wipes_in_mid_work_lose_nothing() {
    if all_values() {
        Vector::all().chunks(2).for_each(|pair| decrypt_on_a_rough_link(pair, usize::MAX));
    } else {
        decrypt_on_a_rough_link(&[KEY, OTHER_KEY].map(Vector::named), 3);
    }
}

fn decrypt_on_a_rough_link(vectors: &[Vector], most: usize) {
    let builder = Server::builder().set("--backend", "fpga-sim").env("MESA_ROUGH_LINK", "1");
    let server = vectors.iter().fold(builder, |builder, v| builder.vector(&v.name)).start();
    let client = Client::connect(&server);
    let count = |vector: &Vector| vector.plaintexts.len().min(most);

    let submit = |v: &Vector| client.submit(&request(&v.name, &v.ciphertexts[..count(v)]));
    let calls: Vec<_> = vectors.iter().map(submit).collect();
    for (call, vector) in calls.into_iter().zip(vectors) {
        assert_eq!(call.plaintexts().unwrap(), vector.plaintexts[..count(vector)]);
    }
    let expected: usize = vectors.iter().filter(|vector| fits(vector, &server)).map(count).sum();
    assert_eq!(simulated(&server), expected);
    assert_eq!(server.log().contains("resetting the core"), expected > 0);
}

fn all_values() -> bool {
    env::var_os("MESA_ALL_VALUES").is_some()
}

fn fits(Vector { p, q, .. }: &Vector, server: &Server) -> bool {
    p.max(q).significant_bits() <= width(server) / 2
}

fn width(server: &Server) -> u32 {
    of_core(server, "width")
}

fn of_core(server: &Server, field: &str) -> u32 {
    let events = json_lines(&server.log());
    let found = events.iter().find(|event| event["message"] == "found a MESA core").unwrap();
    found[field].as_u64().unwrap() as u32
}

/// The plaintexts that came from the RTL, which must never have been at fault.
fn simulated(server: &Server) -> usize {
    let metrics = server.metrics();
    assert_eq!(metrics.sum("paillierd_faults_total", &[]), 0.0);
    metrics.get("paillierd_decryptions_total", &[("backend", "fpga-sim")]).unwrap_or(0.0) as usize
}
