//! Throwaway certificate authorities.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer,
    CrlDistributionPoint, CrlIssuingDistributionPoint, CrlScope, DnType, IsCa, KeyIdMethod,
    KeyPair, RevokedCertParams, SanType,
};
use tempfile::TempDir;

/// A certificate authority. Its files, and those that it issues, last as long as it does.
pub struct Ca {
    issuer: CertifiedIssuer<'static, KeyPair>,
    dir: TempDir,
    serial: u64,
    /// In PEM, its own certificate and those above it, less the root's.
    intermediates: String,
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
        Self::named(&format!("test CA {}", serial()))
    }

    /// Makes a root with a key of its own, whatever its name.
    pub fn named(name: &str) -> Self {
        Self::new(name, SystemTime::now() + 36_500 * DAY, None)
    }

    /// Makes an authority below this one. What that issues comes with the chain up to the root.
    pub fn intermediate(&self, expiry: SystemTime) -> Self {
        Self::new(&format!("test intermediate {}", serial()), expiry, Some(self))
    }

    fn new(name: &str, expiry: SystemTime, parent: Option<&Self>) -> Self {
        let (mut params, key, serial) =
            (CertificateParams::default(), KeyPair::generate().unwrap(), serial());
        params.distinguished_name.push(DnType::CommonName, name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.serial_number = Some(serial.into());
        params.not_after = expiry.into();
        let issuer = match parent {
            Some(parent) => CertifiedIssuer::signed_by(params, key, &parent.issuer).unwrap(),
            None => CertifiedIssuer::self_signed(params, key).unwrap(),
        };
        let intermediates =
            parent.map(|parent| issuer.pem() + &parent.intermediates).unwrap_or_default();
        let ca = Self { issuer, dir: TempDir::new().unwrap(), serial, intermediates };
        fs::write(ca.cert(), ca.issuer.pem()).unwrap();
        ca
    }

    /// The serial number of the authority's own certificate.
    pub fn serial(&self) -> u64 {
        self.serial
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
        self.issue_until(names, SystemTime::now() + DAY)
    }

    /// Issues a certificate that expires at `expiry`, which may be in the past.
    pub fn issue_until(&self, names: &[&str], expiry: SystemTime) -> Identity {
        let mut params = CertificateParams::default();
        let serial = serial();
        params.serial_number = Some(serial.into());
        params.not_after = expiry.into();
        params.subject_alt_names.extend(names.iter().map(|&name| match name.parse() {
            Ok(address) => SanType::IpAddress(address),
            Err(_) if name.contains("://") => SanType::URI(name.try_into().unwrap()),
            Err(_) => SanType::DnsName(name.try_into().unwrap()),
        }));
        let key = KeyPair::generate().unwrap();
        // `Identity::serial` reads the name.
        let stem = self.dir.path().join(serial.to_string());
        let files = Identity { cert: stem.with_extension("crt"), key: stem.with_extension("key") };
        let leaf = params.signed_by(&key, &self.issuer).unwrap().pem();
        fs::write(&files.cert, leaf + &self.intermediates).unwrap();
        fs::write(&files.key, key.serialize_pem()).unwrap();
        files
    }

    /// A revocation list in PEM, of certificates that this authority issued.
    pub fn revoke(&self, revoked: &[&Identity], next_update: SystemTime) -> Vec<u8> {
        let serials: Vec<_> = revoked.iter().map(|identity| identity.serial()).collect();
        self.list(serial(), &serials, next_update)
    }

    /// The same with a chosen number, and by serial numbers.
    pub fn list(&self, number: u64, revoked: &[u64], next_update: SystemTime) -> Vec<u8> {
        self.sign_list(number, revoked, next_update, None)
    }

    /// An empty list that covers only the CAs that this authority issued, or only the others.
    pub fn partial_list(&self, covers_cas: bool) -> Vec<u8> {
        let scope = if covers_cas { CrlScope::CaCertsOnly } else { CrlScope::UserCertsOnly };
        let distribution_point = CrlDistributionPoint { uris: vec!["urn:test:list".into()] };
        let point = CrlIssuingDistributionPoint { distribution_point, scope: Some(scope) };
        self.sign_list(serial(), &[], SystemTime::now() + DAY, Some(point))
    }

    fn sign_list(
        &self,
        number: u64,
        revoked: &[u64],
        next_update: SystemTime,
        issuing_distribution_point: Option<CrlIssuingDistributionPoint>,
    ) -> Vec<u8> {
        let entry = |&serial: &u64| RevokedCertParams {
            serial_number: serial.into(),
            revocation_time: UNIX_EPOCH.into(),
            reason_code: None,
            invalidity_date: None,
        };
        let list = CertificateRevocationListParams {
            this_update: UNIX_EPOCH.into(),
            next_update: next_update.into(),
            crl_number: number.into(),
            issuing_distribution_point,
            revoked_certs: revoked.iter().map(entry).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        list.signed_by(&self.issuer).unwrap().pem().unwrap().into()
    }
}

impl Identity {
    /// The serial number of a certificate that a [`Ca`] has issued.
    pub fn serial(&self) -> u64 {
        self.cert.file_stem().unwrap().to_str().unwrap().parse().unwrap()
    }
}

fn serial() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
