//! `GetPublicKey`, which any authenticated caller may ask.

use bytes::Bytes;
use hyper::body::Incoming;
use paillierd_proto::{GetPublicKeyRequest, GetPublicKeyResponse};
use rug::Integer;
use rug::integer::Order;

use crate::policy::budget::SMALL;
use crate::refusal::Refusal;
use crate::rpc::call::{Answer, Call};
use crate::transport::wire;

pub async fn answer(mut call: Call<'_, '_>, body: Incoming) -> Result<Answer, Refusal> {
    let (message, reservation) = call.receive(body, SMALL).await?;
    let GetPublicKeyRequest { key: name } = wire::decode(message)?;
    let key = call.find_key(&name)?;
    let (key, holder) = (key.public(), key.public().holder());
    let bytes = |number: &Integer| number.to_digits::<u8>(Order::Msf).into();
    let response = GetPublicKeyResponse {
        n: bytes(key.n()),
        g: bytes(key.g()),
        fingerprint: Bytes::copy_from_slice(&key.fingerprint()),
        h_s: key.h_s().map(bytes).unwrap_or_default(),
        mask_bits: key.mask_bits().unwrap_or(0),
        sums_of: key.sums_of().unwrap_or(0),
        holder: holder.map_or(0, |holder| holder.number().into()),
        holders: holder.map_or(0, |holder| holder.split().holders().into()),
        threshold: holder.map_or(0, |holder| holder.split().threshold().into()),
    };
    call.answer(&response, reservation)
}
