//! Every setting of `paillierd serve`, declared once. Each flag has a variable, and [`sources`]
//! adds its TOML field.

pub mod sources;

use std::net::SocketAddr;
use std::num::{NonZeroU16, NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use clap::builder::BoolishValueParser;
use clap::{Arg, Args, ValueEnum};
use paillierd_config::path::NOT_A_PATH;
use paillierd_ledger::Location;
use tracing::level_filters::LevelFilter;

use crate::policy::access::{Grant, Role};
use crate::policy::budget::{Budget, Limit};

#[derive(Args, Clone, PartialEq)]
#[command(mut_args = add_variable)]
pub struct Settings {
    /// A TOML file of settings; flags and variables override it
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The folder of key files
    #[arg(long, value_name = "DIR")]
    pub keys: Option<PathBuf>,
    /// An age identity file, which opens the folder's sealed keys
    #[arg(long, value_name = "FILE")]
    pub unseal_with: Option<PathBuf>,
    /// Where sum-only keys record their rounds: an SQLite file or a postgres:// URL [default: memory]
    #[arg(long, value_name = "FILE|URL", hide_env_values = true)]
    pub ledger: Option<Location>,
    /// A file that holds PostgreSQL's password
    #[arg(long, value_name = "FILE")]
    pub ledger_password_file: Option<PathBuf>,
    /// Serve a throwaway key, on loopback only
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub dev: bool,
    /// The gRPC address
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:50051", value_parser = address)]
    pub listen: SocketAddr,
    /// The address of /metrics, /healthz and /readyz
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:9464", value_parser = address)]
    pub admin_listen: SocketAddr,
    /// What does the arithmetic
    #[arg(long, default_value = "auto")]
    pub backend: Backend,
    /// The FPGA card's XDMA device nodes, less their suffixes
    #[arg(long, value_name = "PATH", default_value = "/dev/xdma0")]
    pub fpga_device: PathBuf,
    /// Threads for arithmetic [default: one for each core]
    #[arg(long, value_name = "N")]
    pub workers: Option<NonZeroUsize>,
    /// How many jobs an exponentiation is cut into
    #[arg(long, value_name = "K")]
    pub segments: Option<NonZeroUsize>,
    /// The form of the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    /// off, error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub log_level: LevelFilter,
    /// How often to look for changed keys, certificates and access rules
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = nonzero_duration)]
    pub reload_interval: Duration,
    /// How long to keep taking calls after SIGTERM has turned readiness off
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = duration)]
    pub shutdown_delay: Duration,
    /// How long after that to wait for calls in flight
    #[arg(long, value_name = "TIME", default_value = "25s", value_parser = duration)]
    pub drain_timeout: Duration,
    #[command(flatten)]
    pub security: Security,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args, Clone, PartialEq)]
#[command(next_help_heading = "Access")]
pub struct Security {
    /// The server's certificate chain, in PEM
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The private key of that certificate, in PEM
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The authorities that vouch for callers, in PEM
    #[arg(long, value_name = "FILE")]
    client_ca: Option<PathBuf>,
    /// Their revocation lists, in PEM or DER
    #[arg(long, value_name = "FILE")]
    client_crl: Option<PathBuf>,
    /// Let a certificate's DNS or URI name decrypt with a key, or with every key if KEY is *
    #[arg(long, value_name = "KEY=IDENTITY", value_delimiter = ',')]
    pub allow: Vec<Grant>,
    /// Let such a name open rounds and have sums approved under a sum-only key, but not decrypt
    #[arg(long, value_name = "KEY=IDENTITY", value_delimiter = ',')]
    pub aggregator: Vec<Grant>,
    /// Let anyone who can connect decrypt with every key, without TLS
    #[arg(long, value_parser = BoolishValueParser::new())]
    pub danger_no_auth: bool,
    /// Append audit records to this file, and release nothing that it has not recorded
    #[arg(long, value_name = "FILE")]
    pub audit_file: Option<PathBuf>,
}

