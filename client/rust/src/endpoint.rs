//! The names of servers, as the caller writes them, and the addresses behind them.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use rustls::pki_types::ServerName;
use tokio::task::spawn_blocking;
use tonic::transport::Uri;

use crate::{Error, Result, Tls};

/// Gives the addresses for a host and a port. It is called every few seconds, and may block.
pub type Resolver = Arc<dyn Fn(&str, u16) -> io::Result<Vec<SocketAddr>> + Send + Sync>;

/// One entry of the caller's list. Its host may stand for many replicas.
#[derive(Clone)]
pub(crate) struct Endpoint {
    host: String,
    port: u16,
    pub origin: Uri,
    /// With the name to expect in the servers' certificates.
    pub tls: Option<(Tls, ServerName<'static>)>,
}

impl Endpoint {
    /// Parses `[http://|https://|dns:///]host[:port]`, separated by commas.
    pub fn parse_list(list: &str, tls: Option<&Tls>) -> Result<Vec<Self>> {
        // Before the list is cut, since a password may hold a comma. The other errors quote it.
        if list.contains(['@', '?']) {
            return Err(Error::Config(format!(
                "an endpoint takes no user, password or query: {FORM}"
            )));
        }
        let parse = |text: &str| {
            let failed = |why| Error::Config(format!("cannot use the endpoint {text:?}: {why}"));
            Self::parse(text.trim(), tls).map_err(failed)
        };
        list.split(',').map(parse).collect()
    }

    /// Gives at least one address.
    pub async fn look_up(&self, resolver: Resolver) -> Result<Vec<SocketAddr>, String> {
        let (host, port) = (self.host.clone(), self.port);
        let found = spawn_blocking(move || resolver(&host, port)).await;
        let why = match found.unwrap_or_else(|panic| Err(panic.into())) {
            Ok(addresses) if addresses.is_empty() => "it has no addresses".into(),
            Ok(addresses) => return Ok(addresses),
            Err(error) => error.to_string(),
        };
        Err(format!("cannot resolve {}: {why}", self.host))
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
        let with_name = |tls: &Tls| {
            let name = tls.server_name.as_ref().unwrap_or(&host);
            let unfit = |_| format!("no certificate can be for the name {name:?}");
            ServerName::try_from(name.clone()).map(|name| (tls.clone(), name)).map_err(unfit)
        };
        Ok(Self { tls: tls.map(with_name).transpose()?, host, port, origin })
    }
}

const FORM: &str = "write it as HOST:PORT, http://HOST:PORT or https://HOST:PORT";
const DEFAULT_PORT: u16 = 50051;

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
    fn a_password_is_not_quoted() {
        for text in ["https://me:hunter2@a", "me:hunter2,x@a:1", "a:1/?token=hunter2"] {
            let error = Endpoint::parse_list(text, None).err().unwrap().to_string();
            assert!(!error.contains("hunter2"), "{error}");
        }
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
