//! What a batch must pass before a private key works on it.

use bytes::Bytes;
use hyper::body::Incoming;
use paillierd_engine::Key;
use prost::Message;

use crate::policy::budget::{MIN_RESERVATION, Reservation};
use crate::refusal::Refusal;
use crate::rpc::call::Call;
use crate::transport::wire;

/// The fields that every request for a private key's work has.
pub struct Batch<'a> {
    pub key: &'a str,
    /// Given up, since it is a slice of the message, which it would keep in memory beside the reply.
    pub key_fingerprint: Bytes,
    pub numbers: &'a [Bytes],
}

/// Reads a request whose field 2 holds its numbers.
pub async fn receive<M: Message + Default>(
    call: &Call<'_, '_>,
    body: Incoming,
) -> Result<(M, Reservation), Refusal> {
    let limits = &call.service.limits;
    let (message, reservation) = call.receive(body, limits.max_request_bytes).await?;
    wire::limit_ciphertexts(&message, limits.max_ciphertexts.get())?;
    Ok((wire::decode(message)?, reservation))
}

impl Batch<'_> {
    /// Gives the key, if this caller may have it work on this batch now.
    pub fn admit(self, call: &mut Call<'_, '_>, reservation: &Reservation) -> Result<Key, Refusal> {
        call.record.count(self.numbers.len());
        let key = call.find_key(self.key)?;
        call.authorise(Some(self.key))?;
        let fingerprint = key.public().fingerprint();
        if !self.key_fingerprint.is_empty() && self.key_fingerprint != fingerprint[..] {
            return Err(Refusal::WrongFingerprint(self.key.into()));
        }
        if key.public().sums_of().is_some() {
            let (identity, keys) = (call.caller.name.to_string(), "a sum-only key".into());
            return Err(Refusal::PermissionDenied { identity, keys });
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
        Ok(key)
    }
}
