//! The keys, ciphertexts and plaintexts in `tests/vectors`.

use std::fs;
use std::path::{Path, PathBuf};

use rug::Integer;

use crate::{ROOT, binary, command};

/// One folder of `tests/vectors`.
#[derive(Clone, Debug)]
pub struct Vector {
    /// The folder's name, which is also the key's name on a test server.
    pub name: String,
    /// The folder.
    pub dir: PathBuf,
    /// One prime of the key.
    pub p: Integer,
    /// The other.
    pub q: Integer,
    /// The ciphertexts that the other library made.
    pub ciphertexts: Vec<Integer>,
    /// Their residues.
    pub plaintexts: Vec<Integer>,
}

impl Vector {
    /// Reads every vector, sorted by name.
    pub fn all() -> Vec<Self> {
        let mut all: Vec<_> = fs::read_dir(Path::new(ROOT).join("tests/vectors"))
            .unwrap()
            .map(Result::unwrap)
            .filter(|entry| entry.path().is_dir())
            .map(|entry| Self::named(entry.file_name().to_str().unwrap()))
            .collect();
        all.sort_by(|a, b| a.name.cmp(&b.name));
        assert!(!all.is_empty());
        all
    }

    /// Reads one vector, such as `phe-1024`.
    pub fn named(name: &str) -> Self {
        let dir = Path::new(ROOT).join("tests/vectors").join(name);
        let read = |file| fs::read_to_string(dir.join(file)).unwrap();
        let numbers = |file| read(file).lines().map(|line| line.parse().unwrap()).collect();
        let key: serde_json::Value = serde_json::from_str(&read("key.json")).unwrap();
        let prime = |name| key[name].as_str().unwrap().parse().unwrap();
        Self {
            name: name.into(),
            p: prime("p"),
            q: prime("q"),
            ciphertexts: numbers("ciphertexts.txt"),
            plaintexts: numbers("plaintexts.txt"),
            dir,
        }
    }

    /// The modulus.
    pub fn n(&self) -> Integer {
        Integer::from(&self.p * &self.q)
    }

    /// Runs `paillierd import` to put the key into the folder `keys`.
    pub fn import(&self, keys: &Path, name: &str) {
        let output = command(binary("paillierd"))
            .args(["import", "--name", name, "--keys"])
            .args([keys, &self.dir.join("key.json")])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