#[derive(Args, Clone, Copy, PartialEq)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// Ciphertexts in one request
    #[arg(long, value_name = "N", default_value = "32768")]
    pub max_ciphertexts: NonZeroUsize,
    /// Contributors to one sum
    #[arg(long, value_name = "N", default_value = "10000")]
    pub max_contributors: NonZeroUsize,
    /// Rounds that one aggregator may have open under one key
    #[arg(long, value_name = "N", default_value = "10000")]
    pub max_open_rounds: NonZeroU32,
    /// Bytes in one request
    #[arg(long, value_name = "SIZE", default_value = "32MiB", value_parser = size)]
    pub max_request_bytes: usize,
    /// Memory for all requests, their decryption and their replies
    #[arg(long, value_name = "SIZE", default_value = "128MiB", value_parser = size)]
    pub max_buffered_bytes: usize,
    /// One caller's part of those bytes
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = size)]
    pub max_buffered_bytes_per_caller: usize,
    /// Memory for the results of shared requests; 0 turns sharing off
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = size_or_zero)]
    pub max_shared_bytes: usize,
    /// Requests that may wait, not yet wholly read, for room among those bytes
    #[arg(long, value_name = "N", default_value = "128")]
    pub max_waiting: u16,
    /// One caller's part of those requests
    #[arg(long, value_name = "N", default_value = "64")]
    pub max_waiting_per_caller: u16,
    /// Ciphertexts admitted and not yet decrypted
    #[arg(long, value_name = "N", default_value = "393216")]
    pub max_queued: NonZeroUsize,
    /// One caller's part of those ciphertexts
    #[arg(long, value_name = "N", default_value = "196608")]
    pub max_queued_per_caller: NonZeroUsize,
    /// Open calls, over all connections
    #[arg(long, value_name = "N", default_value = "4096")]
    pub max_calls: NonZeroU16,
    /// One caller's part of those calls
    #[arg(long, value_name = "N", default_value = "2048")]
    pub max_calls_per_caller: NonZeroU16,
    /// Open connections
    #[arg(long, value_name = "N", default_value = "1024")]
    pub max_connections: NonZeroU16,
    /// One caller's part of those connections
    #[arg(long, value_name = "N", default_value = "256")]
    pub max_connections_per_caller: NonZeroU16,
    /// Concurrent calls on one connection
    #[arg(long, value_name = "N", default_value = "100")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=4096))]
    pub max_streams: u32,
    /// Ask a client to reconnect after about this long, so that it finds new replicas; 0 for never
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = duration)]
    pub max_connection_age: Duration,
    /// Time for a handshake
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = nonzero_duration)]
    pub handshake_timeout: Duration,
    /// Time that a connection may stay open without a call
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = nonzero_duration)]
    pub idle_timeout: Duration,
    /// Time for a caller to send a request, and again to read a reply
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = nonzero_duration)]
    pub transfer_timeout: Duration,
    /// The deadline of a call that sets no shorter one
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = nonzero_duration)]
    pub request_timeout: Duration,
}

