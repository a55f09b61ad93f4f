//! Names of servers, and the connections made to their addresses.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;
use std::{fmt, fs};

use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity, Uri};

use crate::error::root_cause;
use crate::{Error, Result};

/// Whom to trust and who to be, for mutual TLS.
#[derive(Clone)]
pub struct Tls {
    config: ClientTlsConfig,
    server_name: Option<String>,
}

impl Tls {
    /// From PEM: the authority that signed the servers' certificates, then this client's
    /// certificate chain and its private key.
    pub fn from_pem(ca: &[u8], certificate: &[u8], key: &[u8]) -> Result<Self> {
        // tonic would take a file without certificates for an empty list of them.
        for (pem, role) in [(ca, "CA"), (certificate, "client certificate")] {
            if !String::from_utf8_lossy(pem).contains("-----BEGIN CERTIFICATE-----") {
                return Err(Error::Config(format!("the TLS {role} holds no PEM certificate")));
            }
        }
        let config = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(ca))
            .identity(Identity::from_pem(certificate, key))
            .timeout(HANDSHAKE_TIMEOUT);
        Ok(Self { config, server_name: None })
    }

    /// Like [`from_pem`](Self::from_pem), from three files.
    pub fn from_files(ca: &Path, certificate: &Path, key: &Path) -> Result<Self> {
        let read = |path: &Path| {
            let failed = |error| Error::Config(format!("cannot read {}: {error}", path.display()));
            fs::read(path).map_err(failed)
        };
        Self::from_pem(&read(ca)?, &read(certificate)?, &read(key)?)
    }

    /// Expects this name in the servers' certificates, in place of the endpoint's host.
    pub fn with_server_name(self, name: impl Into<String>) -> Self {
        Self { server_name: Some(name.into()), ..self }
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").field("server_name", &self.server_name).finish_non_exhaustive()
    }
}

/// One entry of the caller's list. Its host may stand for many replicas.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub host: String,
    pub port: u16,
    origin: Uri,
    tls: Option<ClientTlsConfig>,
}

impl Endpoint {
    /// Parses `[http://|https://|dns:///]host[:port]`, separated by commas.
    pub fn parse_list(list: &str, tls: Option<&Tls>) -> Result<Vec<Self>> {
        let parse = |text: &str| {
            let failed = |why| Error::Config(format!("cannot use the endpoint {text:?}: {why}"));
            Self::parse(text.trim(), tls).map_err(failed)
        };
        list.split(',').map(parse).collect()
    }

    fn parse(text: &str, tls: Option<&Tls>) -> Result<Self, String> {
        let authority = match (text.split_once("://"), tls) {
            (None, _) => text,
            (Some(("dns", path)), _) => path.strip_prefix('/').ok_or(FORM)?,
            (Some(("http", rest)), None) | (Some(("https", rest)), Some(_)) => rest,
            (Some(("http", _)), Some(_)) => {
                return Err("http:// would not use the TLS settings".into());
            }
            (Some(("https", _)), None) => {
                return Err("it needs a CA, a certificate and a key".into());
            }
            _ => return Err(FORM.into()),
        };
        let authority = authority.trim_end_matches('/');
        let scheme = if tls.is_some() { "https" } else { "http" };
        let origin: Uri = format!("{scheme}://{authority}").parse().map_err(|_| FORM)?;
        let host = origin.host().filter(|host| !host.is_empty()).ok_or(FORM)?;
        let port = match authority.strip_prefix(host).ok_or(FORM)? {
            "" => DEFAULT_PORT,
            rest => rest.strip_prefix(':').and_then(|port| port.parse().ok()).ok_or(FORM)?,
        };
        let host = host.trim_matches(['[', ']']).to_owned();
        let tls = tls
            .map(|tls| tls.config.clone().domain_name(tls.server_name.as_ref().unwrap_or(&host)));
        if let Some(tls) = &tls {
            let checked = Channel::builder(origin.clone()).tls_config(tls.clone());
            checked.map_err(|error| format!("bad TLS settings: {}", root_cause(&error)))?;
        }
        Ok(Self { host, port, origin, tls })
    }

    /// A channel to one of this endpoint's addresses. It connects, and reconnects, when used.
    pub fn channel(&self, address: SocketAddr) -> Result<Channel, tonic::transport::Error> {
        let scheme = self.origin.scheme_str().unwrap_or("http");
        let mut builder = tonic::transport::Endpoint::from_shared(format!("{scheme}://{address}"))?
            .origin(self.origin.clone())
            .connect_timeout(HANDSHAKE_TIMEOUT)
            // A pod whose node has died sends no reset. Only a ping finds that out.
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT);
        if let Some(tls) = &self.tls {
            builder = builder.tls_config(tls.clone())?;
        }
        Ok(builder.connect_lazy())
    }
}

const FORM: &str = "write it as HOST:PORT, http://HOST:PORT or https://HOST:PORT";
const DEFAULT_PORT: u16 = 50051;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const PING_INTERVAL: Duration = Duration::from_secs(10);
const PING_TIMEOUT: Duration = Duration::from_secs(10);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endpoints_parse_in_every_usual_form() {
        let list = "a:1, http://b.c:2/,dns:///d:3,[::1]:4,e";
        let endpoints = Endpoint::parse_list(list, None).unwrap();
        let parsed: Vec<_> = endpoints.iter().map(|e| (e.host.as_str(), e.port)).collect();
        assert_eq!(parsed, [("a", 1), ("b.c", 2), ("d", 3), ("::1", 4), ("e", 50051)]);
    }

    #[test]
    fn anything_else_is_refused() {
        for text in
            ["", "a,", ":1", "a:", "a:99999", "a:1/x", "u@a:1", "ftp://a", "https://a", "a b"]
        {
            assert!(matches!(Endpoint::parse_list(text, None), Err(Error::Config(_))), "{text}");
        }
    }
}
