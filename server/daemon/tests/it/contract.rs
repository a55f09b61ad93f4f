//! The calls, and the faults that lie in a request itself.

use bytes::Bytes;
use paillierd_harness::{Server, Vector};
use paillierd_proto::{
    DecryptRequest, DecryptResponse, GetPublicKeyRequest, GetPublicKeyResponse, KeyInfo,
    ListKeysRequest, ListKeysResponse,
};
use rug::Integer;
use sha2::{Digest, Sha256};
use tempfile::TempDir;
use tonic::Code;
use tonic_types::StatusExt;

use crate::client::{Client, DECRYPT, frame, prefix};
use crate::support::*;

#[test]
fn every_vector_decrypts_on_every_backend() {
    let (vectors, keys) = (Vector::all(), TempDir::new().unwrap());
    vectors.iter().for_each(|vector| vector.import(keys.path(), &vector.name));
    for backend in ["ifma", "avx2", "portable", "gmp"] {
        let server = Server::builder().set("--keys", keys.path()).set("--backend", backend);
        let server = server.set("--workers", "2").try_start();
        if !cpu_has(backend) {
            assert_contains(server.err().unwrap().to_lowercase(), backend);
            eprintln!("skipped {backend}, which this CPU lacks");
            continue;
        }
        let server = server.unwrap();
        let client = Client::connect(&server);
        for Vector { name, ciphertexts, plaintexts, .. } in &vectors {
            let answer = client.decrypt(&request(name, ciphertexts)).unwrap();
            assert_eq!(answer, *plaintexts, "{name} on {backend}");
            let labels = [("key", &**name), ("backend", backend)];
            let counted = server.metrics().sum("paillierd_decryptions_total", &labels);
            assert_eq!(counted, answer.len() as f64, "{name} on {backend}");
        }
        assert_eq!(server.metrics().sum("paillierd_faults_total", &[]), 0.0);
    }
}

fn cpu_has(backend: &str) -> bool {
    let flags = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    match backend {
        "ifma" => flags.contains(" avx512ifma"),
        "avx2" => flags.contains(" avx2"),
        _ => true,
    }
}

#[test]
fn a_reply_has_full_width_plaintexts_and_the_fingerprint() {
    let server = server().start();
    let client = Client::connect(&server);
    let fingerprint = Bytes::from(Sha256::digest(bytes(&VECTOR.n())).to_vec());
    let seven = bytes(&(VECTOR.n() * 7 + 1));
    let request = DecryptRequest {
        key: KEY.into(),
        ciphertexts: vec![[&[0; 300], &seven[..]].concat().into(), seven, vec![1].into()],
        key_fingerprint: fingerprint.clone(),
        ..Default::default()
    };
    let reply: DecryptResponse = client.call(DECRYPT, &request).unwrap();
    assert_eq!(reply.plaintexts, [7, 7, 0].map(|m| [&[0; 127][..], &[m]].concat()));
    assert_eq!(reply.key_fingerprint, fingerprint);
    assert!(client.decrypt(&batch(0).0).unwrap().is_empty());
}

#[test]
fn no_hint_changes_an_answer() {
    let server = server().start();
    let client = Client::connect(&server);
    let n = VECTOR.n();
    let plaintexts: Vec<Integer> = (-20..20).map(|m| (Integer::from(m) + &n) % &n).collect();
    let ciphertexts: Vec<_> = plaintexts.iter().map(|m| m.clone() * &n + 1).collect();
    for plaintext_bits in [1, 5, 6, 64, 1024, u32::MAX] {
        let request = DecryptRequest { plaintext_bits, ..request(KEY, &ciphertexts) };
        assert_eq!(client.decrypt(&request).unwrap(), plaintexts, "{plaintext_bits} bits");
    }
    assert!(server.metrics().sum("paillierd_hints_total", &[("outcome", "hit")]) > 0.0);
}

#[test]
fn public_keys_are_given_and_listed() {
    let vector = Vector::named("bigint-1024-randomg");
    let server = server().vector(&vector.name).start();
    let client = Client::connect(&server);
    let get = |key: &str| {
        let request = GetPublicKeyRequest { key: key.into() };
        client.call::<GetPublicKeyResponse>("paillierd.v1.Decryptor/GetPublicKey", &request)
    };
    let key = get(&vector.name).unwrap();
    assert_eq!(key.n, bytes(&vector.n()));
    assert_eq!(key.fingerprint[..], Sha256::digest(&key.n)[..]);
    assert!(key.h_s.is_empty());
    let g = DecryptRequest { ciphertexts: vec![key.g], ..request(&vector.name, &[]) };
    assert_eq!(client.decrypt(&g).unwrap(), [1]);
    refusal(get("absent"), Code::NotFound, "UNKNOWN_KEY");

    let list: ListKeysResponse =
        client.call("paillierd.v1.Decryptor/ListKeys", &ListKeysRequest {}).unwrap();
    let bits = vector.n().significant_bits();
    let info =
        KeyInfo { name: vector.name, bits, fingerprint: key.fingerprint, ..Default::default() };
    assert_eq!(list.keys[0], info);
    assert_eq!(list.keys[1].name, KEY);
}

