//! `Decrypt`: a batch of ciphertexts under a whole key.

use hyper::body::Incoming;
use paillierd_engine::Request;
use paillierd_proto::DecryptRequest;

use crate::cache::Reply;
use crate::refusal::Refusal;
use crate::rpc::batch::{self, Batch};
use crate::rpc::call::{Answer, Call};

pub async fn answer(mut call: Call<'_, '_>, body: Incoming) -> Result<Answer, Refusal> {
    let (request, reservation) = batch::receive(&call, body).await?;
    let DecryptRequest { key: name, ciphertexts, plaintext_bits, key_fingerprint, shared, receipt } =
        request;
    let batch = Batch { key: &name, key_fingerprint, numbers: &ciphertexts, quorum: None, receipt };
    let (key, quorum) = batch.admit(&mut call, &reservation).await?;

    let caller = call.caller.name.clone();
    let request = Request { key, quorum, caller, ciphertexts, plaintext_bits };
    let Reply { frame, backends } = match shared {
        true => call.service.cache.decrypt(request).await?,
        false => Reply::compute(&call.service.engine, request).await?,
    };
    Ok(Answer { frame, reservation, released: Some((name, backends)) })
}
