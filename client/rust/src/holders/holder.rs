//! One service that holds a key or a share of it, and the calls that decrypt there.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use paillierd_proto::{DecryptRequest, GetPublicKeyRequest, PartialDecryptRequest};
use tonic::Status;

use crate::balancer::{Affinity, Connection, Stub};
use crate::flow::Payload;
use crate::key_check::KeyChecks;
use crate::public_key::from_be;
use crate::retry::{Call, Caller, Deadline};
use crate::{Error, PublicKey, Result};

/// What a service says of a key.
#[derive(Clone)]
pub(crate) struct Description {
    pub public: PublicKey,
    /// Which holder the service is. A whole key has one holder, number 0.
    pub number: u8,
    pub holders: usize,
    pub threshold: usize,
}

pub(crate) struct Holder {
    pub caller: Arc<Caller>,
    /// The key's name.
    pub name: String,
    public: PublicKey,
    fingerprint: Bytes,
    key_checks: KeyChecks,
    /// The most numbers to put in a call. It falls when a server says that a call is too large.
    call_limit: AtomicUsize,
}

/// Ciphertexts to decrypt, or for a share their residues mod n.
#[derive(Clone)]
pub(crate) struct Batch<'a> {
    pub numbers: &'a [Bytes],
    /// The index of the first in the caller's whole input.
    pub start: usize,
    /// A chunk may go in several calls. Anything else goes in exactly one.
    pub is_chunk: bool,
    pub is_cached: bool,
    pub plaintext_bits: u32,
    /// Empty for a whole key.
    pub quorum: Bytes,
    /// Empty unless the key is sum-only.
    pub receipt: Bytes,
    pub deadline: Deadline,
}

impl Description {
    pub async fn fetch(caller: &Caller, name: &str) -> Result<Self> {
        let request = GetPublicKeyRequest { key: name.to_owned() };
        let send = |mut stub: Stub, request| async move { stub.get_public_key(request).await };
        let reply = caller.ask(&request, caller.deadline(), send).await?;
        let reply = reply.map_err(|status| Error::UnknownKey(status.message().into()))?;
        let (number, holders, threshold) = match (reply.holder, reply.holders, reply.threshold) {
            (0, 0, 0) => (0, 1, 1),
            (i @ 1.., n @ ..=MOST_HOLDERS, t @ 2..) if i <= n && t <= n => {
                (i as u8, n as usize, t as usize)
            }
            _ => return Err(Error::Server("it describes an impossible split key".into())),
        };
        Ok(Self { public: PublicKey::from_reply(&reply)?, number, holders, threshold })
    }

    /// Whether both speak of one key: all of its public half, and how it is split.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let facts = |it: &Self| (it.public.to_json(), it.holders, it.threshold);
        facts(self) == facts(other)
    }
}

impl Holder {
    pub fn new(caller: Arc<Caller>, name: &str, public: PublicKey) -> Self {
        Self {
            caller,
            name: name.to_owned(),
            fingerprint: Bytes::copy_from_slice(&public.fingerprint()),
            key_checks: KeyChecks::default(),
            call_limit: AtomicUsize::new(usize::MAX),
            public,
        }
    }

    /// Gives a plaintext or a partial for each number, in as few calls as the link and the server's
    /// limits allow.
    pub async fn decrypt(&self, batch: Batch<'_>) -> Result<Vec<Bytes>> {
        let first = batch.numbers.first().filter(|_| batch.is_cached);
        let affinity = first.map(|first| Affinity::of(first));
        if !batch.is_chunk {
            return self.call(&batch, affinity).await;
        }
        let mut results = Vec::new();
        while let rest @ [_, ..] = &batch.numbers[results.len()..] {
            let count = rest.len().min(self.call_limit.load(Relaxed));
            let (numbers, start) = (&rest[..count], batch.start + results.len());
            match self.call(&Batch { numbers, start, ..batch.clone() }, affinity).await {
                Ok(more) => results.extend(more),
                Err(Error::TooLarge(_)) if count > 1 => {
                    self.call_limit.fetch_min(count.next_power_of_two() / 2, Relaxed);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(results)
    }

    /// Of a chunk, flow control may admit only the first part.
    async fn call(&self, batch: &Batch<'_>, affinity: Option<Affinity>) -> Result<Vec<Bytes>> {
        let &Batch { numbers, start, is_chunk, deadline, .. } = batch;
        let width = self.public.bits().div_ceil(if batch.quorum.is_empty() { 4 } else { 8 });
        let payload = Payload { count: numbers.len(), width: width as usize, is_chunk };
        let send = |connection: Connection, count: usize| async move {
            let (checked, reply) = tokio::join!(
                biased;
                self.key_checks.pass(&connection, &self.name, &self.public),
                self.send(connection.stub(), batch, numbers[..count].to_vec()),
            );
            reply.and_then(|reply| checked.map(|()| (count, reply)))
        };
        let outcome = self.caller.call(Call { payload, affinity, deadline }, send).await?;
        // Finding the culprit here costs less than checking every input beforehand.
        let (count, (results, fingerprint)) = outcome.map_err(|status| {
            match numbers.iter().position(|bytes| !self.public.is_unit(&from_be(bytes))) {
                Some(index) => Error::InvalidCiphertext { index: start + index },
                None => Error::Server(status.message().into()),
            }
        })?;
        if fingerprint != self.fingerprint || results.len() != count {
            return Err(Error::Server("the reply does not match the request".into()));
        }
        Ok(results)
    }

    /// Gives the results, and the fingerprint of the key that the server used.
    async fn send(
        &self,
        mut stub: Stub,
        batch: &Batch<'_>,
        numbers: Vec<Bytes>,
    ) -> Result<(Vec<Bytes>, Bytes), Status> {
        let Batch { is_cached: shared, plaintext_bits, quorum, receipt, deadline, .. } =
            batch.clone();
        let (key, key_fingerprint) = (self.name.clone(), self.fingerprint.clone());
        if quorum.is_empty() {
            let ciphertexts = numbers;
            let request = DecryptRequest {
                key,
                ciphertexts,
                plaintext_bits,
                key_fingerprint,
                shared,
                receipt,
            };
            let reply = stub.decrypt(deadline.request(request)).await?.into_inner();
            return Ok((reply.plaintexts, reply.key_fingerprint));
        }
        let residues = numbers;
        let request =
            PartialDecryptRequest { key, residues, quorum, key_fingerprint, shared, receipt };
        let reply = stub.partial_decrypt(deadline.request(request)).await?.into_inner();
        Ok((reply.partials, reply.key_fingerprint))
    }
}

const MOST_HOLDERS: u32 = 7;
