//! The options that every command shares: which service, and which of its keys.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use paillierd_client::{Client, Key, Options, Tls};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{fmt, registry};

#[derive(clap::Args)]
#[command(next_help_heading = "Service", mut_args = |flag| flag.global(true))]
pub struct Service {
    /// One or more of HOST:PORT, http://HOST:PORT and https://HOST:PORT, separated by commas
    #[arg(long, env = "PAILLIERCTL_ENDPOINT", value_name = "URL")]
    #[arg(default_value = "127.0.0.1:50051")]
    endpoint: String,
    /// The key's name [default: the service's only key]
    #[arg(long, env = "PAILLIERCTL_KEY", value_name = "NAME")]
    pub key: Option<String>,
    /// The authority that signed the servers' certificates, in PEM
    #[arg(long, env = "PAILLIERCTL_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// This client's certificate chain, in PEM
    #[arg(long, env = "PAILLIERCTL_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The private key of that certificate, in PEM
    #[arg(long, env = "PAILLIERCTL_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The name in the servers' certificates [default: the endpoint's host]
    #[arg(long, env = "PAILLIERCTL_TLS_SERVER_NAME", value_name = "NAME")]
    tls_server_name: Option<String>,
    /// Give up on a call, or on the whole of a decryption, after this long
    #[arg(long, env = "PAILLIERCTL_TIMEOUT", value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// How long to retry a failing call [default: 3 at first, 60 once a server has answered]
    #[arg(long, env = "PAILLIERCTL_RETRY_FOR", value_name = "SECONDS", value_parser = seconds)]
    retry_for: Option<Duration>,
    /// Log each replica's state, the choice of one for each call, and each failed attempt
    #[arg(long)]
    verbose: bool,
}

impl Service {
    pub async fn connect(&self) -> Result<Client> {
        if self.verbose {
            // A command may connect more than once.
            let ours = Targets::new().with_target("paillierd_client", LevelFilter::TRACE);
            let _ = registry().with(fmt::layer().with_writer(io::stderr)).with(ours).try_init();
        }
        let mut options = Options::default();
        options.tls = self.tls()?;
        options.timeout = self.timeout;
        if let Some(time) = self.retry_for {
            (options.connect_for, options.retry_for) = (time, time);
        }
        Ok(Client::connect(&self.endpoint, options).await?)
    }

    /// The key that `--key` names, or else the only one.
    pub async fn key(&self) -> Result<Key> {
        let client = self.connect().await?;
        if let Some(name) = &self.key {
            return Ok(client.key(name).await?);
        }
        let names: Vec<_> = client.keys().await?.into_iter().map(|key| key.name).collect();
        match &names[..] {
            [] => bail!("the service holds no keys"),
            [name] => Ok(client.key(name).await?),
            _ => bail!("choose a key with --key: the service holds {}", names.join(", ")),
        }
    }

    fn tls(&self) -> Result<Option<Tls>> {
        let tls = match (&self.tls_ca, &self.tls_cert, &self.tls_key, &self.tls_server_name) {
            (None, None, None, None) => return Ok(None),
            (Some(ca), Some(cert), Some(key), _) => Tls::from_files(ca, cert, key)?,
            _ => bail!("mutual TLS needs all of --tls-ca, --tls-cert and --tls-key"),
        };
        Ok(Some(match &self.tls_server_name {
            Some(name) => tls.with_server_name(name),
            None => tls,
        }))
    }
}

/// Reads a positive number of seconds, such as `30` or `0.5`.
pub fn seconds(text: &str) -> Result<Duration> {
    let time = Duration::try_from_secs_f64(text.parse()?)?;
    ensure!(!time.is_zero(), "it must be more than zero");
    Ok(time)
}
