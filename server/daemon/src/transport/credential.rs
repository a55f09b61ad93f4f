//! What a caller proved in its handshake, and whether that still holds.

use std::sync::{Arc, Mutex, Weak};

use rustls::pki_types::{CertificateDer, UnixTime};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use x509_parser::extensions::GeneralName;
use x509_parser::parse_x509_certificate;

use crate::policy::access::Identity;
use crate::refusal::Refusal;
use crate::transport::tls::{Tls, Trust, has_passed};

pub struct Credential {
    /// URIs first, and never empty.
    identities: Vec<Identity>,
    chain: Vec<CertificateDer<'static>>,
    /// The trust under which the chain was last verified, and until when that holds.
    verified: Mutex<(Weak<Trust>, i64)>,
}

impl Credential {
    /// Reads the certificate of a handshake that [`Tls`] has accepted.
    pub fn of(stream: &TlsStream<TcpStream>) -> Result<Self, Refusal> {
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        let leaf = chain.first().ok_or(Refusal::Unauthenticated(NO_CERTIFICATE))?;
        let identities = identities(leaf).filter(|identities| !identities.is_empty());
        Ok(Self {
            identities: identities
                .ok_or(Refusal::Unauthenticated("the client certificate has no DNS or URI name"))?,
            chain: chain.into(),
            verified: Mutex::default(),
        })
    }

    /// Checks that the certificate is as good now as it was at the handshake.
    pub fn check(&self, tls: &Tls) -> Result<(), Refusal> {
        let (trust, mut verified) =
            (tls.trust(), self.verified.lock().expect("no panic under this lock"));
        if verified.0.as_ptr() != Arc::as_ptr(&trust) || has_passed(verified.1) {
            let expiry = trust.verify(&self.chain[0], &self.chain[1..], UnixTime::now());
            *verified = (Arc::downgrade(&trust), expiry.map_err(distrust)?);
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

fn distrust(error: webpki::Error) -> Refusal {
    Refusal::Unauthenticated(match error {
        webpki::Error::CertExpired { .. } => "the client certificate has expired, or its CA's has",
        webpki::Error::CertRevoked => "the client certificate has been revoked, or its CA's has",
        _ => "the client certificate is no longer trusted",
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

/// A TLS library holds back a certificate whose key we cannot take.
const NO_CERTIFICATE: &str =
    "a client certificate is needed, with a key on P-256 or P-384, Ed25519 or RSA";
