//! What a batch must pass before a private key works on it.

use bytes::Bytes;
use hyper::body::Incoming;
use paillierd_engine::Key;
use paillierd_paillier::Quorum;
use paillierd_sums::PIECE_LEN;
use prost::Message;

use crate::policy::budget::{MIN_RESERVATION, Reservation};
use crate::policy::receipt;
use crate::refusal::Refusal;
use crate::rpc::call::Call;
use crate::transport::wire;

/// The fields that every request for a private key's work has. It takes those that are slices
/// of the message, which they would otherwise keep in memory beside the reply.
pub struct Batch<'a> {
    pub key: &'a str,
    pub key_fingerprint: Bytes,
    pub numbers: &'a [Bytes],
    /// `None` asks for plaintexts, and anything else for partials.
    pub quorum: Option<Bytes>,
    pub receipt: Bytes,
}

/// Reads a request whose field 2 holds its numbers.
pub async fn receive<M: Message + Default>(
    call: &Call<'_, '_>,
    body: Incoming,
) -> Result<(M, Reservation), Refusal> {
    let limits = &call.service.limits;
    let (message, reservation) = call.receive(body, limits.max_request_bytes).await?;
    let limit = limits.max_ciphertexts.get();
    if wire::has_more_than(&message, 2, limit)? {
        return Err(Refusal::TooManyCiphertexts { limit });
    }
    Ok((wire::decode(message)?, reservation))
}

impl Batch<'_> {
    /// Gives the key and the quorum, if this caller may have it work on this batch now.
    pub async fn admit(
        self,
        call: &mut Call<'_, '_>,
        reservation: &Reservation,
    ) -> Result<(Key, Option<Quorum>), Refusal> {
        call.record.count(self.numbers.len());
        let key = call.find_key(self.key)?;
        call.authorise(Some(self.key))?;
        let fingerprint = key.public().fingerprint();
        if !self.key_fingerprint.is_empty() && self.key_fingerprint != fingerprint[..] {
            return Err(Refusal::WrongFingerprint(self.key.into()));
        }
        let quorum = match (key.public().holder(), &self.quorum) {
            (None, None) => None,
            (Some(holder), Some(quorum)) => Some(holder.quorum(quorum).ok_or(WRONG_QUORUM)?),
            (Some(_), None) => return Err(Refusal::SplitKey(self.key.into())),
            (None, Some(_)) => return Err(Refusal::NotSplit(self.key.into())),
        };
        call.record.quorum(quorum);
        // No hint, guess or cache may see what is not approved: each tells something by its time.
        if key.public().sums_of().is_some() && !self.is_approved(call, &key, quorum).await? {
            return Err(Refusal::WrongReceipt(self.key.into()));
        }

        // A short ciphertext takes as much memory to decrypt as one of full width, and its
        // plaintext fits in that. A request of ordinary ciphertexts has reserved this already.
        let each = 2 * key.public().plaintext_len();
        let limit = (u32::MAX as usize - MIN_RESERVATION) / each;
        if self.numbers.len() > limit {
            return Err(Refusal::TooManyCiphertexts { limit });
        }
        call.grow(reservation, self.numbers.len() * each)?;

        // The file may have failed while this request waited or arrived.
        call.service.audit.permit()?;
        Ok((key, quorum))
    }

    async fn is_approved(
        &self,
        call: &Call<'_, '_>,
        key: &Key,
        quorum: Option<Quorum>,
    ) -> Result<bool, Refusal> {
        if self.receipt.is_empty() || self.numbers.len() > PIECE_LEN {
            return Ok(false);
        }
        let (receipt, key, numbers) = (self.receipt.clone(), key.clone(), self.numbers.to_vec());
        let quorum = quorum.map_or(vec![0], Quorum::to_bytes);
        call.compute(move || receipt::covers(&receipt, &key, &quorum, &numbers)).await
    }
}

const WRONG_QUORUM: Refusal = Refusal::WrongQuorum(
    "it has as many holders as the key's threshold, this one among them, one byte each, ascending",
);
