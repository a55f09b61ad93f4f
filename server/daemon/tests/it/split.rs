//! `PartialDecrypt`, on one server for each holder.

use std::collections::HashMap;
use std::fs;

use paillierd_harness::{Builder, Ca, Server};
use paillierd_paillier::{PrivateKey, Split};
use paillierd_proto::{
    GetPublicKeyRequest, GetPublicKeyResponse, ListKeysRequest, ListKeysResponse,
    PartialDecryptRequest, PartialDecryptResponse,
};
use rug::Integer;
use rug::integer::Order;
use tempfile::TempDir;
use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::client::Client;
use crate::keygen::key_sample;
use crate::support::*;

#[test]
fn every_quorum_of_every_split_decrypts_our_ciphertexts_and_phes() {
    let key = PrivateKey::new(VECTOR.p.clone(), VECTOR.q.clone(), None).unwrap();
    let (n, h_s) = (&VECTOR.n(), key.public().encrypt(&Integer::new()));
    let (mut ciphertexts, mut plaintexts) = (VECTOR.ciphertexts.clone(), VECTOR.plaintexts.clone());
    ciphertexts.extend([key.public().encrypt(&(-1).into()), (n.clone() * 7 + 1) * &h_s]);
    plaintexts.extend([n.clone() - 1, 7.into()]);
    let residues: Vec<_> = ciphertexts.iter().map(|c| Integer::from(c % n)).collect();

    let (dir, key) = (TempDir::new().unwrap(), key.with_h_s(h_s).unwrap());
    let splits = (2..=7).flat_map(|holders| (2..=holders).map(move |t| Split::new(t, holders)));
    let splits: Vec<_> = splits.map(Result::unwrap).collect();
    for &split in &splits {
        let (name, shares) = (split.to_string().parse().unwrap(), key.clone().split(split));
        paillierd_keys::write_shares(dir.path(), &name, &shares.unwrap(), &[]).unwrap();
    }
    let serve =
        |holder| Server::builder().set("--keys", dir.path().join(format!("holder-{holder}")));
    let servers: Vec<_> = (1..=7).map(|holder| serve(holder).start()).collect();
    let clients: Vec<_> = servers.iter().map(Client::connect).collect();

    // Every quorum must arrive at the same 1/r, so each is worked through to a plaintext once.
    let (mut opened, mut quorums) = (HashMap::new(), 0);
    let mut open = |index: usize, partials: &[Vec<Integer>]| {
        let root = partials.iter().map(|all| &all[index]).product::<Integer>() % n;
        let combine = |(_, root): &(usize, Integer)| combine(n, &ciphertexts[index], root);
        opened.entry((index, root)).or_insert_with_key(combine).clone()
    };
    for split in splits {
        for quorum in split.quorums().into_iter().map(|quorum| quorum.to_bytes()) {
            let request = partial_request(&split.to_string(), &quorum, &residues);
            let ask = |&holder: &u8| partials(&clients[usize::from(holder) - 1], &request).unwrap();
            let all: Vec<_> = quorum.iter().map(ask).collect();
            let found: Option<Vec<_>> = (0..residues.len()).map(|i| open(i, &all)).collect();
            assert_eq!(found.as_ref(), Some(&plaintexts), "{split}, {quorum:?}");
            assert_eq!(open(residues.len() - 1, &all[1..]), None, "one holder short");
            quorums += 1;
        }
    }
    assert_eq!(quorums, 219);
}

#[test]
fn a_holder_says_what_it_holds() {
    let server = holder(2);
    fs::copy(key_sample("v4-fast-sums-holder-1.key"), server.keys().join("sums.key")).unwrap();
    let server = server.start();
    let client = Client::connect(&server);
    let list: ListKeysResponse =
        client.call("paillierd.v1.Decryptor/ListKeys", &ListKeysRequest {}).unwrap();
    for (name, expected) in [(SPLIT, [2, 2, 3, 0]), ("sums", [1, 2, 2, 3]), (KEY, [0; 4])] {
        let asked = GetPublicKeyRequest { key: name.into() };
        let key: GetPublicKeyResponse =
            client.call("paillierd.v1.Decryptor/GetPublicKey", &asked).unwrap();
        assert_eq!([key.holder, key.threshold, key.holders, key.sums_of], expected);
        assert_eq!(key.mask_bits, if name == "sums" { 512 } else { 0 });
        let key = list.keys.iter().find(|key| key.name == name).unwrap();
        assert_eq!([key.holder, key.threshold, key.holders, key.sums_of], expected);
    }
    let unapproved = partial_request("sums", &[1, 2], &[2.into()]);
    refusal(partials(&client, &unapproved), Code::PermissionDenied, "WRONG_RECEIPT");
}

