//! Sockets, TLS, and who the peer is.

pub mod connection;
pub mod credential;
pub mod peer;
pub mod pending;
pub mod tls;
pub mod upload;
pub mod wire;
