//! The options that every command shares: which service, and which of its keys.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use futures::future::select_ok;
use paillierd_client::{Client, Key, Options, SplitKey, Tls};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{fmt, registry};

#[derive(clap::Args)]
#[command(next_help_heading = "Service", mut_args = |flag| flag.global(true))]
pub struct Service {
    /// One or more of HOST:PORT, http://HOST:PORT and https://HOST:PORT, separated by commas. For a
    /// split key, repeat this for each holder, or put semicolons between them
    #[arg(long, env = "PAILLIERCTL_ENDPOINT", value_name = "URL", value_delimiter = ';')]
    #[arg(default_value = "127.0.0.1:50051")]
    endpoint: Vec<String>,
    /// The key's name [default: the service's only key]
    #[arg(long, env = "PAILLIERCTL_KEY", value_name = "NAME")]
    pub key: Option<String>,
    /// The authority that signed the servers' certificates, in PEM
    #[arg(long, env = "PAILLIERCTL_TLS_CA", value_name = "FILE")]
    tls_ca: Vec<PathBuf>,
    /// This client's certificate chain, in PEM
    #[arg(long, env = "PAILLIERCTL_TLS_CERT", value_name = "FILE")]
    tls_cert: Vec<PathBuf>,
    /// The private key of that certificate, in PEM
    #[arg(long, env = "PAILLIERCTL_TLS_KEY", value_name = "FILE")]
    tls_key: Vec<PathBuf>,
    /// The name in the servers' certificates [default: the endpoint's host]
    #[arg(long, env = "PAILLIERCTL_TLS_SERVER_NAME", value_name = "NAME")]
    tls_server_name: Vec<String>,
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
    /// A client for each holder: only one, unless the key is split.
    pub async fn connect(&self) -> Result<Vec<Client>> {
        if self.verbose {
            // A command may connect more than once.
            let ours = Targets::new().with_target("paillierd_client", LevelFilter::TRACE);
            let _ = registry().with(fmt::layer().with_writer(io::stderr)).with(ours).try_init();
        }
        let mut options = Options::default();
        options.timeout = self.timeout;
        if let Some(time) = self.retry_for {
            (options.connect_for, options.retry_for) = (time, time);
        }
        let mut clients = Vec::new();
        for (holder, endpoint) in self.endpoint.iter().enumerate() {
            options.tls = self.tls(holder)?;
            clients.push(Client::connect(endpoint, options.clone()).await?);
        }
        Ok(clients)
    }

    /// The key that `--key` names, or else the only one.
    pub async fn key(&self) -> Result<Key> {
        let clients = self.connect().await?;
        let name = match &self.key {
            Some(name) => name.clone(),
            None => only_key(&clients).await?,
        };
        Ok(match &clients[..] {
            [client] => client.key(&name).await?,
            holders => SplitKey::connect(holders, &name).await?.into(),
        })
    }

    fn tls(&self, holder: usize) -> Result<Option<Tls>> {
        let files = (
            self.of_holder(holder, "--tls-ca", &self.tls_ca)?,
            self.of_holder(holder, "--tls-cert", &self.tls_cert)?,
            self.of_holder(holder, "--tls-key", &self.tls_key)?,
        );
        let name = self.of_holder(holder, "--tls-server-name", &self.tls_server_name)?;
        let tls = match files {
            (None, None, None) if name.is_none() => return Ok(None),
            (Some(ca), Some(cert), Some(key)) => Tls::from_files(ca, cert, key)?,
            _ => bail!("mutual TLS needs all of --tls-ca, --tls-cert and --tls-key"),
        };
        Ok(Some(name.into_iter().fold(tls, Tls::with_server_name)))
    }

    fn of_holder<'a, T>(
        &self,
        holder: usize,
        flag: &str,
        values: &'a [T],
    ) -> Result<Option<&'a T>> {
        let fits = values.len() <= 1 || values.len() == self.endpoint.len();
        ensure!(fits, "give {flag} once for all the holders, or once for each --endpoint");
        Ok(values.get(holder).or(values.first()))
    }
}

/// By the word of the first holder to answer.
async fn only_key(clients: &[Client]) -> Result<String> {
    let (keys, _) = select_ok(clients.iter().map(|client| Box::pin(client.keys()))).await?;
    let mut names: Vec<_> = keys.into_iter().map(|key| key.name).collect();
    ensure!(names.len() < 2, "choose a key with --key: the service holds {}", names.join(", "));
    names.pop().context("the service holds no keys")
}

/// Says which holders of a split key have been caught answering wrongly.
pub fn warn_of_suspects(key: &Key) {
    for holder in key.suspects() {
        eprintln!("warning: holder {holder} seems to answer wrongly, so others were asked");
    }
}

/// Reads a positive number of seconds, such as `30` or `0.5`.
pub fn seconds(text: &str) -> Result<Duration> {
    let time = Duration::try_from_secs_f64(text.parse()?)?;
    ensure!(!time.is_zero(), "it must be more than zero");
    Ok(time)
}
