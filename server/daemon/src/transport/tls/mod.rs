//! Mutual TLS: the server's certificate and its trust in callers, in step with their files.
//!
//! Each [`Part`] loads by itself, so a fault in one never holds back what another withdraws.

mod certificate;
mod crl;
mod revocation;
mod trust;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Context, Result, ensure};
use metrics::gauge;
use paillierd_config::pem::{self, Kind};
use paillierd_config::tls::{CA_AS_LEAF, Error, certified_key, unsupported_key};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::server::NoServerSessionStorage;
use rustls::sign::SingleCertAndKey;
use tokio::net::TcpStream;
use tokio_rustls::{Accept, TlsAcceptor};
use tracing::{info, warn};

use self::certificate::Certificate;
pub use self::certificate::has_passed;
use self::revocation::Revocations;
pub use self::trust::Trust;
use crate::settings::TlsFiles;

pub struct Tls {
    files: TlsFiles,
    provider: Arc<CryptoProvider>,
    revocations: Option<Arc<Mutex<Revocations>>>,
    /// By [`Part`].
    last_read: [Mutex<Reading>; 3],
    current: Mutex<Current>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    /// The server's certificate and its key.
    Identity,
    Authorities,
    Lists,
}

/// What a part's files held, and what was wrong with that.
#[derive(Default)]
struct Reading {
    contents: Vec<Vec<u8>>,
    errors: Vec<String>,
}

struct Current {
    identity: ServerIdentity,
    trust: Arc<Trust>,
}

#[derive(Clone)]
struct ServerIdentity {
    key: Arc<SingleCertAndKey>,
    /// From then on, callers refuse it.
    expiry: i64,
}

impl Tls {
    /// With no last good state to keep, any fault is an error. This blocks.
    pub fn load(files: TlsFiles) -> Result<Self> {
        #[allow(deprecated, reason = "ring is not post-quantum, and neither is Paillier")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let revocations = files.client_crl.as_ref().map(|_| Arc::default());
        let [identity, authorities] =
            [Part::Identity, Part::Authorities].map(|part| read(&files, part));
        let (identity, authorities) = (identity?, authorities?);
        let current = Mutex::new(Current {
            identity: load_identity(&files, &identity, &provider)?,
            trust: load_authorities(&files, &authorities[0], &revocations, &provider)?,
        });
        let last_read = [identity, authorities, Vec::new()]
            .map(|contents| Mutex::new(Reading { contents, ..Default::default() }));
        let tls = Self { files, provider, revocations, last_read, current };
        tls.reload(Part::Lists)?;
        Ok(tls)
    }

    /// Takes up what has changed in one part, and fails while anything is wrong with it. This blocks.
    pub fn reload(&self, part: Part) -> Result<()> {
        let contents = read(&self.files, part)?;
        let mut last = lock(&self.last_read[part as usize]);
        if contents != last.contents {
            let errors = self.apply(part, &contents).unwrap_or_else(|error| vec![error]);
            if errors.is_empty() && !last.contents.is_empty() {
                info!(file = %paths(&self.files, part)[0].display(), "reloaded the certificates");
            }
            *last = Reading { contents, errors: errors.iter().map(|e| format!("{e:#}")).collect() };
        }
        let mut errors = last.errors.clone();
        // These depend on the CAs and the clock too.
        if let (Part::Lists, Some(revocations), Some(path)) =
            (part, &self.revocations, &self.files.client_crl)
        {
            let revocations = lock(revocations);
            errors.extend(
                revocations.faults().iter().map(|fault| format!("{}: {fault}", cannot_use(path))),
            );
            if let Some(expiry) = revocations.expiry() {
                gauge!("paillierd_crl_expiry_timestamp_seconds").set(expiry as f64);
            }
        }
        ensure!(errors.is_empty(), "{}", errors.join("; "));
        Ok(())
    }

    pub fn accept(&self, socket: TcpStream) -> Accept<TcpStream> {
        let current = lock(&self.current);
        let mut config = ServerConfig::builder_with_provider(self.provider.clone())
            .with_safe_default_protocol_versions()
            .expect("ring has ciphers for both versions")
            .with_client_cert_verifier(current.trust.clone())
            .with_cert_resolver(current.identity.key.clone());
        config.alpn_protocols = vec![b"h2".into()];
        // A resumed session would skip the check of the caller's certificate.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        TlsAcceptor::from(Arc::new(config)).accept(socket)
    }

    /// The very same `Arc`, until the CAs or their lists change.
    pub fn trust(&self) -> Arc<Trust> {
        lock(&self.current).trust.clone()
    }

    /// Whether the server's own certificate has.
    pub fn has_expired(&self) -> bool {
        has_passed(lock(&self.current).identity.expiry)
    }

