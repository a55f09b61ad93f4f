//! Throwaway certificate authorities.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, SanType};
use tempfile::TempDir;

/// A certificate authority. Its files, and those that it issues, last as long as it does.
pub struct Ca {
    issuer: CertifiedIssuer<'static, KeyPair>,
    dir: TempDir,
}

/// The PEM files of a certificate and its private key.
#[derive(Clone, Debug)]
pub struct Identity {
    /// The certificate.
    pub cert: PathBuf,
    /// The private key.
    pub key: PathBuf,
}

impl Ca {
    /// Makes an authority that is unrelated to any other.
    pub fn generate() -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, format!("test CA {}", serial()));
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let ca = Self { issuer, dir: TempDir::new().unwrap() };
        fs::write(ca.cert(), ca.issuer.pem()).unwrap();
        ca
    }

    /// The PEM file of the authority's own certificate.
    pub fn cert(&self) -> PathBuf {
        self.dir.path().join("ca.pem")
    }

    /// Issues a certificate for a server on loopback.
    pub fn server(&self) -> Identity {
        self.issue(&["localhost", "127.0.0.1"])
    }

    /// Issues a certificate, good for a day, for DNS names, URIs or IP addresses.
    pub fn issue(&self, names: &[&str]) -> Identity {
        self.issue_until(names, SystemTime::now() + Duration::from_secs(24 * 60 * 60))
    }

    /// Issues a certificate that expires at `expiry`, which may be in the past.
    pub fn issue_until(&self, names: &[&str], expiry: SystemTime) -> Identity {
        let mut params = CertificateParams::default();
        params.not_after = expiry.into();
        params.subject_alt_names.extend(names.iter().map(|&name| match name.parse() {
            Ok(address) => SanType::IpAddress(address),
            Err(_) if name.contains("://") => SanType::URI(name.try_into().unwrap()),
            Err(_) => SanType::DnsName(name.try_into().unwrap()),
        }));
        let key = KeyPair::generate().unwrap();
        let stem = self.dir.path().join(serial().to_string());
        let files = Identity { cert: stem.with_extension("crt"), key: stem.with_extension("key") };
        fs::write(&files.cert, params.signed_by(&key, &self.issuer).unwrap().pem()).unwrap();
        fs::write(&files.key, key.serialize_pem()).unwrap();
        files
    }
}

fn serial() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
