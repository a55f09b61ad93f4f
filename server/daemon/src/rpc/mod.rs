//! The path of a call: authenticate, make room, read, authorise, decrypt, audit, reply.

pub mod refusal;
pub mod reply;

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::Limited;
use hyper::body::Incoming;
use hyper::{Request, Response};
use metrics::counter;
use paillierd_engine::{Engine, Key};
use paillierd_proto::{
    DecryptRequest, GetPublicKeyRequest, GetPublicKeyResponse, KeyInfo, ListKeysResponse,
};
use rug::Integer;
use rug::integer::Order;
use strum::{EnumString, IntoStaticStr, VariantNames};
use tokio::sync::watch;
use tokio::time::timeout;
use tonic::body::Body;
use tonic::codegen::Service as _;
use tonic::service::Routes;
use tracing::{Instrument, field, info_span};

use crate::cache::Sharing;
use crate::keyring::Fingerprint;
use crate::observe::audit::{Audit, Record};
use crate::policy::budget::{Budget, MIN_ROOM, Room, SMALL};
use crate::rpc::refusal::Refusal;
use crate::rpc::reply::Reply;
use crate::settings::Limits;
use crate::settings::reload::State;
use crate::transport::peer::{Caller, Peer};
use crate::transport::upload;
use crate::transport::wire::{self, Announced};

pub struct Service {
    pub engine: Arc<Engine>,
    pub state: watch::Receiver<State>,
    pub audit: Arc<Audit>,
    pub budget: Budget,
    pub sharing: Arc<Sharing>,
    pub limits: Limits,
    /// Health and reflection.
    pub standard: Routes,
}

#[derive(Clone, Copy, PartialEq, EnumString, IntoStaticStr, VariantNames)]
pub enum Method {
    Decrypt,
    GetPublicKey,
    ListKeys,
}

/// A call from an authenticated peer.
struct Call<'a, 'r> {
    service: &'a Service,
    peer: &'a Peer,
    caller: &'a Caller,
    record: &'a mut Record<'r>,
}

struct Answer {
    frame: Vec<u8>,
    room: Room,
    /// The key's name, and how many plaintexts each backend gave.
    released: Option<(String, Vec<(&'static str, usize)>)>,
}

impl Service {
    pub async fn call(&self, peer: &Peer, request: Request<Incoming>) -> Response<Body> {
        if !wire::is_grpc(request.headers()) {
            return wire::not_grpc();
        }
        let method = request.uri().path().strip_prefix("/paillierd.v1.Decryptor/");
        let result = match method.and_then(|method| method.parse::<Method>().ok()) {
            Some(method) => {
                let span = info_span!(
                    "request",
                    method = <&str>::from(method),
                    peer = %peer.address,
                    identity = peer.identity(),
                    key = field::Empty,
                );
                self.call_decryptor(method, peer, request).instrument(span).await
            }
            None => self.call_standard(peer, request).await,
        };
        result.unwrap_or_else(wire::refuse)
    }

    async fn call_decryptor(
        &self,
        method: Method,
        peer: &Peer,
        request: Request<Incoming>,
    ) -> Result<Response<Body>, Refusal> {
        let mut record = self.audit.begin(method.into(), peer);
        let told_before = peer.dismissed.is_cancelled();
        let caller = match self.authenticate(peer) {
            Ok(caller) => caller,
            // A stranger gets one line of the audit file for a connection, however often it calls.
            Err(refusal) if told_before && peer.identity().is_none() => {
                record.skip(&refusal);
                return Err(refusal);
            }
            Err(refusal) => return record.finish(Err(refusal)).await,
        };
        let in_progress = peer.calls.begin();
        let call = Call { service: self, peer, caller, record: &mut record };
        let outcome = call.answer_in_time(method, request).await;
        let Answer { frame, room, released } = record.finish(outcome).await?;

        if let Some((key, backends)) = released {
            for (backend, count) in backends {
                counter!("paillierd_decryptions_total", "key" => key.clone(), "backend" => backend)
                    .increment(count as u64);
            }
        }
        let (budget, caller) = (self.budget.clone(), caller.name.clone());
        let unread =
            peer.expect_read(self.limits.transfer_timeout, move || budget.turn_away(&caller));
        Ok(wire::reply(frame, (room, in_progress, unread)))
    }

    async fn call_standard(
        &self,
        peer: &Peer,
        request: Request<Incoming>,
    ) -> Result<Response<Body>, Refusal> {
        let is_reflection = request.uri().path().starts_with("/grpc.reflection.");
        let weight = if is_reflection { REFLECTION_WEIGHT } else { 1 };
        let open = self.budget.open_call(&self.authenticate(peer)?.name, weight)?;
        // It shows that the peer is alive, but a stream that never ends must not hold up a drain.
        drop(peer.calls.begin());
        let request = request.map(|body| Limited::new(body, SMALL));
        let mut routes = self.standard.clone();
        let response = timeout(self.limits.transfer_timeout, routes.call(request)).await;
        let Ok(response) = response.or(Err(Refusal::SlowSender(self.limits.transfer_timeout)))?;
        Ok(response.map(|body| wire::body_holding(body, open)))
    }

    /// Runs on every call, so that trust can be withdrawn from a connection that is open.
    fn authenticate<'a>(&self, peer: &'a Peer) -> Result<&'a Caller, Refusal> {
        let check = || {
            let seat = peer.seat.as_ref().map_err(Refusal::clone)?;
            if let (Some(credential), Some(tls)) = (&peer.credential, &self.state.borrow().tls) {
                credential.check(tls)?;
            }
            Ok(&*seat.caller)
        };
        check().inspect_err(|_| peer.dismissed.cancel())
    }
}

