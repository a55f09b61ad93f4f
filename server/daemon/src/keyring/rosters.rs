//! Follows the rosters, which lie beside their keys as `NAME.contributors`.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use paillierd_sums::Roster;
use tracing::{info, warn};

use crate::os::blocking::off_thread;
use crate::policy::roster;

#[derive(Default)]
pub struct Rosters(BTreeMap<String, Loaded>);

/// No earlier roster is kept in place of a bad one, since it may have someone who was removed.
#[derive(Clone)]
struct Loaded {
    sums_of: u32,
    file: Arc<[u8]>,
    roster: Arc<Roster>,
    errors: Vec<String>,
}

impl Rosters {
    pub fn by_key(&self) -> BTreeMap<String, Arc<Roster>> {
        self.0.iter().map(|(name, loaded)| (name.clone(), loaded.roster.clone())).collect()
    }

    /// Catches up with the folder, for these keys and the K of each. The error names every bad
    /// line, and the other lines count all the same.
    pub async fn follow(&mut self, folder: &Path, keys: Vec<(String, Option<u32>)>) -> Result<()> {
        let (before, folder) = (self.0.clone(), folder.to_owned());
        let read_all = move || {
            let (mut rosters, mut errors) = (BTreeMap::new(), Vec::new());
            for (name, sums_of) in keys {
                let path = folder.join(format!("{name}.contributors"));
                let mut report = |error: &str| errors.push(format!("{}: {error}", path.display()));
                let Some(sums_of) = sums_of else {
                    if path.exists() {
                        report("its key is not sum-only, and decrypts anything");
                    }
                    continue;
                };
                let file = read(&path).inspect_err(|error| report(error)).unwrap_or_default();
                let known =
                    before.get(&name).filter(|it| it.sums_of == sums_of && *it.file == file);
                let loaded = known.cloned().unwrap_or_else(|| Loaded::parse(&name, sums_of, file));
                loaded.errors.iter().take(MOST_ERRORS).for_each(|error| report(error));
                rosters.insert(name, loaded);
            }
            Ok((rosters, errors))
        };
        let (rosters, errors) = off_thread(read_all).await?;
        self.0 = rosters;
        ensure!(errors.is_empty(), "{}", errors.join("; "));
        Ok(())
    }
}

impl Loaded {
    fn parse(key: &str, sums_of: u32, file: Vec<u8>) -> Self {
        let (roster, errors) = roster::parse(&file);
        let contributors = roster.0.len();
        info!(key, contributors, "loaded a roster");
        if let Some(warning) = roster::warning(&roster, sums_of) {
            warn!(key, contributors, sums_of, "{warning}");
        }
        Self { sums_of, file: file.into(), roster: Arc::new(roster), errors }
    }
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    match path.metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            Err("there is no such roster, so its key approves no sum".into())
        }
        Ok(file) if !file.is_file() || file.len() > MAX_LEN => {
            Err(format!("a roster is a file of at most {MAX_LEN} bytes"))
        }
        _ => fs::read(path).map_err(|error| error.to_string()),
    }
}

/// About 40,000 lines, whose list still fits the largest reply that gRPC clients take by default.
const MAX_LEN: u64 = 4 << 20;

/// Some other file in a roster's place must not fill the log.
const MOST_ERRORS: usize = 20;