#[test]
fn a_wrong_call_quorum_or_residue_is_refused_with_its_cause() {
    let server = holder(2).set("--max-ciphertexts", "3").start();
    let (client, two) = (Client::connect(&server), [Integer::from(2)]);
    let status =
        refusal(client.decrypt(&request(SPLIT, &two)), Code::FailedPrecondition, "SPLIT_KEY");
    assert_contains(status.message(), "only a share");
    let ask = |key, quorum: &[u8], residues: &[_]| {
        partials(&client, &partial_request(key, quorum, residues))
    };
    for quorum in [&[][..], &[0], &[1, 2]] {
        refusal(ask(KEY, quorum, &two), Code::FailedPrecondition, "NOT_SPLIT");
    }
    for quorum in [&[][..], &[2], &[1, 3], &[2, 1], &[2, 2], &[0, 2], &[2, 4], &[1, 2, 3], b"12"] {
        refusal(ask(SPLIT, quorum, &two), Code::InvalidArgument, "WRONG_QUORUM");
    }
    let n = paillierd_keys::read(key_sample("v4-holder-2.key")).unwrap().public().n().clone();
    for bad in [0.into(), n.clone(), n + 2] {
        let outcome = ask(SPLIT, &[1, 2], &[2.into(), bad]);
        let status = refusal(outcome, Code::InvalidArgument, "INVALID_CIPHERTEXT");
        assert_contains(status.message(), "residue 1 is invalid: it must lie in (0, n) ");
        assert_eq!(
            status.get_details_bad_request().unwrap().field_violations[0].field,
            "residues[1]"
        );
    }
    refusal(ask(SPLIT, &[1, 2], &vec![2.into(); 4]), Code::OutOfRange, "TOO_MANY_CIPHERTEXTS");
    let mut foreign = partial_request(SPLIT, &[1, 2], &two);
    foreign.key_fingerprint = vec![0; 32].into();
    refusal(partials(&client, &foreign), Code::FailedPrecondition, "WRONG_FINGERPRINT");
    assert_eq!(server.decryptions(), 0);
}

#[test]
fn partials_follow_the_access_rules_and_are_audited_and_counted() {
    let ca = Ca::generate();
    let server = holder(1).tls(&ca).set("--allow", format!("{SPLIT}=node,{KEY}=other")).start();
    let request = partial_request(SPLIT, &[1, 3], &[2.into(), 3.into()]);
    partials(&Client::named(&server, &ca, "node"), &request).unwrap();
    let outcome = partials(&Client::named(&server, &ca, "other"), &request);
    refusal(outcome, Code::PermissionDenied, "PERMISSION_DENIED");

    let lines = json_lines(&server.stdout());
    let fields = ["method", "identity", "key", "count", "quorum", "outcome"];
    let noted = serde_json::json!(["PartialDecrypt", "node", SPLIT, 2, [1, 3], "OK"]);
    assert_eq!(fields.map(|field| lines[0][field].clone()), noted.as_array().unwrap()[..]);
    assert_eq!((&lines[1]["outcome"], server.decryptions()), (&"PERMISSION_DENIED".into(), 2));
}

/// One server should never hold two shares of a key, but it must not mix them up if it does.
#[test]
fn callers_share_partials_only_within_one_quorum_and_one_holder() {
    let server = holder(1);
    fs::copy(key_sample("v4-holder-2.key"), server.keys().join("second.key")).unwrap();
    let server = server.start();
    let client = Client::connect(&server);
    for (key, quorum) in [(SPLIT, [1, 2]), (SPLIT, [1, 3]), ("second", [1, 2])].repeat(2) {
        let request = partial_request(key, &quorum, &[2.into(), 3.into()]);
        let alone = partials(&client, &request).unwrap();
        let shared = PartialDecryptRequest { shared: true, ..request };
        assert_eq!(partials(&client, &shared).unwrap(), alone);
    }
    let lookups = |outcome| server.metrics().sum("paillierd_shared_total", &[("outcome", outcome)]);
    assert_eq!(["miss", "hit"].map(lookups), [3.0, 3.0]);
}

#[test]
fn a_faulty_holder_releases_no_partial() {
    let dir = TempDir::new().unwrap();
    let switch = dir.path().join("fault");
    let server = holder(1).env("PAILLIERD_TEST_FAULT_FILE", &switch).start();
    let (client, request) =
        (Client::connect(&server), partial_request(SPLIT, &[1, 2], &[2.into()]));
    partials(&client, &request).unwrap();
    fs::write(&switch, "").unwrap();
    refusal(partials(&client, &request), Code::Internal, "FAULT");
}

const SPLIT: &str = "split";

/// A server with [`KEY`], and a share of a 2-of-3 key.
fn holder(number: u8) -> Builder {
    let (server, share) = (server(), key_sample(&format!("v4-holder-{number}.key")));
    fs::copy(share, server.keys().join(format!("{SPLIT}.key"))).unwrap();
    server
}

pub fn partial_request(key: &str, quorum: &[u8], residues: &[Integer]) -> PartialDecryptRequest {
    let (quorum, residues) = (quorum.to_vec().into(), residues.iter().map(bytes).collect());
    PartialDecryptRequest { key: key.into(), quorum, residues, ..Default::default() }
}

pub fn partials(client: &Client, request: &PartialDecryptRequest) -> Result<Vec<Integer>, Status> {
    let reply: PartialDecryptResponse =
        client.call("paillierd.v1.Decryptor/PartialDecrypt", request)?;
    assert_eq!(reply.key_fingerprint.len(), 32);
    Ok(reply.partials.iter().map(|partial| Integer::from_digits(partial, Order::Msf)).collect())
}

/// The plaintext, if the product of the partials removes the mask.
pub fn combine(n: &Integer, ciphertext: &Integer, product: &Integer) -> Option<Integer> {
    let square = n.clone().square();
    let unmasked = product.clone().pow_mod(n, &square).unwrap() * ciphertext % square;
    let (plaintext, remainder) = unmasked.div_rem(n.clone());
    (remainder == 1).then_some(plaintext)
}