    /// Gives the faults of a file that has been used in spite of them.
    fn apply(&self, part: Part, contents: &[Vec<u8>]) -> Result<Vec<anyhow::Error>> {
        let Self { files, provider, revocations, .. } = self;
        match (part, revocations, &files.client_crl) {
            (Part::Identity, ..) => {
                let identity = load_identity(files, contents, provider)?;
                lock(&self.current).identity = identity;
            }
            (Part::Authorities, ..) => {
                let trust = load_authorities(files, &contents[0], revocations, provider)?;
                lock(&self.current).trust = trust;
                revocations.iter().for_each(|revocations| lock(revocations).log_warnings());
            }
            (Part::Lists, Some(revocations), Some(path)) => {
                let (lists, errors) = crl::parse_file(&contents[0]);
                lock(revocations).set_lists(lists);
                lock(revocations).log_warnings();
                // Open connections are checked again when they find another `Arc`.
                let trust = &mut lock(&self.current).trust;
                *trust = Arc::new(Trust::clone(trust));
                return Ok(errors
                    .into_iter()
                    .map(|error| error.context(cannot_use(path)))
                    .collect());
            }
            (Part::Lists, ..) => {}
        }
        Ok(Vec::new())
    }
}

fn load_identity(
    files: &TlsFiles,
    contents: &[Vec<u8>],
    provider: &CryptoProvider,
) -> Result<ServerIdentity> {
    let chain = Certificate::parse_all(&contents[0]).with_context(|| cannot_use(&files.cert))?;
    let ders: Vec<_> = chain.iter().map(|certificate| certificate.der.clone()).collect();
    let key = certified_key(&ders, &contents[1], provider)
        .with_context(|| format!("{} with {}", cannot_use(&files.key), files.cert.display()))?;
    let leaf = &chain[0];
    if leaf.is_ca {
        warn!("paillierd's own clients will refuse this server's certificate: {CA_AS_LEAF}");
    }
    report_expiry("server", &chain);
    // A chain may end in an expired cross-certificate that no caller needs. They do need the issuer.
    let issuers = chain.iter().filter(|other| leaf.is_issued_by(other));
    let expiry = issuers.map(|issuer| issuer.expiry).max().unwrap_or(i64::MAX).min(leaf.expiry);
    Ok(ServerIdentity { key: Arc::new(key.into()), expiry })
}

fn load_authorities(
    files: &TlsFiles,
    file: &[u8],
    revocations: &Option<Arc<Mutex<Revocations>>>,
    provider: &CryptoProvider,
) -> Result<Arc<Trust>> {
    let load = || {
        let authorities = Certificate::parse_all(file)?;
        let has_lists =
            pem::blocks(file).iter().flatten().any(|block| block.kind == Kind::RevocationList);
        ensure!(
            !has_lists || files.client_crl.as_ref() == Some(&files.client_ca),
            "it holds a revocation list, which would be ignored: give this file as --client-crl \
             too, or move the list to that file"
        );
        for ca in &authorities {
            if let Some(cause) = unsupported_key(&ca.subject.key).map(Error::UnsupportedKey) {
                warn!(authority = ca.name, %cause, "this CA's callers are refused");
            }
        }
        let algorithms = provider.signature_verification_algorithms;
        let trust = Trust::new(authorities.clone(), revocations.clone(), algorithms)?;
        report_expiry("client_ca", &authorities);
        if let Some(revocations) = revocations {
            lock(revocations).set_anchors(authorities);
        }
        Ok(Arc::new(trust))
    };
    load().with_context(|| cannot_use(&files.client_ca))
}

fn report_expiry(certificate: &'static str, file: &[Certificate]) {
    let expiry = file.iter().map(|certificate| certificate.expiry).fold(i64::MAX, i64::min);
    gauge!("paillierd_certificate_expiry_timestamp_seconds", "certificate" => certificate)
        .set(expiry as f64);
    if has_passed(expiry) {
        warn!(certificate, "a certificate has expired");
    }
}

fn read(files: &TlsFiles, part: Part) -> Result<Vec<Vec<u8>>> {
    let read = |path: &PathBuf| fs::read(path).with_context(|| cannot_use(path));
    paths(files, part).into_iter().map(read).collect()
}

fn paths(files: &TlsFiles, part: Part) -> Vec<&PathBuf> {
    match part {
        Part::Identity => vec![&files.cert, &files.key],
        Part::Authorities => vec![&files.client_ca],
        Part::Lists => files.client_crl.iter().collect(),
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("no panic under this lock")
}

fn cannot_use(path: &Path) -> String {
    format!("cannot use {}", path.display())
}