#[derive(Clone)]
pub struct TlsFiles {
    pub cert: PathBuf,
    pub key: PathBuf,
    pub client_ca: PathBuf,
    pub client_crl: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Backend {
    /// The fastest kernel that this CPU can run
    Auto,
    /// The kernel on AVX-512 IFMA
    Ifma,
    /// The kernel on AVX2
    Avx2,
    /// The kernel on any CPU
    Portable,
    /// The GMP library
    Gmp,
    /// A MESA card, beside the fastest kernel
    Fpga,
    /// MESA's RTL in a simulator, in a build with the feature fpga-sim
    FpgaSim,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

impl Settings {
    /// The rules that span settings. clap cannot hold them, since it ignores values from the file.
    pub fn check(&self) -> Result<()> {
        let Security { tls_cert, tls_key, client_ca, allow, danger_no_auth, .. } = &self.security;
        let tls = self.security.tls().is_some();
        ensure!(self.dev != self.keys.is_some(), "give either --keys DIR or --dev");
        ensure!(
            tls || [tls_cert, tls_key, client_ca].iter().all(|file| file.is_none()),
            "mutual TLS needs all of --tls-cert, --tls-key and --client-ca"
        );
        ensure!(
            tls || allow.is_empty(),
            "--allow needs mutual TLS, which gives callers identities"
        );
        ensure!(tls || self.security.aggregator.is_empty(), "--aggregator needs mutual TLS");
        ensure!(tls || self.security.client_crl.is_none(), "--client-crl needs mutual TLS");
        ensure!(!(tls && *danger_no_auth), "--danger-no-auth cannot be combined with mutual TLS");
        ensure!(
            tls || *danger_no_auth || self.dev,
            "--keys needs mutual TLS (--tls-cert, --tls-key and --client-ca; `paillierd certs` \
             makes a trial set), or --danger-no-auth to let anyone who can connect decrypt"
        );
        // A word alone is likelier a passphrase than a file that is still to come.
        let is_path = |path: &PathBuf| path.exists() || path.to_string_lossy().contains(['/', '.']);
        ensure!(self.unseal_with.iter().all(is_path), "cannot use --unseal-with: {NOT_A_PATH}");
        // A password can look like anything, so this path must at least lead into a folder.
        let is_path = |path: &PathBuf| {
            path.exists() || path.parent().is_some_and(|up| up.parent().is_some() && up.is_dir())
        };
        ensure!(
            self.ledger_password_file.iter().all(is_path),
            "cannot use --ledger-password-file: {NOT_A_PATH}"
        );
        for address in [self.listen, self.admin_listen] {
            ensure!(
                !self.dev || address.ip().is_loopback(),
                "--dev listens on loopback only, not on {address}"
            );
        }
        Ok(())
    }
}

impl Security {
    pub fn grants(&self, role: Role) -> &[Grant] {
        match role {
            Role::Decryptor => &self.allow,
            Role::Aggregator => &self.aggregator,
        }
    }

    pub fn tls(&self) -> Option<TlsFiles> {
        Some(TlsFiles {
            cert: self.tls_cert.clone()?,
            key: self.tls_key.clone()?,
            client_ca: self.client_ca.clone()?,
            client_crl: self.client_crl.clone(),
        })
    }
}

impl Limits {
    pub fn budget(&self) -> Budget {
        let bytes = |amount, waiting: u16| Limit { amount, max_waiting: waiting.into() };
        let calls = |calls: NonZeroU16| Limit { amount: calls.get().into(), max_waiting: 0 };
        Budget::new(
            [calls(self.max_calls), calls(self.max_calls_per_caller)],
            [
                bytes(self.max_buffered_bytes, self.max_waiting),
                bytes(self.max_buffered_bytes_per_caller, self.max_waiting_per_caller),
            ],
        )
    }
}

/// Gives a flag such as `--max-queued` its variable, `PAILLIERD_MAX_QUEUED`.
fn add_variable(flag: Arg) -> Arg {
    let variable = format!("PAILLIERD_{}", flag.get_id().as_str().to_uppercase());
    flag.env(variable)
}

fn address(text: &str) -> Result<SocketAddr> {
    let address = text.replacen("localhost:", "127.0.0.1:", 1).parse().ok();
    address.context("expected IP:PORT, such as 0.0.0.0:50051 or [::]:50051")
}

/// Reads `500ms`, `5m` and the like. A bare number is seconds.
fn duration(text: &str) -> Result<Duration> {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);
    let time = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    let time = time.ok().context("expected a time, such as 500ms, 30s or 5m")?;
    ensure!(time <= YEAR, "it must be at most a year");
    Ok(time)
}

fn nonzero_duration(text: &str) -> Result<Duration> {
    let time = duration(text)?;
    ensure!(!time.is_zero(), "it must be more than zero");
    Ok(time)
}

/// Reads `32MiB`, `1GB` and the like. A bare number is bytes.
fn size(text: &str) -> Result<usize> {
    let size: ByteSize = text.parse().ok().context("expected a size, such as 64KiB or 32MiB")?;
    ensure!(ByteSize::kib(1) <= size && size < ByteSize::gib(4), "it must be 1KiB to under 4GiB");
    Ok(size.as_u64() as usize)
}

fn size_or_zero(text: &str) -> Result<usize> {
    if text.parse() == Ok(ByteSize(0)) { Ok(0) } else { size(text) }
}
