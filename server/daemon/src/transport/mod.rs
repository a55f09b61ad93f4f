//! Sockets, TLS, and who the peer is.

pub mod connection;
pub mod lobby;
pub mod peer;
pub mod revocation;
pub mod tls;
pub mod upload;
pub mod wire;
