//! Mutual TLS: the server's certificate, the trust in its callers, and their identities.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use anyhow::{Context, Result, anyhow, ensure};
use metrics::gauge;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::{CertificateError, RootCertStore, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tracing::warn;
use x509_parser::extensions::GeneralName;
use x509_parser::parse_x509_certificate;

use crate::policy::access::Identity;
use crate::refusal::Refusal;
use crate::settings::TlsFiles;
use crate::transport::revocation::Revocations;

/// One reading of the [`TlsFiles`].
pub struct Tls {
    acceptor: TlsAcceptor,
    verifier: Arc<dyn ClientCertVerifier>,
    contents: [Vec<u8>; 4],
}

/// What a caller proved in its handshake.
pub struct Credential {
    /// URIs first, and never empty.
    identities: Vec<Identity>,
    chain: Vec<CertificateDer<'static>>,
    expiry: i64,
    verified_by: Mutex<Weak<Tls>>,
}

impl TlsFiles {
    pub fn load(&self) -> Result<Tls> {
        let contents = self.read()?;
        let [cert, key, client_ca, client_crl] = contents
            .each_ref()
            .map(|file| file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file));
        let (chain, expiry) = certificates(cert).with_context(|| cannot_use(&self.cert))?;
        // The parser's errors can quote the file.
        let key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|_| anyhow!("it holds no unencrypted private key in PEM"))
            .with_context(|| cannot_use(&self.key))?;
        let (authorities, ca_expiry) =
            certificates(client_ca).with_context(|| cannot_use(&self.client_ca))?;
        let revocations = self.client_crl.as_ref().map(|path| {
            Revocations::parse(client_crl, &authorities).with_context(|| cannot_use(path))
        });
        let revocations = revocations.transpose()?;
        let mut roots = RootCertStore::empty();
        for authority in authorities {
            roots.add(authority).with_context(|| cannot_use(&self.client_ca))?;
        }

        #[allow(deprecated, reason = "ring is not post-quantum, and neither is Paillier")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        // A caller without a certificate gets far enough to be told so, and no further.
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
            .allow_unauthenticated()
            .with_crls(revocations.iter().flat_map(|all| all.lists.clone()))
            .build()
            .with_context(|| cannot_use(self.client_crl.as_ref().unwrap_or(&self.client_ca)))?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier.clone())
            .with_single_cert(chain, key)
            .with_context(|| format!("{} with {}", cannot_use(&self.key), self.cert.display()))?;
        config.alpn_protocols = vec![b"h2".into()];
        // A resumed session would skip the check of the caller's certificate.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;

        for (certificate, expiry) in [("server", expiry), ("client_ca", ca_expiry)] {
            gauge!("paillierd_certificate_expiry_timestamp_seconds", "certificate" => certificate)
                .set(expiry as f64);
            if has_passed(expiry) {
                warn!(certificate, "a certificate has expired");
            }
        }
        // An expired list still applies, so that a late renewal is an alert and not an outage.
        if let Some(Revocations { expiry, .. }) = revocations {
            gauge!("paillierd_crl_expiry_timestamp_seconds").set(expiry as f64);
            if has_passed(expiry) {
                warn!("a revocation list has expired, and applies until it is replaced");
            }
        }
        Ok(Tls { acceptor: Arc::new(config).into(), verifier, contents })
    }

    pub fn still_hold(&self, tls: &Tls) -> bool {
        self.read().is_ok_and(|contents| contents == tls.contents)
    }

    fn read(&self) -> Result<[Vec<u8>; 4]> {
        let read = |path: &PathBuf| fs::read(path).with_context(|| cannot_use(path));
        let client_crl = self.client_crl.as_ref().map(read).transpose()?.unwrap_or_default();
        Ok([read(&self.cert)?, read(&self.key)?, read(&self.client_ca)?, client_crl])
    }
}

impl Tls {
    pub fn accept(&self, socket: TcpStream) -> tokio_rustls::Accept<TcpStream> {
        self.acceptor.accept(socket)
    }
}

impl Credential {
    /// Reads the certificate of a handshake that `tls` has accepted.
    pub fn of(stream: &TlsStream<TcpStream>, tls: &Arc<Tls>) -> Result<Self, Refusal> {
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        let leaf =
            chain.first().ok_or(Refusal::Unauthenticated("a client certificate is needed"))?;
        let identities = identities(leaf).filter(|identities| !identities.is_empty());
        Ok(Self {
            identities: identities
                .ok_or(Refusal::Unauthenticated("the client certificate has no DNS or URI name"))?,
            expiry: first_expiry(&chain[..1]).unwrap_or(0),
            chain: chain.into(),
            verified_by: Mutex::new(Arc::downgrade(tls)),
        })
    }

    /// Checks that the certificate is as good now as it was at the handshake.
    pub fn check(&self, tls: &Arc<Tls>) -> Result<(), Refusal> {
        if has_passed(self.expiry) {
            return Err(Refusal::Unauthenticated("the client certificate has expired"));
        }
        let mut verified_by = self.verified_by.lock().expect("no panic under this lock");
        if verified_by.as_ptr() != Arc::as_ptr(tls) {
            tls.verifier
                .verify_client_cert(&self.chain[0], &self.chain[1..], UnixTime::now())
                .map_err(distrust)?;
            *verified_by = Arc::downgrade(tls);
        }
        Ok(())
    }

    /// The name under which the caller is audited and has its quota.
    pub fn identity(&self) -> &Identity {
        &self.identities[0]
    }

    pub fn identities(&self) -> &[Identity] {
        &self.identities
    }
}

fn distrust(error: rustls::Error) -> Refusal {
    Refusal::Unauthenticated(if error == CertificateError::Revoked.into() {
        "the client certificate has been revoked"
    } else {
        "the client certificate is no longer trusted"
    })
}

fn identities(certificate: &CertificateDer) -> Option<Vec<Identity>> {
    let (_, certificate) = parse_x509_certificate(certificate).ok()?;
    let names = &certificate.subject_alternative_name().ok()??.value.general_names;
    // A name must be of the kind that it claims to be: a CA's constraints go by the kind.
    let identity = |name: &GeneralName| match name {
        GeneralName::URI(uri) => uri.parse().ok().filter(Identity::is_uri),
        GeneralName::DNSName(dns) => dns.parse().ok().filter(|dns| !Identity::is_uri(dns)),
        _ => None,
    };
    let mut identities: Vec<_> = names.iter().filter_map(identity).collect();
    identities.sort_by_key(|identity| !identity.is_uri());
    Some(identities)
}

/// The certificates in a PEM file, and when the first of them expires.
fn certificates(pem: &[u8]) -> Result<(Vec<CertificateDer<'static>>, i64)> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    let all = all.map_err(|_| anyhow!("its PEM is damaged"))?;
    ensure!(!all.is_empty(), "it holds no certificate in PEM");
    let expiry = first_expiry(&all)?;
    Ok((all, expiry))
}

fn first_expiry(certificates: &[CertificateDer]) -> Result<i64> {
    certificates.iter().try_fold(i64::MAX, |first, certificate| {
        let (_, parsed) = parse_x509_certificate(certificate).context("it is not X.509")?;
        Ok(first.min(parsed.validity().not_after.timestamp()))
    })
}

fn has_passed(timestamp: i64) -> bool {
    UnixTime::now().as_secs() as i64 > timestamp
}

fn cannot_use(path: &Path) -> String {
    format!("cannot use {}", path.display())
}
