//! Chooses the guesses that would pay for a request, and the length of its chunks.
//!
//! A caller's hint and a fast key's short exponent are both guesses: they change the time taken and
//! never the answer. Each is tried on a *chunk*, the ciphertexts that share one check, and if it
//! misses the chunk is decrypted in full. A caller can time a miss, so a chunk that guesses holds
//! one request's ciphertexts, and nothing but the check's one verdict decides.

use metrics::counter;

use crate::{
    Guess,
    routes::Routes,
    telemetry::{HINTS, SHORT_EXPONENT},
};

/// How to decrypt a request's chunks. The default makes no guess.
#[derive(Clone, Default)]
pub(crate) struct Plan {
    /// Those that would pay, the cheapest first.
    pub(crate) guesses: Vec<Guess>,
    /// Whether the request has a hint, which keeps it on the CPU even if it would not pay.
    pub(crate) hinted: bool,
    /// How many ciphertexts one packed pass takes.
    pack_size: Option<usize>,
}

impl Plan {
    /// For `count` ciphertexts and a hint, or 0 for none.
    pub(crate) fn new(routes: &Routes, count: usize, hint: u32) -> Self {
        let (hinted, rows) = (hint != 0, count.div_ceil(routes.columns()));
        let backend = routes.in_service(hinted).next().map(|route| &route.prepared);
        // A guess needs a whole pass for a witness of its own, and packing takes a second.
        let pack_size = backend.filter(|_| hinted && rows > 2).and_then(|b| b.pack_size(hint));
        let short_bits = backend.filter(|_| rows > 1).and_then(|b| b.short_exponent_bits());
        // Either way, a ciphertext costs about as many squarings as these bits.
        let mut guesses =
            [pack_size.map(|_| (hint, Guess::Bounded(hint))), short_bits.zip(Some(Guess::Short))];
        guesses.sort_by_key(|guess| guess.map(|(bits, _)| bits));
        let guesses = guesses.into_iter().flatten().map(|(_, guess)| guess).collect();
        Self { guesses, hinted, pack_size }
    }

    /// Whether the request may share a chunk with others, which could go to an accelerator.
    pub(crate) fn allows_batching(&self, routes: &Routes) -> bool {
        self.guesses.is_empty() && !(self.hinted && routes.preferred().is_accelerator)
    }

    /// A length that makes the chunks about equal.
    ///
    /// It is a whole number of passes. A pack that straddled two checks would let a caller see one
    /// chunk fail for another's plaintexts, in a way that depends on the prime.
    pub(crate) fn chunk_len(&self, routes: &Routes, count: usize) -> usize {
        let rows = if self.pack_size.is_some() { ROWS_A_PACKED_CHUNK } else { ROWS_A_CHUNK };
        let chunks = count.div_ceil(rows * routes.columns());
        count.div_ceil(chunks).next_multiple_of(self.pack_size.unwrap_or(routes.columns()))
    }

    /// Counts the hint of a chunk that has been decrypted without trying it.
    pub(crate) fn ignore_hint(&self) {
        counter!(HINTS, "outcome" => "ignored").increment(self.hinted.into());
    }
}

impl Guess {
    pub(crate) fn count(self, outcome: &'static str) {
        let metric = match self {
            Self::Bounded(_) => HINTS,
            Self::Short => SHORT_EXPONENT,
        };
        counter!(metric, "outcome" => outcome).increment(1);
    }
}

/// Longer chunks make the check cheaper for each value, and a failed check dearer. The check weighs
/// more beside a packed pass.
const ROWS_A_CHUNK: usize = 512;
const ROWS_A_PACKED_CHUNK: usize = 1024;
