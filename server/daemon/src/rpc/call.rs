//! The steps that the methods share: read, find the key, authorise, reserve memory, answer.

use bytes::Bytes;
use hyper::body::Incoming;
use paillierd_engine::Key;
use prost::Message;
use tokio::time::timeout;

use crate::keyring::Fingerprint;
use crate::observe::record::Record;
use crate::policy::budget::{Reservation, SMALL};
use crate::refusal::Refusal;
use crate::rpc::service::Service;
use crate::transport::peer::{Caller, Peer};
use crate::transport::upload;
use crate::transport::wire::{self, Announced};

/// A call from an authenticated peer.
pub struct Call<'a, 'r> {
    pub service: &'a Service,
    pub peer: &'a Peer,
    pub caller: &'a Caller,
    pub record: &'a mut Record<'r>,
}

pub struct Answer {
    pub frame: Vec<u8>,
    pub reservation: Reservation,
    /// The key's name, and how many plaintexts each backend gave.
    pub released: Option<(String, Vec<(&'static str, usize)>)>,
}

impl Call<'_, '_> {
    /// Reads the request's only message, of at most `limit` bytes.
    pub async fn receive(
        &self,
        body: Incoming,
        limit: usize,
    ) -> Result<(Bytes, Reservation), Refusal> {
        let patience = self.service.limits.transfer_timeout;
        let slow = |_| Refusal::SlowSender(patience);
        let announced = timeout(patience, Announced::read(body)).await.map_err(slow)??;
        if announced.len > limit {
            return Err(Refusal::RequestTooLarge { limit });
        }
        // The key's name is inside the message, but a caller that may use none gets no memory.
        if announced.len > SMALL {
            self.authorise(None)?;
        }
        upload::receive(announced, &self.service.budget, &self.caller.name, patience).await
    }

    /// An answer that releases nothing of a key's work.
    pub fn answer(
        &self,
        response: &impl Message,
        reservation: Reservation,
    ) -> Result<Answer, Refusal> {
        let frame = wire::encode(response);
        self.grow(&reservation, frame.len())?;
        Ok(Answer { frame, reservation, released: None })
    }

    /// Any caller may list the keys, so there is nothing to hide by authorising first.
    pub fn find_key(&mut self, name: &str) -> Result<Key, Refusal> {
        let shown = self.record.key(name);
        let key = self.service.state.borrow().keys.get(name).cloned();
        let key = key.ok_or(Refusal::UnknownKey(shown))?;
        self.record.fingerprint(Fingerprint::of(key.public()));
        Ok(key)
    }

    /// Checks that the caller may use a key, or with `None` at least one.
    pub fn authorise(&self, key: Option<&str>) -> Result<(), Refusal> {
        // Under TLS, a peer without a credential has no permit, and so never gets here.
        let Some(credential) = &self.peer.credential else { return Ok(()) };
        let rules = &self.service.state.borrow().rules;
        let keys = match key {
            Some(key) if !rules.allow(credential.identities(), key) => format!("key {key:?}"),
            None if !rules.allow_any_key(credential.identities()) => "any key".into(),
            _ => return Ok(()),
        };
        Err(Refusal::PermissionDenied { identity: self.caller.name.to_string(), keys })
    }

    pub fn grow(&self, reservation: &Reservation, len: usize) -> Result<(), Refusal> {
        self.service.budget.grow(&self.caller.name, reservation, len)
    }
}
