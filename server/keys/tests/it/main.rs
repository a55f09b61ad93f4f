//! The key file and the importers, through the public API.

mod damage;
mod directory;
mod import;
mod kinds;
mod seal;
mod weakness;

use std::fs;
use std::path::{Path, PathBuf};

use paillierd_keys::KeyName;
use paillierd_paillier::SecretKey;
use rug::Integer;

fn name(name: &str) -> KeyName {
    name.parse().unwrap()
}

fn vectors() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/vectors")
}

fn vector(path: &str) -> Vec<u8> {
    fs::read(vectors().join(path)).unwrap()
}

fn sample_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples").join(name)
}

fn sample(name: &str) -> Vec<u8> {
    fs::read(sample_path(name)).unwrap()
}

fn numbers(lines: Vec<u8>) -> Vec<Integer> {
    String::from_utf8(lines).unwrap().lines().map(|line| line.parse().unwrap()).collect()
}

fn decrypt(key: &SecretKey, c: &Integer) -> Integer {
    key.whole().unwrap().branches().iter().map(|branch| branch.log(c) * &branch.t).sum::<Integer>()
        % key.public().n()
}

/// A secret would show as a long run of digits, hex or base64.
fn assert_no_secret(message: &str) {
    let longest = message.split(|c: char| !c.is_ascii_alphanumeric()).map(str::len).max();
    assert!(longest < Some(16), "{message}");
}
