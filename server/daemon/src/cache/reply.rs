//! A decryption's answer, in the form in which it is sent.

use bytes::Bytes;
use paillierd_engine::{Engine, Request};
use paillierd_proto::DecryptResponse;

use crate::refusal::Refusal;
use crate::transport::wire;

#[derive(Clone)]
pub struct Reply {
    pub frame: Vec<u8>,
    /// How many plaintexts each backend gave.
    pub backends: Vec<(&'static str, usize)>,
}

impl Reply {
    pub async fn compute(engine: &Engine, request: Request) -> Result<Self, Refusal> {
        let key_fingerprint = Bytes::copy_from_slice(&request.key.public().fingerprint());
        let decrypted = engine.decrypt(request).await?;
        let response = DecryptResponse { plaintexts: decrypted.plaintexts, key_fingerprint };
        Ok(Self { frame: wire::encode(&response), backends: decrypted.backends })
    }
}
