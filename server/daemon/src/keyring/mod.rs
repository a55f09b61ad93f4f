//! Follows the key folder, and loads what it finds into the engine.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use metrics::{Gauge, counter, gauge};
use paillierd_engine::{Engine, Key};
use paillierd_keys::{self as key_files, Weakness};
use paillierd_paillier::{PublicKey, SecretKey};
use rug::Integer;
use serde::{Serialize, Serializer};
use tracing::{info, warn};

pub use self::rosters::Rosters;
pub use self::sum_only::SumOnlyKey;
use crate::os::blocking::off_thread;

mod rosters;
mod sum_only;

pub struct Keyring {
    engine: Arc<Engine>,
    /// The age identity file that opens sealed keys.
    identity: Option<PathBuf>,
    keys: BTreeMap<String, Key>,
    sum_only_keys: BTreeMap<String, Arc<SumOnlyKey>>,
    /// The largest K that each n has ever had, by its fingerprint. A key that asks for less would
    /// open what was encrypted for that one.
    strictest: BTreeMap<[u8; 32], u32>,
    /// What each key's files were like when it was last read well. A bad one is tried again and
    /// again.
    stamps: BTreeMap<String, Vec<Stamp>>,
    /// The g that each name has ever had with each n, by its fingerprint.
    generators: BTreeMap<(String, [u8; 32]), Integer>,
}

/// SHA-256 of n, shown in hex.
#[derive(Clone, Copy)]
pub struct Fingerprint([u8; 32]);

/// Changes when a file is edited or replaced, also behind a symlink, or has its mode changed.
#[derive(PartialEq)]
struct Stamp {
    inode: (u64, u64),
    changed: (i64, i64),
    len: u64,
}

impl Keyring {
    pub fn new(engine: Arc<Engine>, identity: Option<PathBuf>) -> Self {
        let (keys, sum_only_keys, strictest, stamps, generators) = Default::default();
        Self { engine, identity, keys, sum_only_keys, strictest, stamps, generators }
    }

    pub fn keys(&self) -> &BTreeMap<String, Key> {
        &self.keys
    }

    pub fn sum_only_keys(&self) -> &BTreeMap<String, Arc<SumOnlyKey>> {
        &self.sum_only_keys
    }

    /// Catches up with the folder. The error names each file that is damaged: the other keys are
    /// served all the same, and so is the key that the damaged file last held.
    pub async fn follow(&mut self, folder: &Path) -> Result<()> {
        let (mut found, mut errors) = (BTreeSet::new(), Vec::new());
        let folder = folder.to_owned();
        for entry in off_thread(|| Ok(key_files::list(folder)?)).await? {
            if let Ok((name, _)) | Err(key_files::Error::BothForms { name, .. }) = &entry {
                found.insert(name.to_string());
            }
            let outcome = match entry {
                Ok((name, path)) => self.refresh(name.as_str(), &path).await,
                Err(error) => Err(error.into()),
            };
            errors.extend(outcome.err().map(|error| format!("{error:#}")));
        }
        // A stricter key may have come after these were loaded.
        for (name, key) in &self.keys {
            if let Err(error) = self.check_mode(key.public())
                && found.remove(name)
            {
                errors.push(format!("cannot serve key {name}: {error}"));
            }
        }
        self.stamps.retain(|name, _| found.contains(name));
        for (name, key) in self.keys.iter().filter(|(name, _)| !found.contains(*name)) {
            info!(key = name, "unloaded a key");
            key_info(name, key).set(0);
        }
        self.keys.retain(|name, _| found.contains(name));
        self.sum_only_keys.retain(|name, _| found.contains(name));
        ensure!(errors.is_empty(), "{}", errors.join("; "));
        Ok(())
    }

