//! Results that the key's holder decrypts, and learns nothing from.

use std::fmt;

use paillierd_lanes::words::Words;
use rug::Integer;
use rug::integer::Order;
use rug::ops::RemRounding;

use super::{EncryptedRows, Format, Meter, Progress};
use crate::masks::draw;
use crate::{Error, PublicKey, Result, Values};

/// Ciphertexts whose plaintexts are uniform mod n, from [`EncryptedRows::blind`]. They have no
/// shape and no bound.
#[derive(Clone, PartialEq)]
pub struct BlindedRows {
    pub(super) key: PublicKey,
    /// In (0, n²).
    pub(super) ciphertexts: Vec<Integer>,
}

/// The secret that turns the residues of [`BlindedRows`] into their values. It stays with the party
/// that made it, and is wiped when it is dropped.
pub struct Blinding {
    key: PublicKey,
    format: Format,
    blinds: Vec<Words>,
}

impl EncryptedRows {
    /// Packs the rows, and adds a number that is uniform mod n to each pack, under a new mask.
    pub fn blind(&self, progress: Progress) -> Result<(BlindedRows, Blinding)> {
        let (key, mut meter) = (self.key().clone(), Meter::new(progress));
        let packs = self.packs(meter.part(40))?;
        let mut blinds = Vec::with_capacity(packs.len());
        while blinds.len() < packs.len() {
            let drawn = draw(packs.len() - blinds.len(), key.bits())?;
            blinds.extend(drawn.into_iter().filter(|blind| integer(blind) < *key.n()));
        }
        let blinded =
            self.evaluator.rerandomize(&packs, |i| integer(&blinds[i]), meter.part(99))?;
        let ciphertexts = self.evaluator.leave(&blinded, meter)?;
        let blinding = Blinding { key: key.clone(), format: self.format.clone(), blinds };
        Ok((BlindedRows { key, ciphertexts }, blinding))
    }
}

impl BlindedRows {
    /// The key that they are encrypted under.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// What the key's holder gives to [`Key::decrypt`](crate::Key::decrypt).
    pub fn ciphertexts(&self) -> &[Integer] {
        &self.ciphertexts
    }
}

impl Blinding {
    /// The values in row-major order, given the residues of the blinded rows.
    pub fn remove(&self, residues: &[Integer]) -> Result<Values> {
        if residues.len() != self.blinds.len() {
            let (given, wanted) = (residues.len(), self.blinds.len());
            return Err(Error::Mismatch(format!(
                "this blinding has {wanted} numbers, not {given}"
            )));
        }
        let remove = |(residue, blind)| Integer::rem_euc(residue - integer(blind), self.key.n());
        self.format.unpack(&residues.iter().zip(&self.blinds).map(remove).collect::<Vec<_>>())
    }
}

impl fmt::Debug for BlindedRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BlindedRows({} ciphertexts)", self.ciphertexts.len())
    }
}

fn integer(words: &Words) -> Integer {
    Integer::from_digits(words, Order::Lsf)
}
