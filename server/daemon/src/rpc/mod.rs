//! The path of every call: authenticate, reserve memory, answer in time, audit, reply.
//!
//! Each method has a file, which reads and authorises its request through a [`Call`].

mod approve_sum;
mod batch;
mod call;
mod decrypt;
mod get_public_key;
mod list_contributors;
mod list_keys;
mod open_round;
mod partial_decrypt;
mod service;
mod sum;

use std::sync::Arc;

use http_body_util::Limited;
use hyper::body::Incoming;
use hyper::{Request, Response};
use metrics::counter;
use strum::{EnumString, IntoStaticStr, VariantNames};
use tokio::time::timeout;
use tonic::body::Body;
use tonic::codegen::Service as _;
use tracing::{Instrument, field, info_span};

pub use self::service::Service;
use crate::observe::record::Record;
use crate::policy::access::Role;
use crate::policy::budget::SMALL;
use crate::refusal::Refusal;
use crate::rpc::call::{Answer, Call};
use crate::transport::connection::Handler;
use crate::transport::peer::{Caller, Peer};
use crate::transport::tls::Tls;
use crate::transport::wire;

#[derive(Clone, Copy, PartialEq, EnumString, IntoStaticStr, VariantNames)]
pub enum Method {
    Decrypt,
    GetPublicKey,
    ListKeys,
    OpenRound,
    ApproveSum,
    ListContributors,
    PartialDecrypt,
}

impl Method {
    fn role(self) -> Role {
        match self {
            Self::OpenRound | Self::ApproveSum | Self::ListContributors => Role::Aggregator,
            _ => Role::Decryptor,
        }
    }
}

impl Handler for Service {
    fn tls(&self) -> Option<Arc<Tls>> {
        self.state.borrow().tls.clone()
    }

    async fn call(&self, peer: &Peer, request: Request<Incoming>) -> Response<Body> {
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
}

impl Service {
    async fn call_decryptor(
        &self,
        method: Method,
        peer: &Peer,
        request: Request<Incoming>,
    ) -> Result<Response<Body>, Refusal> {
        let mut record = Record::begin(&self.audit, method.into(), peer);
        let told_before = peer.closing.is_cancelled();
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
        let call = Call { service: self, peer, caller, role: method.role(), record: &mut record };
        let outcome = self.answer_in_time(method, call, request).await;
        let Answer { frame, reservation, released } = record.finish(outcome).await?;

        if let Some((key, backends)) = released {
            for (backend, count) in backends {
                counter!("paillierd_decryptions_total", "key" => key.clone(), "backend" => backend)
                    .increment(count as u64);
            }
        }
        let (budget, caller) = (self.budget.clone(), caller.name.clone());
        let unread =
            peer.expect_read(self.limits.transfer_timeout, move || budget.refuse_waiting(&caller));
        Ok(wire::reply(frame, (reservation, in_progress, unread)))
    }

    /// Dropping the work at the deadline is what takes it off the engine's workers.
    async fn answer_in_time(
        &self,
        method: Method,
        call: Call<'_, '_>,
        request: Request<Incoming>,
    ) -> Result<Answer, Refusal> {
        self.audit.permit()?;
        let _open = self.budget.open_call(&call.caller.name, 1)?;
        let longest = self.limits.request_timeout;
        let limit = wire::timeout(request.headers())?.map_or(longest, |asked| asked.min(longest));
        let body = request.into_body();
        let answer = async {
            match method {
                Method::Decrypt => decrypt::answer(call, body).await,
                Method::GetPublicKey => get_public_key::answer(call, body).await,
                Method::ListKeys => list_keys::answer(call, body).await,
                Method::OpenRound => open_round::answer(call, body).await,
                Method::ApproveSum => approve_sum::answer(call, body).await,
                Method::ListContributors => list_contributors::answer(call, body).await,
                Method::PartialDecrypt => partial_decrypt::answer(call, body).await,
            }
        };
        timeout(limit, answer).await.or(Err(Refusal::DeadlineExceeded))?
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
            let permit = peer.permit.as_ref().map_err(Refusal::clone)?;
            if let (Some(credential), Some(tls)) = (&peer.credential, &self.state.borrow().tls) {
                credential.check(tls)?;
            }
            Ok(&*permit.caller)
        };
        check().inspect_err(|_| peer.closing.cancel())
    }
}

/// A reflection stream whose replies go unread fills a window each way, outside the byte budget.
const REFLECTION_WEIGHT: usize = 64;
