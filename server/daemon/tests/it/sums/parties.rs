//! A sum-only key, its contributors, and what an aggregator asks of the server.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use paillierd_harness::{Builder, Server, wait_until};
use paillierd_lanes::Kind;
use paillierd_lanes::words::Words;
use paillierd_paillier::{PrivateKey, SecretKey};
use paillierd_proto::{
    ApproveSumRequest, ApproveSumResponse, Contributor, DecryptRequest, ListContributorsRequest,
    ListContributorsResponse, OpenRoundRequest, OpenRoundResponse, Piece,
};
use paillierd_sums::{Place, Round, SigningKey, SumKey};
use rug::Integer;
use rug::integer::Order;
use tempfile::TempDir;
use tonic::Status;

use crate::client::{Client, frame};
use crate::support::request;

pub const APPROVE: &str = "paillierd.v1.Decryptor/ApproveSum";

/// The name of the key, which decrypts sums of three.
pub const SUMS: &str = "sums";

/// The same key, were it to decrypt anything.
pub static OPEN_KEY: LazyLock<PrivateKey> = LazyLock::new(|| {
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/../keys/tests/samples/v2.key");
    paillierd_keys::read(sample).unwrap().whole().unwrap().clone()
});

static PROVER: LazyLock<SumKey> = LazyLock::new(|| prover(OPEN_KEY.public().h_s().unwrap()));

/// Some numbers, encrypted.
#[derive(Clone)]
pub struct Update {
    pub exponents: Vec<Integer>,
    pub ciphertexts: Vec<Integer>,
}

/// One contributor's piece, and what it stands for.
#[derive(Clone)]
pub struct Sent {
    pub piece: Piece,
    pub ciphertexts: Vec<Integer>,
}

pub fn sums_of(contributors: u32) -> PrivateKey {
    OPEN_KEY.clone().with_sums_of(contributors).unwrap()
}

/// A server whose roster has nodes 0 to 3.
pub fn server() -> Builder {
    holding(sums_of(3))
}

pub fn holding(key: impl Into<SecretKey>) -> Builder {
    let builder = Server::builder().set("--reload-interval", "100ms");
    write_key(&builder.keys(), SUMS, key);
    write_roster(&builder.keys(), roster(0..4));
    builder
}

pub fn write_key(folder: &Path, name: &str, key: impl Into<SecretKey>) {
    let draft = TempDir::with_prefix_in(".", folder).unwrap();
    let path = paillierd_keys::write(draft.path(), &name.parse().unwrap(), &key.into()).unwrap();
    fs::rename(&path, folder.join(path.file_name().unwrap())).unwrap();
}

pub fn write_roster(folder: &Path, content: impl AsRef<[u8]>) {
    fs::write(folder.join(".draft"), content).unwrap();
    fs::rename(folder.join(".draft"), folder.join("sums.contributors")).unwrap();
}

/// Replaces the roster, and waits until the server has `count` contributors.
pub fn enrol(server: &Server, content: impl AsRef<[u8]>, count: usize) {
    write_roster(&server.keys(), content);
    let enrolled = || server.metrics().get("paillierd_contributors", &[("key", SUMS)]);
    wait_until("the roster to load", || enrolled() == Some(count as f64));
}

pub fn roster(nodes: impl IntoIterator<Item = usize>) -> String {
    nodes.into_iter().map(|node| format!("{} node-{node}\n", ssh_key(&signer(node)))).collect()
}

pub fn ssh_key(signer: &[u8]) -> String {
    let key = [b"\0\0\0\x0bssh-ed25519\0\0\0\x20", signer].concat();
    format!("ssh-ed25519 {}", BASE64_STANDARD.encode(key))
}

pub fn signing_key(node: usize) -> SigningKey {
    SigningKey::from_bytes(&paillierd_sums::digest([node.to_be_bytes()]))
}

pub fn signer(node: usize) -> [u8; 32] {
    signing_key(node).verifying_key().to_bytes()
}

pub fn prover(h_s: &Integer) -> SumKey {
    SumKey::new(Kind::fastest(), n(), h_s, OPEN_KEY.public().mask_bits(), 3).unwrap()
}

pub fn n() -> &'static Integer {
    OPEN_KEY.public().n()
}

/// The first piece from each of the nodes 0 to 4. Node i sends 10^i and 1.
pub fn contributions(round: &[u8]) -> [Sent; 5] {
    std::array::from_fn(|node| Update::of([10u32.pow(node as u32), 1]).sent(node, round))
}

impl Update {
    /// Its exponents are short, which is quick and hides nothing.
    pub fn of(values: impl IntoIterator<Item: Into<Integer>>) -> Self {
        let (h_s, square) = (OPEN_KEY.public().h_s().unwrap(), OPEN_KEY.public().n_squared());
        let encrypt = |value: Integer| {
            let exponent = Integer::from(fastrand::u32(1..));
            let mask = h_s.clone().pow_mod(&exponent, square).unwrap();
            (exponent, (value * n() + 1) * mask % square)
        };
        let (exponents, ciphertexts) = values.into_iter().map(Into::into).map(encrypt).unzip();
        Self { exponents, ciphertexts }
    }

