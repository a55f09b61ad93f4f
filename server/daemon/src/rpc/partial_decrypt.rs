//! `PartialDecrypt`: a batch of residues mod n, under one holder's share of a split key.

use hyper::body::Incoming;
use paillierd_engine::Request;
use paillierd_proto::PartialDecryptRequest;

use crate::cache::Reply;
use crate::refusal::Refusal;
use crate::rpc::batch::{self, Batch};
use crate::rpc::call::{Answer, Call};

pub async fn answer(mut call: Call<'_, '_>, body: Incoming) -> Result<Answer, Refusal> {
    let (request, reservation) = batch::receive(&call, body).await?;
    let PartialDecryptRequest { key: name, residues, quorum, key_fingerprint, shared, receipt } =
        request;
    let batch =
        Batch { key: &name, key_fingerprint, numbers: &residues, quorum: Some(quorum), receipt };
    let (key, quorum) = batch.admit(&mut call, &reservation).await?;

    let caller = call.caller.name.clone();
    let request = Request { key, quorum, caller, ciphertexts: residues, plaintext_bits: 0 };
    let reply = match shared {
        true => call.service.cache.decrypt(request).await,
        false => Reply::compute(&call.service.engine, request).await,
    };
    let Reply { frame, backends } = reply.map_err(|refusal| match refusal {
        Refusal::InvalidCiphertext { index } => Refusal::InvalidResidue { index },
        other => other,
    })?;
    Ok(Answer { frame, reservation, released: Some((name, backends)) })
}
