//! A decryption's answer, in the form in which it is sent.

use bytes::Bytes;
use paillierd_engine::{Callers, Decrypted, Engine, Request};
use paillierd_proto::{DecryptResponse, PartialDecryptResponse};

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
        let callers = Callers::new(request.caller.clone());
        Self::compute_for(engine, request, callers).await
    }

    pub(super) async fn compute_for(
        engine: &Engine,
        request: Request,
        callers: Callers,
    ) -> Result<Self, Refusal> {
        let key_fingerprint = Bytes::copy_from_slice(&request.key.public().fingerprint());
        let quorum = request.quorum;
        let Decrypted { plaintexts, backends } = engine.decrypt_for(request, callers).await?;
        let frame = match quorum {
            None => wire::encode(&DecryptResponse { plaintexts, key_fingerprint }),
            Some(_) => {
                wire::encode(&PartialDecryptResponse { partials: plaintexts, key_fingerprint })
            }
        };
        Ok(Self { frame, backends })
    }
}
