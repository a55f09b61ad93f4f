//! Mutual TLS: whom to trust and who to be, kept in step with the files that say so.

use std::path::{self, Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fmt, fs};

use paillierd_config::path::{NOT_A_PATH, may_be_secret};
use paillierd_config::tls::{certificates, certified_key, trust_anchors};
use rustls::crypto::{CryptoProvider, ring};
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore};
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use zeroize::Zeroizing;

use crate::{Error, Result};

/// Whom to trust and who to be, for mutual TLS.
#[derive(Clone)]
pub struct Tls {
    last_good: Arc<Mutex<Arc<ClientConfig>>>,
    files: Option<Arc<tokio::sync::Mutex<Files>>>,
    pub(crate) server_name: Option<String>,
}

/// The authority, the certificate chain and the private key, in that order.
struct Files {
    paths: [PathBuf; 3],
    last_read: [Zeroizing<Vec<u8>>; 3],
}

impl Tls {
    /// From PEM: the authority that signed the servers' certificates, then this client's
    /// certificate chain and its private key.
    pub fn from_pem(ca: &[u8], certificate: &[u8], key: &[u8]) -> Result<Self> {
        let last_good = Arc::new(Mutex::new(configure([ca, certificate, key], None)?));
        Ok(Self { last_good, files: None, server_name: None })
    }

    /// Like [`from_pem`](Self::from_pem), from three files, which clients then follow as they are
    /// renewed. While the files are missing, cut short or at odds, their last good state is used.
    pub fn from_files(ca: &Path, certificate: &Path, key: &Path) -> Result<Self> {
        if let Some(file) = [ca, certificate, key].into_iter().position(may_be_secret) {
            return Err(Error::Config(format!("cannot use the TLS {}: {NOT_A_PATH}", ROLES[file])));
        }
        // The program may change its directory. Links stay unresolved, since renewal swaps them.
        let paths = [ca, certificate, key].map(|path| path::absolute(path).unwrap_or(path.into()));
        let last_read = read(&paths)?;
        let config = configure(last_read.each_ref().map(|pem| &pem[..]), Some(&paths))?;
        // A pipe can be read only once.
        let can_follow = paths.iter().all(|path| path.is_file());
        let files = can_follow.then(|| Arc::new(Files { paths, last_read }.into()));
        Ok(Self { last_good: Arc::new(Mutex::new(config)), files, server_name: None })
    }

    /// Expects this name in the servers' certificates, in place of the endpoint's host.
    pub fn with_server_name(self, name: impl Into<String>) -> Self {
        Self { server_name: Some(name.into()), ..self }
    }

    /// Reads the files again, and gives the very same `Arc` unless they have been renewed.
    pub(crate) async fn current(&self) -> Arc<ClientConfig> {
        if let Some(files) = &self.files {
            let reload = async {
                let (mut files, tls) = (files.clone().lock_owned().await, self.clone());
                spawn_blocking(move || files.renewed().map(|config| *tls.last_good() = config))
                    .await
            };
            // A file system that hangs holds up one thread, and no connection.
            let _ = timeout(READ_TIMEOUT, reload).await;
        }
        self.last_good().clone()
    }

    fn last_good(&self) -> MutexGuard<'_, Arc<ClientConfig>> {
        self.last_good.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").field("server_name", &self.server_name).finish_non_exhaustive()
    }
}

impl Files {
    fn renewed(&mut self) -> Option<Arc<ClientConfig>> {
        self.last_read = read(&self.paths).ok().filter(|pem| *pem != self.last_read)?;
        configure(self.last_read.each_ref().map(|pem| &pem[..]), None).ok()
    }
}

fn read(paths: &[PathBuf; 3]) -> Result<[Zeroizing<Vec<u8>>; 3]> {
    let read = |path: &Path| {
        let failed = |error| Error::Config(format!("cannot read {}: {error}", path.display()));
        fs::read(path).map(Zeroizing::new).map_err(failed)
    };
    Ok([read(&paths[0])?, read(&paths[1])?, read(&paths[2])?])
}

/// Errors name each file by its role, and by its path if it has one.
fn configure(pem: [&[u8]; 3], paths: Option<&[PathBuf; 3]>) -> Result<Arc<ClientConfig>> {
    let unusable = |file: usize, why| {
        let path = paths.map(|paths| format!(" {}", paths[file].display())).unwrap_or_default();
        Error::Config(format!("cannot use the TLS {}{path}: {why}", ROLES[file]))
    };
    let roots = certificates(pem[0]).and_then(|authorities| trust_anchors(&authorities));
    let roots = RootCertStore { roots: roots.map_err(|why| unusable(0, why))? };
    let chain = certificates(pem[1]).map_err(|why| unusable(1, why))?;

    #[allow(deprecated, reason = "ring is not post-quantum, and neither is Paillier")]
    let ours = || Arc::new(ring::default_provider());
    let provider = CryptoProvider::get_default().cloned().unwrap_or_else(ours);
    // This refuses a key that is not the certificate's, as when only one has been renewed so far.
    let key = certified_key(&chain, pem[2], &provider).map_err(|why| unusable(2, why))?;
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::Config(format!("bad TLS settings: {error}")))?
        .with_root_certificates(roots)
        .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key)));
    config.alpn_protocols = vec![b"h2".into()];
    Ok(Arc::new(config))
}

const ROLES: [&str; 3] = ["CA", "certificate", "key"];
const READ_TIMEOUT: Duration = Duration::from_secs(2);
