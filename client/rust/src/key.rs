//! A key that the service holds, and the call that decrypts with it.

use std::borrow::Borrow;
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use paillierd_proto::DecryptRequest;
use rug::Integer;

use crate::generator::GeneratorChecks;
use crate::hint::{Learner, Plan};
use crate::link::{Cargo, fit};
use crate::pool::{Affinity, Connection};
use crate::public_key::from_be;
use crate::retry::{Call, Caller, Deadline};
use crate::{Decryption, Error, Hint, PublicKey, Result};

/// Decrypts with one of the service's keys. Clones are cheap and share what they have learned.
///
/// A key replaced under the same name is an error, and never gives wrong numbers. Dropping a future cancels its calls.
#[derive(Clone)]
pub struct Key {
    inner: Arc<Inner>,
    hint: Hint,
    /// Unless the user has said, only vectors are shared.
    sharing: Option<bool>,
    timeout: Option<Duration>,
}

struct Inner {
    caller: Arc<Caller>,
    name: String,
    public: PublicKey,
    fingerprint: Bytes,
    generator_checks: GeneratorChecks,
    learner: Mutex<Learner>,
    /// The most ciphertexts to put in a call. It falls when a server says that a call is too large.
    call_limit: AtomicUsize,
}

impl Key {
    pub(crate) fn new(caller: Arc<Caller>, name: &str, public: PublicKey) -> Self {
        let timeout = caller.options.timeout;
        let inner = Inner {
            caller,
            name: name.to_owned(),
            fingerprint: Bytes::copy_from_slice(&public.fingerprint()),
            generator_checks: GeneratorChecks::default(),
            learner: Mutex::new(Learner::new(public.bits())),
            call_limit: AtomicUsize::new(usize::MAX),
            public,
        };
        Self { inner: Arc::new(inner), hint: Hint::default(), sharing: None, timeout }
    }

    /// Its name at the service.
    pub fn name(&self) -> &str {
        &self.inner.name
    }

    /// Its public half.
    pub fn public(&self) -> &PublicKey {
        &self.inner.public
    }

    /// The same key with another hint. The default is [`Hint::Learn`].
    pub fn with_hint(&self, hint: Hint) -> Self {
        Self { hint, ..self.clone() }
    }

    /// The same key, sharing everything that it decrypts or nothing. By default it shares
    /// encrypted vectors and models.
    ///
    /// A replica computes a shared input once for all the nodes that send it within a minute. Each
    /// of them can tell from the time taken that another has. No answer changes.
    pub fn with_sharing(&self, sharing: bool) -> Self {
        Self { sharing: Some(sharing), ..self.clone() }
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
        Decryption::new(self.clone(), ciphertexts.into_iter(), Deadline::after(self.timeout))
    }

    /// Makes exactly one `Decrypt` call, balanced and retried, on big-endian numbers as the wire
    /// has them. It sends `plaintext_bits` as given, and learns nothing.
    pub async fn decrypt_batch(
        &self,
        ciphertexts: &[Bytes],
        plaintext_bits: u32,
    ) -> Result<Vec<Bytes>> {
        let call = self.describe(ciphertexts, false, Deadline::after(self.timeout));
        self.call(call, ciphertexts, 0, plaintext_bits).await
    }

    /// Packs are as wide as n: no hint would pay, and they say nothing of other plaintexts.
    pub(crate) fn for_vectors(&self) -> Self {
        Self { hint: Hint::Off, sharing: self.sharing.or(Some(true)), ..self.clone() }
    }

    pub(crate) fn plan(&self) -> Plan {
        let plan = match self.hint {
            Hint::Learn => self.learner().plan(),
            Hint::Off => Plan::fixed(0),
            Hint::Bits(bits) => Plan::fixed(bits),
        };
        let size = match self.shares() {
            true => fit(SHARED_PIECE, self.width()),
            false => plan.size.min(self.inner.caller.pool.link.chunk_size(self.width())),
        };
        Plan { size, ..plan }
    }

