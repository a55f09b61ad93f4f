//! The connection to a service, and the calls that need no key.

use std::fmt;
use std::sync::Arc;

use paillierd_proto::ListKeysRequest;

use crate::balancer::{Balancer, Stub};
use crate::endpoint::Endpoint;
use crate::holders::Holders;
use crate::retry::Caller;
use crate::{Error, Key, Options, Result};

/// A paillierd service, with any number of replicas. Clones are cheap and share connections.
#[derive(Clone)]
pub struct Client(Arc<Caller>);

/// A key that the service holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyInfo {
    /// Its name.
    pub name: String,
    /// The length of n.
    pub bits: u32,
    /// SHA-256 of n.
    pub fingerprint: [u8; 32],
    /// Whether it was made by `paillierd keygen --fast`.
    pub fast: bool,
    /// For a sum-only key, the fewest contributors whose sum it decrypts.
    pub sums_of: Option<u32>,
    /// For a split key, which holder this service is, counting from 1.
    pub holder: Option<u32>,
    /// For a split key, how many holders it has.
    pub holders: Option<u32>,
    /// For a split key, how many holders decrypt together.
    pub threshold: Option<u32>,
}

impl Client {
    /// Starts finding the replicas behind `endpoints`: one or more of `HOST:PORT`,
    /// `http://HOST:PORT` and `https://HOST:PORT`, separated by commas. Each address of each host
    /// is a replica.
    ///
    /// Connections open on first use, so it is the first call that reports a server to be down.
    pub async fn connect(endpoints: &str, options: Options) -> Result<Self> {
        let parsed = Endpoint::parse_list(endpoints, options.tls.as_ref())?;
        let balancer = Balancer::start(parsed, &options.resolver);
        Ok(Self(Arc::new(Caller::new(endpoints, balancer, options))))
    }

    /// The keys that the service holds, sorted by name.
    pub async fn keys(&self) -> Result<Vec<KeyInfo>> {
        let send = |mut stub: Stub, request| async move { stub.list_keys(request).await };
        let reply = self.0.ask(&ListKeysRequest {}, self.0.deadline(), send).await?;
        let reply = reply.map_err(|status| Error::Server(status.message().into()))?;
        let info = |key: paillierd_proto::KeyInfo| {
            let malformed = |_| Error::Server("a fingerprint is not 32 bytes long".into());
            let fingerprint = key.fingerprint[..].try_into().map_err(malformed)?;
            let [sums_of, holder, holders, threshold] =
                [key.sums_of, key.holder, key.holders, key.threshold].map(|x| (x > 0).then_some(x));
            let paillierd_proto::KeyInfo { name, bits, fast, .. } = key;
            Ok(KeyInfo { name, bits, fingerprint, fast, sums_of, holder, holders, threshold })
        };
        reply.keys.into_iter().map(info).collect()
    }

    /// Fetches the public half of a key, and gives a handle that decrypts with that very key.
    pub async fn key(&self, name: &str) -> Result<Key> {
        Ok(Key::new(Holders::of_one(&self.0, name).await?))
    }

    pub(crate) fn caller(&self) -> &Arc<Caller> {
        &self.0
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("replicas", &self.0.balancer.len()).finish_non_exhaustive()
    }
}
