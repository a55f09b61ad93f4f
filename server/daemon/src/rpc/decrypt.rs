//! `Decrypt`: a batch of ciphertexts under a whole key.

use hyper::body::Incoming;
use paillierd_engine::Request;
use paillierd_proto::DecryptRequest;

use crate::rpc::batch::{self, Batch};
use crate::rpc::call::{Answer, Call};
use crate::rpc::refusal::Refusal;
use crate::rpc::reply::Reply;

pub async fn answer(mut call: Call<'_, '_>, body: Incoming) -> Result<Answer, Refusal> {
    let (request, room) = batch::receive(&call, body).await?;
    let DecryptRequest { key: name, ciphertexts, plaintext_bits, key_fingerprint, shared, receipt } =
        request;
    drop(receipt);
    let batch = Batch { key: &name, key_fingerprint, numbers: &ciphertexts };
    let key = batch.admit(&mut call, &room)?;

    let request = Request { key, caller: call.caller.name.clone(), ciphertexts, plaintext_bits };
    let Reply { frame, backends } = match shared {
        true => call.service.sharing.decrypt(request).await?,
        false => Reply::compute(&call.service.engine, request).await?,
    };
    Ok(Answer { frame, room, released: Some((name, backends)) })
}