    /// One call to work on and two on the wire keep a replica busy. Shared pieces are smaller, and
    /// their hashes spread them less evenly.
    pub(crate) fn useful_calls(&self) -> usize {
        self.inner.caller.pool.len().max(1) * if self.shares() { 6 } else { 3 }
    }

    /// Decrypts the chunk that begins at index `start` of the input, in as few calls as the link
    /// and the server's limits allow.
    pub(crate) async fn decrypt_chunk(
        &self,
        chunk: &[Bytes],
        start: usize,
        bits: u32,
        deadline: Deadline,
    ) -> Result<Vec<Integer>> {
        let (whole, mut residues) = (self.describe(chunk, true, deadline), Vec::new());
        while let rest @ [_, ..] = &chunk[residues.len()..] {
            let count = rest.len().min(self.inner.call_limit.load(Relaxed));
            let call = Call { cargo: Cargo { count, ..whole.cargo }, ..whole };
            match self.call(call, &rest[..count], start + residues.len(), bits).await {
                Ok(plaintexts) => residues.extend(plaintexts.iter().map(|bytes| from_be(bytes))),
                Err(Error::TooLarge(_)) if count > 1 => {
                    self.inner.call_limit.fetch_min(count.next_power_of_two() / 2, Relaxed);
                }
                Err(error) => return Err(error),
            }
        }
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

    fn describe(&self, ciphertexts: &[Bytes], is_chunk: bool, deadline: Deadline) -> Call {
        let cargo = Cargo { count: ciphertexts.len(), width: self.width(), is_chunk };
        let first = ciphertexts.first().filter(|_| self.shares());
        Call { cargo, affinity: first.map(|first| Affinity::of(first)), deadline }
    }

    /// Of a chunk, the link may take only the first part.
    async fn call(
        &self,
        call: Call,
        ciphertexts: &[Bytes],
        start: usize,
        plaintext_bits: u32,
    ) -> Result<Vec<Bytes>> {
        let Inner { caller, name, public, fingerprint, generator_checks, .. } = &*self.inner;
        let send = |connection: Connection, count: usize| async move {
            let request = call.deadline.request(DecryptRequest {
                key: name.clone(),
                ciphertexts: ciphertexts[..count].to_vec(),
                plaintext_bits,
                key_fingerprint: fingerprint.clone(),
                shared: self.shares(),
                ..Default::default()
            });
            let mut stub = connection.stub();
            let (checked, reply) = tokio::join!(
                biased;
                generator_checks.pass(&connection, name, public),
                stub.decrypt(request),
            );
            reply.and_then(|reply| checked.map(|()| (count, reply.into_inner())))
        };
        // Finding the culprit here costs less than checking every input beforehand.
        let (count, reply) = caller.call(call, send).await?.map_err(|status| match ciphertexts
            .iter()
            .position(|bytes| !public.is_unit(&from_be(bytes)))
        {
            Some(index) => Error::InvalidCiphertext { index: start + index },
            None => Error::Server(status.message().into()),
        })?;
        if reply.key_fingerprint != fingerprint || reply.plaintexts.len() != count {
            return Err(Error::Server("the reply does not match the request".into()));
        }
        Ok(reply.plaintexts)
    }

    fn shares(&self) -> bool {
        self.sharing == Some(true)
    }

    /// Of a ciphertext, in bytes.
    fn width(&self) -> usize {
        self.public().bits().div_ceil(4) as usize
    }

    fn learner(&self) -> MutexGuard<'_, Learner> {
        self.inner.learner.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Key").field(&self.name()).field(self.public()).finish()
    }
}

/// In bytes: a second of a 1 Mbit/s link. Nodes share only if they cut at the same places, so this
/// follows neither the link nor the hint, and should stay the same from release to release.
const SHARED_PIECE: usize = 128 << 10;
