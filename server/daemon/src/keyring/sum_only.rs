//! A sum-only key in service.

use anyhow::{Context, Result};
use paillierd_engine::{Engine, Key, Kind};
use paillierd_ledger::Holder;
use paillierd_paillier::PublicKey;
use paillierd_sums::SumKey;

use crate::os::blocking::off_thread;

pub struct SumOnlyKey {
    pub key: Key,
    /// Its public half, prepared for proofs.
    pub proofs: SumKey,
}

impl SumOnlyKey {
    /// Gives `None` for a key that decrypts anything.
    pub async fn prepare(key: &Key, engine: &Engine) -> Result<Option<Self>> {
        let (public, Some(sums_of)) = (key.public().clone(), key.public().sums_of()) else {
            return Ok(None);
        };
        // Only lanes that the operator has chosen. Every choice has the portable ones to fall back on.
        let backends = engine.backends();
        let kinds = Kind::ALL.into_iter().filter(move |kind| backends.contains(&kind.name()));
        let proofs = off_thread(move || prepare_proofs(&public, sums_of, kinds)).await?;
        Ok(Some(Self { key: key.clone(), proofs }))
    }

    /// Whose rows of the ledger are this key's.
    pub fn holder(&self) -> Holder {
        let number = self.key.public().holder().map_or(0, |holder| holder.number());
        Holder { key: self.proofs.identity(), number }
    }

    /// Whether `quorum` can decrypt, and has this holder. A whole key's is the one byte 0.
    pub fn is_in(&self, quorum: &[u8]) -> bool {
        self.key.public().holder().map_or(quorum == [0], |holder| holder.quorum(quorum).is_some())
    }
}

fn prepare_proofs(
    key: &PublicKey,
    sums_of: u32,
    mut kinds: impl Iterator<Item = Kind>,
) -> Result<SumKey> {
    let on = |kind| SumKey::new(kind, key.n(), key.h_s()?, key.mask_bits(), sums_of);
    kinds.find_map(on).context("no lanes can check proofs under this key")
}