    async fn refresh(&mut self, name: &str, path: &Path) -> Result<()> {
        let is_sealed = key_files::is_sealed(path);
        // A new identity is tried at once, so that a wrong one shows before the next restart.
        let identity = self.identity.clone().filter(|_| is_sealed);
        let files = [Some(path.to_owned()), identity.clone()].into_iter().flatten();
        let stamp = off_thread(|| files.map(|file| Stamp::of(&file)).collect()).await?;
        if self.stamps.get(name) != Some(&stamp) {
            let file = path.to_owned();
            let read = move || match is_sealed {
                true => Ok(key_files::unseal(&file, identity.as_deref())?),
                false => Ok(key_files::read(file)?),
            };
            let key = off_thread(read).await?;
            let loaded = self.insert(name, key).await;
            loaded.with_context(|| format!("cannot load {}", path.display()))?;
            self.stamps.insert(name.into(), stamp);
        }
        Ok(())
    }

    pub async fn insert(&mut self, name: &str, key: SecretKey) -> Result<()> {
        let is_same = |loaded: &&Key| loaded.public() == key.public();
        if self.keys.get(name).as_ref().is_some_and(is_same) {
            return Ok(());
        }
        self.check_mode(key.public())?;
        if let Some(sums_of) = key.public().sums_of() {
            self.strictest.insert(key.public().fingerprint(), sums_of);
        }
        // A fingerprint covers n alone, so callers would get wrong numbers and no error.
        let (id, g) = ((name.into(), key.public().fingerprint()), key.public().g().clone());
        ensure!(
            self.generators.get(&id).is_none_or(|known| *known == g),
            "this name has had the same n with another g: give the key a new name"
        );
        let weaknesses = Weakness::all_of(&key);
        // The names of one key share its tables, its lanes and its slot on an accelerator.
        let key = match self.keys.values().find(is_same) {
            Some(loaded) => loaded.clone(),
            None => self.engine.load(key).await?,
        };
        match SumOnlyKey::prepare(&key, &self.engine).await? {
            Some(prepared) => self.sum_only_keys.insert(name.into(), Arc::new(prepared)),
            None => self.sum_only_keys.remove(name),
        };
        self.generators.insert(id, g);
        let (bits, fingerprint) = (key.public().bits(), Fingerprint::of(key.public()));
        info!(key = name, bits, %fingerprint, backend = key.backend(), "loaded and tested a key");
        for cause in weaknesses {
            warn!(key = name, bits, %cause, "this key is weak");
        }
        for backend in self.engine.backends() {
            counter!("paillierd_decryptions_total", "key" => name.to_owned(), "backend" => backend)
                .increment(0);
        }
        for event in ["opened", "approved"].into_iter().filter(|_| key.public().sums_of().is_some())
        {
            counter!("paillierd_rounds_total", "key" => name.to_owned(), "event" => event)
                .increment(0);
        }
        if let Some(replaced) = self.keys.insert(name.into(), key.clone()) {
            key_info(name, &replaced).set(0);
        }
        key_info(name, &key).set(1);
        Ok(())
    }

    fn check_mode(&self, key: &PublicKey) -> Result<()> {
        let strictest = self.strictest.get(&key.fingerprint()).copied().unwrap_or(0);
        ensure!(
            key.sums_of().unwrap_or(0) >= strictest,
            "this server has had the same n in a key that decrypts only sums of {strictest}, and \
             this one would open less than that: remove it"
        );
        Ok(())
    }
}

fn key_info(name: &str, key: &Key) -> Gauge {
    gauge!(
        "paillierd_key_info",
        "key" => name.to_owned(),
        "bits" => key.public().bits().to_string(),
        "fingerprint" => Fingerprint::of(key.public()).to_string(),
        "backend" => key.backend(),
    )
}

impl Stamp {
    fn of(path: &Path) -> Result<Self> {
        let file = path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
        let (inode, changed) = ((file.dev(), file.ino()), (file.ctime(), file.ctime_nsec()));
        Ok(Self { inode, changed, len: file.len() })
    }
}

impl Fingerprint {
    pub fn of(key: &PublicKey) -> Self {
        Self(key.fingerprint())
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl Serialize for Fingerprint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
