//! `ListKeys`, which any authenticated caller may ask.

use bytes::Bytes;
use hyper::body::Incoming;
use paillierd_engine::Key;
use paillierd_proto::{KeyInfo, ListKeysResponse};

use crate::policy::budget::SMALL;
use crate::refusal::Refusal;
use crate::rpc::call::{Answer, Call};

pub async fn answer(call: Call<'_, '_>, body: Incoming) -> Result<Answer, Refusal> {
    let (_, reservation) = call.receive(body, SMALL).await?;
    let keys = call.service.state.borrow().keys.iter().map(describe).collect();
    call.answer(&ListKeysResponse { keys }, reservation)
}

fn describe((name, key): (&String, &Key)) -> KeyInfo {
    let holder = key.public().holder();
    KeyInfo {
        name: name.clone(),
        bits: key.public().bits(),
        fingerprint: Bytes::copy_from_slice(&key.public().fingerprint()),
        fast: key.public().mask_bits().is_some(),
        sums_of: key.public().sums_of().unwrap_or(0),
        holder: holder.map_or(0, |holder| holder.number().into()),
        holders: holder.map_or(0, |holder| holder.split().holders().into()),
        threshold: holder.map_or(0, |holder| holder.split().threshold().into()),
    }
}
