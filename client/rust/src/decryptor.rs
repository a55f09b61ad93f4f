//! The `Decrypt` calls of one key: how large to make them, and what their replies must be.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use paillierd_proto::DecryptRequest;
use rug::Integer;

use crate::balancer::{Affinity, Connection};
use crate::flow::{Payload, fit};
use crate::hint::{Learner, Plan};
use crate::key_check::KeyChecks;
use crate::public_key::from_be;
use crate::retry::{Call, Caller, Deadline};
use crate::{Error, Hint, PublicKey, Result};

/// Decrypts one chunk at a time. Clones are cheap.
#[derive(Clone)]
pub(crate) struct Decryptor {
    inner: Arc<Inner>,
    pub hint: Hint,
    /// Whether the service may cache the results, if the user has said.
    pub caching: Option<bool>,
}

struct Inner {
    caller: Arc<Caller>,
    name: String,
    public: PublicKey,
    fingerprint: Bytes,
    key_checks: KeyChecks,
    learner: Mutex<Learner>,
    /// The most ciphertexts to put in a call. It falls when a server says that a call is too large.
    call_limit: AtomicUsize,
}

impl Decryptor {
    pub fn new(caller: Arc<Caller>, name: &str, public: PublicKey) -> Self {
        let inner = Inner {
            caller,
            name: name.to_owned(),
            fingerprint: Bytes::copy_from_slice(&public.fingerprint()),
            key_checks: KeyChecks::default(),
            learner: Mutex::new(Learner::new(public.bits())),
            call_limit: AtomicUsize::new(usize::MAX),
            public,
        };
        Self { inner: Arc::new(inner), hint: Hint::default(), caching: None }
    }

    pub fn name(&self) -> &str {
        &self.inner.name
    }

    pub fn public(&self) -> &PublicKey {
        &self.inner.public
    }

    pub fn plan(&self) -> Plan {
        let plan = match self.hint {
            Hint::Learn => self.learner().plan(),
            Hint::Off => Plan::fixed(0),
            Hint::Bits(bits) => Plan::fixed(bits),
        };
        let size = match self.is_cached() {
            true => fit(CACHED_CHUNK, self.width()),
            false => plan.size.min(self.inner.caller.balancer.flow.chunk_size(self.width())),
        };
        Plan { size, ..plan }
    }

    /// One call to work on and two on the wire keep a replica busy. Cached chunks are smaller, and
    /// their hashes spread them less evenly.
    pub fn useful_calls(&self) -> usize {
        self.inner.caller.balancer.len().max(1) * if self.is_cached() { 6 } else { 3 }
    }

    /// Decrypts the chunk that begins at index `start` of the input, in as few calls as the link
    /// and the server's limits allow.
    pub async fn decrypt_chunk(
        &self,
        chunk: &[Bytes],
        start: usize,
        bits: u32,
        deadline: Deadline,
    ) -> Result<Vec<Integer>> {
        let (whole, mut residues) = (self.describe(chunk, true, deadline), Vec::new());
        while let rest @ [_, ..] = &chunk[residues.len()..] {
            let count = rest.len().min(self.inner.call_limit.load(Relaxed));
            let call = Call { payload: Payload { count, ..whole.payload }, ..whole };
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

    /// Makes exactly one call.
    pub async fn decrypt_batch(
        &self,
        ciphertexts: &[Bytes],
        bits: u32,
        deadline: Deadline,
    ) -> Result<Vec<Bytes>> {
        self.call(self.describe(ciphertexts, false, deadline), ciphertexts, 0, bits).await
    }

    fn describe(&self, ciphertexts: &[Bytes], is_chunk: bool, deadline: Deadline) -> Call {
        let payload = Payload { count: ciphertexts.len(), width: self.width(), is_chunk };
        let first = ciphertexts.first().filter(|_| self.is_cached());
        Call { payload, affinity: first.map(|first| Affinity::of(first)), deadline }
    }

    /// Of a chunk, flow control may admit only the first part.
    async fn call(
        &self,
        call: Call,
        ciphertexts: &[Bytes],
        start: usize,
        plaintext_bits: u32,
    ) -> Result<Vec<Bytes>> {
        let Inner { caller, name, public, fingerprint, key_checks, .. } = &*self.inner;
        let send = |connection: Connection, count: usize| async move {
            let request = call.deadline.request(DecryptRequest {
                key: name.clone(),
                ciphertexts: ciphertexts[..count].to_vec(),
                plaintext_bits,
                key_fingerprint: fingerprint.clone(),
                shared: self.is_cached(),
                ..Default::default()
            });
            let mut stub = connection.stub();
            let (checked, reply) = tokio::join!(
                biased;
                key_checks.pass(&connection, name, public),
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

    fn is_cached(&self) -> bool {
        self.caching == Some(true)
    }

    /// Of a ciphertext, in bytes.
    fn width(&self) -> usize {
        self.public().bits().div_ceil(4) as usize
    }

    fn learner(&self) -> MutexGuard<'_, Learner> {
        self.inner.learner.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// In bytes: a second of a 1 Mbit/s link. Nodes find each other's results only if they cut at the
/// same places, so this follows neither the link nor the hint, and should never change.
const CACHED_CHUNK: usize = 128 << 10;
