//! The library, through real servers.

mod balancing;
mod decrypt;
mod fast;
mod hint;
mod holders;
mod masks;
mod model;
mod model_bytes;
mod number;
mod public_key;
mod renewal;
mod retry;
mod rows;
mod rows_bytes;
mod sharing;
mod split;
mod storm;
mod sum_bytes;
mod sums;
mod support;
mod troubles;
mod vector;
mod vector_bytes;

use paillierd_client::{Client, Integer, Key, Options, PublicKey};
use paillierd_harness::{PATIENCE, Server, Vector};

/// The smallest key, and so the quickest.
const KEY: &str = "phe-1024";

fn patient() -> Options {
    let mut options = Options::default();
    (options.connect_for, options.retry_for) = (PATIENCE, PATIENCE);
    options
}

async fn connect(server: &Server, name: &str) -> Key {
    Client::connect(&server.endpoint(), patient()).await.unwrap().key(name).await.unwrap()
}

fn public(name: &str) -> PublicKey {
    PublicKey::new(Vector::named(name).n(), None, None).unwrap()
}

/// Ciphertexts with no mask, which take no time to make, and their residues.
fn unmasked(key: &PublicKey, values: impl Iterator<Item: Into<Integer>>) -> [Vec<Integer>; 2] {
    let residues: Vec<_> = values.map(|value| (value.into() + key.n()) % key.n()).collect();
    [residues.iter().map(|m| Integer::from(m * key.n()) + 1).collect(), residues]
}
