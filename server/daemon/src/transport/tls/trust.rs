//! Decides whether a caller's certificate is good: at its handshake, and again on later calls.

use std::cell::Cell;
use std::iter::once;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, ptr};

use anyhow::Result;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, OtherError, SignatureScheme,
};
use webpki::{EndEntityCert, KeyUsage, VerifiedPath};

use super::certificate::Certificate;
use super::revocation::Revocations;

/// One state of `--client-ca` and `--client-crl`. A change of either makes a new one.
///
/// rustls's own verifier would take a CA's first list by its name alone, never ask whether an
/// anchor has expired or been revoked, and not tell how long its verdict holds.
#[derive(Clone)]
pub struct Trust {
    authorities: Vec<Certificate>,
    /// The same, as the path builder and as callers need them.
    anchors: Vec<TrustAnchor<'static>>,
    names: Vec<DistinguishedName>,
    revocations: Option<Arc<Mutex<Revocations>>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    pub fn new(
        authorities: Vec<Certificate>,
        revocations: Option<Arc<Mutex<Revocations>>>,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Result<Self> {
        let ders: Vec<_> = authorities.iter().map(|ca| ca.der.clone()).collect();
        let anchors = paillierd_config::tls::trust_anchors(&ders)?;
        let names = authorities.iter().map(|ca| ca.subject.name.clone().into()).collect();
        Ok(Self { authorities, anchors, names, revocations, algorithms })
    }

    /// Gives the time at which the first certificate expires, from the caller's up to its anchor.
    pub fn verify(
        &self,
        leaf: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<i64, webpki::Error> {
        let expiry = Cell::new(0);
        let check = |path: &VerifiedPath| self.check(path, now).map(|time| expiry.set(time));
        let (algorithms, usage) = (self.algorithms.all, KeyUsage::client_auth());
        EndEntityCert::try_from(leaf)?.verify_for_usage(
            algorithms,
            &self.anchors,
            intermediates,
            now,
            usage,
            None,
            Some(&check),
        )?;
        Ok(expiry.get())
    }

    /// If this refuses a path, the builder looks for another.
    fn check(&self, found: &VerifiedPath, now: UnixTime) -> Result<i64, webpki::Error> {
        let index = self.anchors.iter().position(|anchor| ptr::eq(anchor, found.anchor()));
        let anchor = &self.authorities[index.ok_or(webpki::Error::UnknownIssuer)?];
        if now.as_secs() as i64 > anchor.expiry {
            let not_after =
                UnixTime::since_unix_epoch(Duration::from_secs(anchor.expiry.max(0) as u64));
            return Err(webpki::Error::CertExpired { time: now, not_after });
        }
        let below = found.intermediate_certificates().rev().chain([&**found.end_entity()]);
        let below =
            below.map(|below| Certificate::parse(&below.der()).or(Err(webpki::Error::BadDer)));
        let path: Vec<_> = once(Ok(anchor.clone())).chain(below).collect::<Result<_, _>>()?;
        if let Some(revocations) = &self.revocations {
            revocations.lock().expect("no panic under this lock").check(&path)?;
        }
        Ok(path.iter().map(|certificate| certificate.expiry).fold(i64::MAX, i64::min))
    }
}

impl ClientCertVerifier for Trust {
    /// A caller without a certificate gets far enough to be told so, and no further.
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.names
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.verify(leaf, intermediates, now).map_err(certificate_error)?;
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, leaf, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, leaf, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl fmt::Debug for Trust {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trust").finish_non_exhaustive()
    }
}

/// It chooses the alert that the caller gets, and the words of the log.
fn certificate_error(error: webpki::Error) -> CertificateError {
    use webpki::Error;
    match error {
        Error::BadDer => CertificateError::BadEncoding,
        Error::CertExpired { time, not_after } => {
            CertificateError::ExpiredContext { time, not_after }
        }
        Error::CertNotValidYet { time, not_before } => {
            CertificateError::NotValidYetContext { time, not_before }
        }
        Error::UnknownIssuer => CertificateError::UnknownIssuer,
        Error::InvalidSignatureForPublicKey => CertificateError::BadSignature,
        Error::CertRevoked => CertificateError::Revoked,
        Error::UnknownRevocationStatus => CertificateError::UnknownRevocationStatus,
        Error::RequiredEkuNotFoundContext(_) => CertificateError::InvalidPurpose,
        other => CertificateError::Other(OtherError(Arc::new(other))),
    }
}
