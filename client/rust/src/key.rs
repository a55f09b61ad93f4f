//! A key that the service holds.

use std::borrow::Borrow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use rug::Integer;

use crate::decryptor::{Decryptor, Receipts};
use crate::holders::Holders;
use crate::retry::Deadline;
use crate::{Decryption, Hint, PublicKey, Result};

/// Decrypts with one of the service's keys. Clones are cheap and have what they learn in common.
///
/// A key replaced under the same name is an error, and never gives wrong numbers. Dropping a future
/// cancels its calls.
#[derive(Clone)]
pub struct Key {
    decryptor: Decryptor,
    timeout: Option<Duration>,
}

impl Key {
    pub(crate) fn new(holders: Holders) -> Self {
        let timeout = holders.callers().filter_map(|caller| caller.options.timeout).min();
        Self { timeout, decryptor: Decryptor::new(holders) }
    }

    /// Its name at the service.
    pub fn name(&self) -> &str {
        self.holders().name()
    }

    /// Its public half.
    pub fn public(&self) -> &PublicKey {
        self.decryptor.public()
    }

    /// The same key with another hint. The default is [`Hint::Off`].
    pub fn with_hint(&self, hint: Hint) -> Self {
        let mut key = self.clone();
        key.decryptor.hint = hint;
        key
    }

    /// The same key, which lets the service cache everything that it decrypts, or nothing. By
    /// default it may cache encrypted vectors and models.
    ///
    /// A replica computes a cached input once for all the nodes that send it within a minute. Each
    /// of them can tell from the time taken that another has. No answer changes.
    pub fn with_sharing(&self, sharing: bool) -> Self {
        let mut key = self.clone();
        key.decryptor.caching = Some(sharing);
        key
    }

    /// The same key with another time allowed for each operation.
    pub fn with_timeout(&self, timeout: Option<Duration>) -> Self {
        Self { timeout, ..self.clone() }
    }

    /// Decrypts any number of ciphertexts to residues in [0, n), in order.
    pub async fn decrypt(&self, ciphertexts: &[Integer]) -> Result<Vec<Integer>> {
        let mut residues = Vec::with_capacity(ciphertexts.len());
        let mut decryption = self.decrypt_iter(ciphertexts);
        while let Some(chunk) = decryption.next().await? {
            residues.extend(chunk);
        }
        Ok(residues)
    }

    /// Decrypts an input of any length in constant memory, a chunk at a time.
    pub fn decrypt_iter<I>(&self, ciphertexts: I) -> Decryption<I::IntoIter>
    where
        I: IntoIterator<Item: Borrow<Integer>>,
    {
        Decryption::new(self.decryptor.clone(), ciphertexts.into_iter(), self.deadline())
    }

    /// Makes exactly one `Decrypt` call, balanced and retried, on big-endian numbers as the wire
    /// has them. It sends `plaintext_bits` as given, and learns nothing. A split key makes one
    /// `PartialDecrypt` call to each holder of a quorum instead.
    pub async fn decrypt_batch(
        &self,
        ciphertexts: &[Bytes],
        plaintext_bits: u32,
    ) -> Result<Vec<Bytes>> {
        self.decryptor.decrypt_batch(ciphertexts, plaintext_bits, self.deadline()).await
    }

    /// The holders of a split key that wrong answers have pointed to so far, by number. Each was
    /// the only one that was in every quorum that failed, and not in the one that then worked.
    pub fn suspects(&self) -> Vec<u32> {
        self.holders().suspects().into_iter().map(u32::from).collect()
    }

    pub(crate) fn holders(&self) -> &Holders {
        &self.decryptor.holders
    }

    /// For an operation that begins now.
    pub(crate) fn deadline(&self) -> Deadline {
        Deadline::after(self.timeout)
    }

    pub(crate) fn with_receipts(&self, receipts: Arc<Receipts>) -> Self {
        let mut key = self.clone();
        key.decryptor.receipts = Some(receipts);
        key
    }

    /// Packs are as wide as n: no hint would pay, and they say nothing of other plaintexts.
    pub(crate) fn for_vectors(&self) -> Self {
        self.with_hint(Hint::Off).with_sharing(self.decryptor.caching.unwrap_or(true))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Key").field(&self.name()).field(self.public()).finish()
    }
}