impl Call<'_, '_> {
    /// Dropping the work at the deadline is what takes it off the engine's workers.
    async fn answer_in_time(
        mut self,
        method: Method,
        request: Request<Incoming>,
    ) -> Result<Answer, Refusal> {
        self.service.audit.permit()?;
        let _open = self.service.budget.open_call(&self.caller.name, 1)?;
        let longest = self.service.limits.request_timeout;
        let limit = wire::timeout(request.headers())?.map_or(longest, |asked| asked.min(longest));
        let answer = async {
            let (message, room) = self.receive(method, request.into_body()).await?;
            let frame = match method {
                Method::Decrypt => return self.decrypt(message, room).await,
                Method::GetPublicKey => wire::encode(&self.public_key(wire::decode(message)?)?),
                Method::ListKeys => wire::encode(&self.list_keys()),
            };
            self.grow(&room, frame.len())?;
            Ok(Answer { frame, room, released: None })
        };
        timeout(limit, answer).await.or(Err(Refusal::DeadlineExceeded))?
    }

    async fn receive(&self, method: Method, body: Incoming) -> Result<(Bytes, Room), Refusal> {
        let Limits { max_request_bytes, transfer_timeout, .. } = self.service.limits;
        let slow = |_| Refusal::SlowSender(transfer_timeout);
        let announced = timeout(transfer_timeout, Announced::read(body)).await.map_err(slow)??;
        let limit = if method == Method::Decrypt { max_request_bytes } else { SMALL };
        if announced.len > limit {
            return Err(Refusal::RequestTooLarge { limit });
        }
        // The key's name is inside the message, but a caller that may use none gets no room.
        if announced.len > SMALL {
            self.authorise(None)?;
        }
        upload::receive(announced, &self.service.budget, &self.caller.name, transfer_timeout).await
    }