    /// As the first piece of a new contribution.
    pub fn sent(&self, node: usize, round: &[u8]) -> Sent {
        self.proved(&PROVER, &signing_key(node), fastrand::u128(..).to_be_bytes(), (round, 0))
    }

    /// As a later piece of the contribution that began with `first`.
    pub fn following(&self, first: &Sent, node: usize, place: (&[u8], u64)) -> Sent {
        self.proved(&PROVER, &signing_key(node), first.piece.id[..].try_into().unwrap(), place)
    }

    pub fn signed(&self, key: &SigningKey, round: &[u8]) -> Sent {
        self.proved(&PROVER, key, [0; 16], (round, 0))
    }

    pub fn proved(
        &self,
        prover: &SumKey,
        key: &SigningKey,
        id: [u8; 16],
        (round, index): (&[u8], u64),
    ) -> Sent {
        let words = |x: &Integer| Words::new(x.to_digits(Order::Lsf));
        let place = Place { round: &Round::parse(round).unwrap(), context: &CONTEXT, index };
        let residues = self.ciphertexts.iter().map(residue).collect::<Vec<_>>().concat();
        let exponents: Vec<_> = self.exponents.iter().map(words).collect();
        let nonce = prover.commit(&[words(&fastrand::u64(1..).into())]).remove(0);
        let piece = prover.prove(place, (key, id), residues.into(), &exponents, nonce);
        let piece = Piece {
            signer: piece.signer.to_vec().into(),
            id: piece.id.to_vec().into(),
            residues: piece.residues,
            commitment: piece.commitment,
            response: piece.response,
            signature: piece.signature.to_vec().into(),
        };
        Sent { piece, ciphertexts: self.ciphertexts.clone() }
    }
}

fn residue(ciphertext: &Integer) -> Vec<u8> {
    let mut bytes = vec![0; OPEN_KEY.public().plaintext_len()];
    Integer::from(ciphertext % n()).write_digits(&mut bytes, Order::Msf);
    bytes
}

pub fn product(cohort: &[&Sent]) -> Vec<Integer> {
    let times = |x, y: &Integer| x * y % OPEN_KEY.public().n_squared();
    let column = |i| cohort.iter().map(|sent| &sent.ciphertexts[i]).fold(Integer::from(1), times);
    (0..cohort[0].ciphertexts.len()).map(column).collect()
}

pub fn approval(round: &[u8], cohort: &[&Sent]) -> ApproveSumRequest {
    ApproveSumRequest {
        key: SUMS.into(),
        round: Bytes::copy_from_slice(round),
        context: Bytes::from_static(&CONTEXT),
        ..more(cohort)
    }
}

/// A later message of a stream.
pub fn more(cohort: &[&Sent]) -> ApproveSumRequest {
    let pieces = cohort.iter().map(|sent| sent.piece.clone()).collect();
    ApproveSumRequest { pieces, ..Default::default() }
}

pub fn decryption(ciphertexts: &[Integer], receipt: &Bytes) -> DecryptRequest {
    DecryptRequest { receipt: receipt.clone(), ..request(SUMS, ciphertexts) }
}

impl Client {
    pub fn open_round(&self) -> Result<Bytes, Status> {
        let reply =
            self.call("paillierd.v1.Decryptor/OpenRound", &OpenRoundRequest { key: SUMS.into() });
        reply.map(|reply: OpenRoundResponse| reply.round)
    }

    pub fn contributors(&self) -> Result<Vec<Contributor>, Status> {
        let request = ListContributorsRequest { key: SUMS.into() };
        let reply = self.call("paillierd.v1.Decryptor/ListContributors", &request);
        reply.map(|reply: ListContributorsResponse| reply.contributors)
    }

    pub fn approve(&self, round: &[u8], cohort: &[&Sent]) -> Result<Bytes, Status> {
        self.stream(&[approval(round, cohort)])
    }

    pub fn stream(&self, messages: &[ApproveSumRequest]) -> Result<Bytes, Status> {
        let frames = messages.iter().map(frame).collect::<Vec<_>>().concat();
        let reply = self.begin(APPROVE, &[])?.send(frames).reply();
        reply.map(|reply: ApproveSumResponse| reply.receipt)
    }

    /// Has the cohort's sum approved, and decrypts it.
    pub fn sum(&self, round: &[u8], cohort: &[&Sent]) -> Result<Vec<Integer>, Status> {
        self.decrypt(&decryption(&product(cohort), &self.approve(round, cohort)?))
    }
}

const CONTEXT: [u8; 32] = [7; 32];
