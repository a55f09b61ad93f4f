//! Decrypts chunks under one key: how large to make them, and which holders to ask.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use paillierd_sums::PIECE_LEN;
use rug::Integer;

use crate::flow::fit;
use crate::hint::{Learner, Plan};
use crate::holders::{self, Batch, Holders};
use crate::parallel::off_runtime;
use crate::public_key::{from_be, padded};
use crate::retry::Deadline;
use crate::{Error, Hint, PublicKey, Result};

/// Decrypts one chunk at a time. Clones are cheap.
#[derive(Clone)]
pub(crate) struct Decryptor {
    pub holders: Arc<Holders>,
    learner: Arc<Mutex<Learner>>,
    pub hint: Hint,
    /// Whether the service may cache the results, if the user has said.
    pub caching: Option<bool>,
    /// For the ciphertexts of one approved sum, and no others.
    pub receipts: Option<Arc<Receipts>>,
}

/// What lets a sum-only key decrypt a sum.
#[derive(Clone, PartialEq)]
pub(crate) struct Receipts {
    pub quorum: Vec<u8>,
    /// For each piece of the sum, one from each holder of the quorum.
    pub by_piece: Vec<Vec<Bytes>>,
}

impl Decryptor {
    pub fn new(holders: Holders) -> Self {
        let learner = Arc::new(Mutex::new(Learner::new(holders.public().bits())));
        let holders = Arc::new(holders);
        Self { holders, learner, hint: Hint::default(), caching: None, receipts: None }
    }

    pub fn public(&self) -> &PublicKey {
        self.holders.public()
    }

    pub fn plan(&self) -> Plan {
        let plan = match self.hint {
            Hint::Learn => self.learner().plan(),
            Hint::Off => Plan::fixed(0),
            Hint::Bits(bits) => Plan::fixed(bits),
        };
        let width = self.public().bits().div_ceil(4) as usize;
        let size = match (&self.receipts, self.is_cached() || self.holders.whole().is_none()) {
            (Some(_), _) => PIECE_LEN,
            // A share's work is ten times a whole key's, so a larger chunk would pass for a slow one.
            (None, true) => fit(CACHED_CHUNK, width),
            (None, false) => {
                let sizes = self.holders.callers().map(|it| it.balancer.flow.chunk_size(width));
                sizes.fold(plan.size, usize::min)
            }
        };
        Plan { size, ..plan }
    }

    /// One call to work on and two on the wire keep a replica busy. Cached chunks are smaller, and
    /// their hashes spread them less evenly.
    pub fn useful_calls(&self) -> usize {
        let replicas = self.holders.callers().map(|caller| caller.balancer.len());
        replicas.fold(1, usize::max) * if self.is_cached() { 6 } else { 3 }
    }

    /// Decrypts the chunk that begins at index `start` of the input.
    pub async fn decrypt_chunk(
        &self,
        chunk: &[Bytes],
        start: usize,
        bits: u32,
        deadline: Deadline,
    ) -> Result<Vec<Integer>> {
        // A receipt is for a whole piece.
        let is_chunk = self.receipts.is_none();
        let batch = Batch { start, is_chunk, ..self.batch(chunk, bits, deadline) };
        let residues = match self.holders.whole() {
            Some(holder) => {
                let plaintexts = holder.decrypt(Batch { receipt: self.receipt(start, 0), ..batch });
                plaintexts.await?.iter().map(|bytes| from_be(bytes)).collect()
            }
            None => self.decrypt_split(batch).await?,
        };
        if residues.iter().any(|residue| residue >= self.public().n()) {
            return Err(Error::Server("a plaintext is not below n".into()));
        }
        if self.hint == Hint::Learn {
            let widths = residues.iter().map(|residue| self.public().signed(residue).signed_bits());
            let widest = widths.max().unwrap_or(0);
            self.learner().observe(residues.len(), widest);
        }
        Ok(residues)
    }

    /// Makes exactly one call to each holder that it asks.
    pub async fn decrypt_batch(
        &self,
        ciphertexts: &[Bytes],
        bits: u32,
        deadline: Deadline,
    ) -> Result<Vec<Bytes>> {
        let (batch, key) = (self.batch(ciphertexts, bits, deadline), self.public());
        if let Some(holder) = self.holders.whole() {
            return holder.decrypt(batch).await;
        }
        // The holders see only residues, and so cannot tell.
        if let Some(index) = ciphertexts.iter().position(|c| !key.in_ciphertext_range(&from_be(c)))
        {
            return Err(Error::InvalidCiphertext { index });
        }
        let (plaintexts, width) = (self.decrypt_split(batch).await?, key.bits().div_ceil(8));
        Ok(plaintexts.iter().map(|m| padded(m, width as usize).into()).collect())
    }

    async fn decrypt_split(&self, batch: Batch<'_>) -> Result<Vec<Integer>> {
        let residues = holders::residues(self.public(), batch.numbers);
        let ask = |quorum, receipt| Batch { numbers: &residues, quorum, receipt, ..batch.clone() };
        let combine = |partials: Vec<_>| {
            let (key, ciphertexts) = (self.public().clone(), batch.numbers.to_vec());
            off_runtime(move || holders::combine(&key, &ciphertexts, &partials))
        };
        let Some(Receipts { quorum, .. }) = self.receipts.as_deref() else {
            let holders = &self.holders;
            return holders
                .ask_any_quorum(|it, quorum| it.decrypt(ask(quorum, Bytes::new())), combine)
                .await;
        };
        let partials = self.holders.ask_quorum(quorum, |holder, at| {
            holder.decrypt(ask(quorum.clone().into(), self.receipt(batch.start, at)))
        });
        combine(partials.await?).await?.ok_or_else(|| {
            let why = format!("one of the holders {quorum:?} answers wrongly");
            Error::Round(format!("the round is lost unless it recovers: {why}"))
        })
    }

    fn batch<'a>(
        &self,
        numbers: &'a [Bytes],
        plaintext_bits: u32,
        deadline: Deadline,
    ) -> Batch<'a> {
        let (is_cached, quorum, receipt) = (self.is_cached(), Bytes::new(), Bytes::new());
        Batch {
            numbers,
            start: 0,
            is_chunk: false,
            is_cached,
            plaintext_bits,
            quorum,
            receipt,
            deadline,
        }
    }

    /// For the piece that begins at `start`, from the holder at that position in the quorum.
    fn receipt(&self, start: usize, position: usize) -> Bytes {
        let receipt = |all: &Receipts| all.by_piece[start / PIECE_LEN][position].clone();
        self.receipts.as_deref().map(receipt).unwrap_or_default()
    }

    fn is_cached(&self) -> bool {
        self.caching == Some(true)
    }

    fn learner(&self) -> MutexGuard<'_, Learner> {
        self.learner.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// In bytes: a second of a 1 Mbit/s link. Nodes find each other's results only if they cut at the
/// same places, so this follows neither the link nor the hint, and should never change.
const CACHED_CHUNK: usize = 128 << 10;
