//! The steps that the methods share: read, find the key, authorise, reserve memory, answer.

use std::sync::Arc;

use bytes::Bytes;
use hyper::body::Incoming;
use paillierd_engine::Key;
use paillierd_sums::Roster;
use prost::Message;
use tokio::time::timeout;

use crate::keyring::{Fingerprint, SumOnlyKey};
use crate::observe::record::Record;
use crate::policy::access::Role;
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
    /// What the caller must be to use a key by this method.
    pub role: Role,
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
        self.receive_announced(&mut self.in_time(Announced::read(body)).await?, limit).await
    }

    pub async fn receive_announced(
        &self,
        announced: &mut Announced,
        limit: usize,
    ) -> Result<(Bytes, Reservation), Refusal> {
        if announced.len > limit {
            return Err(Refusal::RequestTooLarge { limit });
        }
        // The key's name is inside the message, but a caller that may use none gets no memory.
        if announced.len > SMALL {
            self.authorise(None)?;
        }
        let time = self.service.limits.transfer_timeout;
        upload::receive(announced, &self.service.budget, &self.caller.name, time).await
    }

    /// Waits for the caller to announce a message.
    pub async fn in_time<T>(
        &self,
        read: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        let time = self.service.limits.transfer_timeout;
        timeout(time, read).await.or(Err(Refusal::SlowSender(time)))?
    }

    /// Runs a short job on the engine's workers, in the caller's turn.
    pub async fn compute<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let results = self.service.engine.run(self.caller.name.clone(), 1, vec![job]).await?;
        results.into_iter().next().ok_or(Refusal::Fault)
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

    /// Gives a key that has rounds, if the caller may use it.
    pub fn find_sum_only_key(&mut self, name: &str) -> Result<Arc<SumOnlyKey>, Refusal> {
        self.find_key(name)?;
        self.authorise(Some(name))?;
        let key = self.service.state.borrow().sum_only_keys.get(name).cloned();
        key.ok_or_else(|| Refusal::NotSumOnly(name.into()))
    }

    /// A key that has no roster has an empty one.
    pub fn roster(&self, key: &str) -> Arc<Roster> {
        self.service.state.borrow().rosters.get(key).cloned().unwrap_or_default()
    }

    /// Checks that the caller may use a key, or with `None` at least one.
    pub fn authorise(&self, key: Option<&str>) -> Result<(), Refusal> {
        // Under TLS, a peer without a credential has no permit, and so never gets here.
        let Some(credential) = &self.peer.credential else { return Ok(()) };
        let rules = &self.service.state.borrow().rules[&self.role];
        let keys = match key {
            Some(key) if !rules.allow(credential.identities(), key) => format!("key {key:?}"),
            None if !rules.allow_any_key(credential.identities()) => "any key".into(),
            _ => return Ok(()),
        };
        let action = match self.role {
            Role::Decryptor => format!("decrypt with {keys}"),
            Role::Aggregator => {
                format!("aggregate under {keys}: the server needs an --aggregator rule for it")
            }
        };
        Err(Refusal::PermissionDenied { identity: self.caller.name.to_string(), action })
    }

    pub fn grow(&self, reservation: &Reservation, len: usize) -> Result<(), Refusal> {
        self.service.budget.grow(&self.caller.name, reservation, len)
    }
}
