//! Sockets, TLS, and who the peer is.

pub mod connection;
pub mod peer;
pub mod pending;
pub mod revocation;
pub mod tls;
pub mod upload;
pub mod wire;
