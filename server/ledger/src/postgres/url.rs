//! A PostgreSQL URL, with libpq's parameters for TLS, which the driver does not know.
//!
//! Whoever can pose as the database can approve a second cohort. So TLS always checks the server's
//! certificate and name, and is left out only on this machine or by `sslmode=disable`.

use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use paillierd_config::path::{NOT_A_PATH, may_be_secret};
use paillierd_config::tls::{self, certificates, certified_key};
use percent_encoding::percent_decode_str;
use rustls::crypto::ring;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore};
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

pub struct Url {
    config: Config,
    /// `None` is the system's authorities.
    authorities: Option<PathBuf>,
    /// Our own certificate and its key.
    identity: Option<(PathBuf, PathBuf)>,
}

impl Url {
    /// No error quotes any of `text`, since a stray character can put a password anywhere in it.
    pub fn parse(text: &str) -> Result<Self> {
        ensure!(text.matches('@').count() <= 1, "write an @ in a name or a password as %40");
        let host = text.find('@').unwrap_or(0);
        let (base, query) =
            text.split_at(text[host..].find('?').map_or(text.len(), |at| host + at));
        let mut parameters: Vec<&str> = query.split(['?', '&']).filter(|p| !p.is_empty()).collect();
        let [mode, authorities, cert, key] = ["sslmode=", "sslrootcert=", "sslcert=", "sslkey="]
            .map(|name| {
                let value = parameters.iter().rev().find_map(|given| given.strip_prefix(name));
                parameters.retain(|given| !given.starts_with(name));
                value.map(|value| percent_decode_str(value).decode_utf8_lossy().into_owned())
            });
        let mut config: Config = format!("{base}?{}", parameters.join("&")).parse().ok().context(
            "the URL is malformed or has an unknown parameter: expected \
             postgres://USER@HOST:PORT/DATABASE?sslrootcert=FILE",
        )?;
        ensure!(!config.get_hosts().is_empty(), "the URL names no host");
        ensure!(cert.is_some() == key.is_some(), "give both sslcert and sslkey, or neither");

        let is_local = config.get_hosts().iter().all(is_local)
            && config.get_hostaddrs().iter().all(IpAddr::is_loopback);
        let wants_tls = !is_local || authorities.is_some() || cert.is_some();
        config.ssl_mode(match mode.as_deref() {
            Some("disable") => SslMode::Disable,
            None | Some("allow" | "prefer") if !wants_tls => SslMode::Disable,
            None | Some("allow" | "prefer" | "require" | "verify-ca" | "verify-full") => {
                SslMode::Require
            }
            Some(_) => bail!("sslmode must be verify-full or disable"),
        });
        // Of several hosts, this finds the primary, and does not spend all its time on a dead one.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(3));
        }
        if config.get_application_name().is_none() {
            config.application_name("paillierd");
        }
        let authorities = authorities.filter(|file| file != "system").map(PathBuf::from);
        let identity = cert.map(PathBuf::from).zip(key.map(PathBuf::from));
        Ok(Self { config, authorities, identity })
    }

    pub fn has_password(&self) -> bool {
        self.config.get_password().is_some()
    }

    /// All that a connection needs, from the files as they are now.
    pub fn read_files(&self, password_file: Option<&Path>) -> Result<(Config, MakeRustlsConnect)> {
        let mut config = self.config.clone();
        if let Some(file) = password_file {
            ensure!(!self.has_password(), "the password is both in the URL and in a file");
            // The path may be the password itself, given by mistake.
            let password = fs::read_to_string(file).context("cannot read the password file")?;
            config.password(password.trim_end_matches(['\r', '\n']));
        }
        let mut roots = RootCertStore::empty();
        if config.get_ssl_mode() != SslMode::Disable {
            roots.add_parsable_certificates(match &self.authorities {
                Some(file) => read(file, certificates)?,
                None => rustls_native_certs::load_native_certs().certs,
            });
            ensure!(!roots.is_empty(), "no authority vouches for PostgreSQL: set sslrootcert=FILE");
        }
        #[allow(deprecated, reason = "ring is not post-quantum, and neither is Paillier")]
        let provider = Arc::new(ring::default_provider());
        let tls = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        let tls = match &self.identity {
            Some((cert, key)) => {
                let chain = read(cert, certificates)?;
                let key = read(key, |pem| certified_key(&chain, pem, &provider))?;
                tls.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key)))
            }
            None => tls.with_no_client_auth(),
        };
        Ok((config, MakeRustlsConnect::new(tls)))
    }
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
        Host::Unix(_) => true,
    }
}

fn read<T>(file: &Path, parse: impl FnOnce(&[u8]) -> Result<T, tls::Error>) -> Result<T> {
    ensure!(!may_be_secret(file), "a file in the URL: {NOT_A_PATH}");
    let read = || anyhow::Ok(parse(&fs::read(file)?)?);
    read().with_context(|| format!("cannot use {}", file.display()))
}
