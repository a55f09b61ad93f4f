//! The settings of a client.

use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::Duration;

use crate::{Resolver, Tls};

/// How to reach the service. Start from `Options::default()` and set fields.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Mutual TLS. Without it, plaintexts cross the network in clear.
    pub tls: Option<Tls>,
    /// The time allowed for a whole operation, with all its chunks and retries. None by default.
    pub timeout: Option<Duration>,
    /// How long a failing call is retried before any has succeeded: 3 seconds by default.
    pub connect_for: Duration,
    /// How long a failing call is retried after that: 60 seconds by default.
    pub retry_for: Duration,
    /// Finds the replicas behind an endpoint. The default asks the operating system.
    pub resolver: Resolver,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            tls: None,
            timeout: None,
            connect_for: Duration::from_secs(3),
            retry_for: Duration::from_secs(60),
            resolver: Arc::new(|host, port| Ok((host, port).to_socket_addrs()?.collect())),
        }
    }
}
