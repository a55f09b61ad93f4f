//! What happens to rows before they leave the process, for another party or for the service.
//!
//! The masks of a result are products of its inputs' masks. Whoever made those could work out the
//! plain operands from them, so every way out leads through a new mask.

use std::panic;

use paillierd_lanes::Number;
use rug::Integer;

use super::{EncryptedRows, Meter, Progress, State};
use crate::{Error, Hint, Key, Result, Values};

impl EncryptedRows {
    /// The same values under new masks, still one ciphertext a row, so that whoever receives them
    /// can go on computing. That costs a whole power mod n² for each row.
    pub fn rerandomize(&self, progress: Progress) -> Result<Self> {
        let meter = Meter::new(progress);
        let numbers = self.evaluator.rerandomize(self.unpacked()?, |_| Integer::new(), meter)?;
        Ok(Self { state: State::Masked, numbers, ..self.clone() })
    }

    /// The same values, many rows to a ciphertext, and under new masks if they were computed here.
    /// They can then only be sent, blinded or decrypted, each of which packs a result by itself.
    pub fn pack(&self, progress: Progress) -> Result<Self> {
        self.pack_with(Meter::new(progress))
    }

    pub(super) fn pack_with(&self, mut meter: Meter) -> Result<Self> {
        let numbers = if self.state == State::Computed {
            let packs = self.packs(meter.part(40))?;
            self.evaluator.rerandomize(&packs, |_| Integer::new(), meter)?
        } else {
            self.packs(meter)?
        };
        let (evaluator, format) = (self.evaluator.clone(), self.format.clone());
        Ok(Self { evaluator, format, state: State::Packed, population: 0, numbers })
    }

    /// With the masks that they have.
    pub(super) fn packs(&self, meter: Meter) -> Result<Vec<Number>> {
        let len = if self.state == State::Packed { 1 } else { self.format.pack_len() };
        let last_first = self.numbers.chunks(len).flat_map(|rows| rows.iter().rev().cloned());
        let last_first: Vec<_> = last_first.collect();
        let lists: Vec<_> = last_first.chunks(len).collect();
        self.evaluator.pack(&lists, self.format.encoding.bits(), meter)
    }
}

impl Key {
    /// Decrypts rows through the service. The values are in row-major order.
    pub async fn decrypt_rows(&self, rows: &EncryptedRows) -> Result<Values> {
        if rows.key() != self.public() {
            return Err(Error::WrongKey(format!("the rows are not under {:?}", self.name())));
        }
        let copy = rows.clone();
        let pack = move || copy.evaluator.leave(&copy.pack(None)?.numbers, Meter::new(None));
        let ciphertexts = match tokio::task::spawn_blocking(pack).await {
            Ok(ciphertexts) => ciphertexts?,
            Err(error) if error.is_panic() => panic::resume_unwind(error.into_panic()),
            Err(_runtime_shut_down) => return Err(Error::Cancelled),
        };
        // Packs are as wide as n, so no hint would pay.
        rows.format.unpack(&self.with_hint(Hint::Off).decrypt(&ciphertexts).await?)
    }
}