#[test]
fn an_invalid_ciphertext_fails_its_batch_and_is_named() {
    let server = server().start();
    let client = Client::connect(&server);
    let (n, p, q) = (VECTOR.n(), VECTOR.p.clone(), VECTOR.q.clone());
    let square = n.clone().square();
    let invalid = [Integer::new(), n.clone(), n * 3, p * 5, q, square.clone() + 1, square << 999];
    for (index, c) in invalid.iter().enumerate() {
        for plaintext_bits in [0, 64] {
            let mut request = DecryptRequest { plaintext_bits, ..batch(20).0 };
            request.ciphertexts[index] = bytes(c);
            let status =
                refusal(client.decrypt(&request), Code::InvalidArgument, "INVALID_CIPHERTEXT");
            assert_contains(status.message(), &format!("ciphertext {index} "));
            let violations = status.get_details_bad_request().unwrap().field_violations;
            assert_eq!(violations[0].field, format!("ciphertexts[{index}]"));
        }
    }
    assert_eq!(server.decryptions(), 0);
    assert_eq!(server.metrics().sum("paillierd_faults_total", &[]), 0.0);
    probe(&client).unwrap();
}

#[test]
fn a_wrong_name_or_fingerprint_is_refused() {
    let server = server().start();
    let client = Client::connect(&server);
    for key in ["", "absent", "PHE-1024"] {
        let request = DecryptRequest { key: key.into(), ..batch(1).0 };
        refusal(client.decrypt(&request), Code::NotFound, "UNKNOWN_KEY");
    }
    let fingerprint = Sha256::digest(bytes(&VECTOR.n()));
    for wrong in [vec![0; 32], fingerprint[..31].to_vec()] {
        let request = DecryptRequest { key_fingerprint: wrong.into(), ..batch(1).0 };
        refusal(client.decrypt(&request), Code::FailedPrecondition, "WRONG_FINGERPRINT");
    }
}

#[test]
fn the_default_limits_are_32768_ciphertexts_and_32_mib() {
    let server = server().start();
    let client = Client::connect(&server);
    let one = Bytes::from([vec![0; 1020], vec![1]].concat());
    let mut request = DecryptRequest { plaintext_bits: 2, ..batch(0).0 };
    request.ciphertexts = vec![one; 32_768];
    request.ciphertexts[0] = [vec![0; 1008], vec![1]].concat().into();
    assert_eq!(frame(&request).len() - 5, 32 << 20);
    assert!(client.decrypt(&request).unwrap() == vec![0; 32_768]);

    let too_long = client.stall((32 << 20) + 1).plaintexts();
    let status = refusal(too_long, Code::OutOfRange, "REQUEST_TOO_LARGE");
    assert_contains(status.message(), "33554432 bytes");

    request.ciphertexts = vec![vec![1].into(); 32_769];
    let status = refusal(client.decrypt(&request), Code::OutOfRange, "TOO_MANY_CIPHERTEXTS");
    assert_contains(status.message(), "32768 ciphertexts");
    assert_eq!(status.get_details_error_info().unwrap().metadata["limit"], "32768");
}

#[test]
fn a_malformed_call_is_refused_and_its_connection_lives_on() {
    let server = server().start();
    let client = Client::connect(&server);
    let good = frame(&batch(1).0);
    let call = |method, headers: &[_], body: &[u8]| {
        client.begin(method, headers).unwrap().send(body.to_vec()).plaintexts()
    };
    for body in [
        &[][..],
        &good[..3],
        &good[..good.len() - 1],
        &good.repeat(2),
        &[prefix(2), vec![0xff; 2]].concat(),
        &[prefix(3), vec![0x0a, 1, 0xff]].concat(),
        &[prefix(4000), [0x18, 0].repeat(2000)].concat(),
    ] {
        refusal(call(DECRYPT, &[], body), Code::InvalidArgument, "MALFORMED");
    }
    refusal(call(DECRYPT, &[("grpc-timeout", "soon")], &good), Code::InvalidArgument, "MALFORMED");
    refusal(call(DECRYPT, &[], &[&[1], &good[1..]].concat()), Code::Unimplemented, "COMPRESSED");
    let unknown = call("paillierd.v1.Decryptor/ExportKey", &[], &good).unwrap_err();
    assert_eq!(unknown.code(), Code::Unimplemented);
    let json = call(DECRYPT, &[("content-type", "application/json")], b"{}").unwrap_err();
    assert_contains(json.message(), "HTTP 415");

    let dribbled = good
        .chunks(2)
        .fold(client.begin(DECRYPT, &[]).unwrap(), |call, part| call.send_part(part.to_vec()));
    assert_eq!(dribbled.send("").plaintexts().unwrap(), batch(1).1);
}