    async fn decrypt(&mut self, message: Bytes, room: Room) -> Result<Answer, Refusal> {
        let limit = self.service.limits.max_ciphertexts.get();
        wire::limit_ciphertexts(&message, limit)?;
        let DecryptRequest {
            key: name, ciphertexts, plaintext_bits, key_fingerprint, shared, ..
        } = wire::decode(message)?;
        self.record.count(ciphertexts.len());
        let key = self.find_key(&name)?;
        self.authorise(Some(&name))?;
        let fingerprint = key.public().fingerprint();
        if !key_fingerprint.is_empty() && key_fingerprint != fingerprint[..] {
            return Err(Refusal::WrongFingerprint(name));
        }
        // It is a slice of the message, which it would keep in memory beside the reply.
        drop(key_fingerprint);

        // A short ciphertext takes as much memory to decrypt as one of full width, and its
        // plaintext fits in that. A request of ordinary ciphertexts has this room already.
        let each = 2 * key.public().plaintext_len();
        let limit = (u32::MAX as usize - MIN_ROOM) / each;
        if ciphertexts.len() > limit {
            return Err(Refusal::TooManyCiphertexts { limit });
        }
        self.grow(&room, ciphertexts.len() * each)?;

        // The file may have failed while this request waited or arrived.
        self.service.audit.permit()?;
        let caller = self.caller.name.clone();
        let request = paillierd_engine::Request { key, caller, ciphertexts, plaintext_bits };
        let Reply { frame, backends } = match shared {
            true => self.service.sharing.decrypt(request).await?,
            false => Reply::compute(&self.service.engine, request).await?,
        };
        Ok(Answer { frame, room, released: Some((name, backends)) })
    }

    fn public_key(&mut self, asked: GetPublicKeyRequest) -> Result<GetPublicKeyResponse, Refusal> {
        let key = self.find_key(&asked.key)?;
        let key = key.public();
        let bytes = |number: &Integer| number.to_digits::<u8>(Order::Msf).into();
        Ok(GetPublicKeyResponse {
            n: bytes(key.n()),
            g: bytes(key.g()),
            fingerprint: Bytes::copy_from_slice(&key.fingerprint()),
            h_s: key.h_s().map(bytes).unwrap_or_default(),
            mask_bits: key.mask_bits().unwrap_or(0),
            ..Default::default()
        })
    }

    fn list_keys(&self) -> ListKeysResponse {
        let describe = |(name, key): (&String, &Key)| KeyInfo {
            name: name.clone(),
            bits: key.public().bits(),
            fingerprint: Bytes::copy_from_slice(&key.public().fingerprint()),
            fast: key.public().mask_bits().is_some(),
            ..Default::default()
        };
        ListKeysResponse { keys: self.service.state.borrow().keys.iter().map(describe).collect() }
    }

    /// Any caller may list the keys, so there is nothing to hide by authorising first.
    fn find_key(&mut self, name: &str) -> Result<Key, Refusal> {
        let shown = self.record.key(name);
        let key = self.service.state.borrow().keys.get(name).cloned();
        let key = key.ok_or(Refusal::UnknownKey(shown))?;
        self.record.fingerprint(Fingerprint::of(key.public()));
        Ok(key)
    }

    /// Checks that the caller may use a key, or with `None` at least one.
    fn authorise(&self, key: Option<&str>) -> Result<(), Refusal> {
        // Under TLS, a peer without a credential has no seat, and so never gets here.
        let Some(credential) = &self.peer.credential else { return Ok(()) };
        let rules = &self.service.state.borrow().rules;
        let keys = match key {
            Some(key) if !rules.allow(credential.identities(), key) => format!("key {key:?}"),
            None if !rules.allow_any_key(credential.identities()) => "any key".into(),
            _ => return Ok(()),
        };
        Err(Refusal::PermissionDenied { identity: self.caller.name.to_string(), keys })
    }

    fn grow(&self, room: &Room, len: usize) -> Result<(), Refusal> {
        self.service.budget.grow(&self.caller.name, room, len)
    }
}

/// A reflection stream whose replies go unread fills a window each way, outside the byte budget.
const REFLECTION_WEIGHT: usize = 64;
