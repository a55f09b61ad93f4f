//! `--plaintext-bits`, and when to suggest it.

use anyhow::{Context, Result};
use paillierd_client::{Hint, Integer, PublicKey};

pub fn parse(text: &str) -> Result<Hint> {
    if text == "learn" {
        return Ok(Hint::Learn);
    }
    text.parse().ok().map(Hint::Bits).context("give a number of bits, or `learn`")
}

/// How many plaintexts a run has had, and how long they were.
#[derive(Default)]
pub struct Sizes {
    count: usize,
    most_bits: u32,
}

impl Sizes {
    pub fn observe(&mut self, key: &PublicKey, residues: &[Integer]) {
        let bits = residues.iter().map(|residue| key.signed(residue).signed_bits());
        self.most_bits = bits.fold(self.most_bits, u32::max);
        self.count += residues.len();
    }

    /// Standard error often goes to a log, so this says nothing exact about the plaintexts.
    pub fn advice(&self, key: &PublicKey) -> Option<&'static str> {
        (self.count >= LONG_RUN && self.most_bits <= key.bits() / 12).then_some(ADVICE)
    }
}

const ADVICE: &str = "these plaintexts are short, so `--plaintext-bits learn` would decrypt them \
    several times as fast. Its timing shows their size to whoever can time this command. \
    `--plaintext-bits 0` hides this note.";
const LONG_RUN: usize = 4096;
