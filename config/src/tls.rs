//! Certificates and keys from PEM, and the TLS library's errors in words that an operator can act on.

use std::io;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, TrustAnchor};
use rustls::sign::CertifiedKey;
use rustls::{AlertDescription, CertificateError, InconsistentKeys};

use crate::pem::{self, Block, Kind};

/// What is wrong with a file. Whoever shows it names the file.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error(transparent)]
    Pem(#[from] pem::Error),
    #[error("it holds no certificate in PEM")]
    NoCertificate,
    #[error("its certificate {0} is damaged, or is not X.509")]
    BadCertificate(usize),
    #[error("it holds no unencrypted private key in PEM")]
    NoKey,
    #[error("its private key is encrypted: write it without a passphrase, with `openssl pkey`")]
    EncryptedKey,
    #[error("its key is {0}, which is not supported: use {KEY_TYPES}")]
    UnsupportedKey(&'static str),
    #[error("its key is damaged, or of a kind that is not supported: use {KEY_TYPES}")]
    UnusableKey,
    #[error("its key does not match the certificate, which must come first in its own file")]
    KeyMismatch,
    #[error("its certificate cannot be used: {0}")]
    UnusableCertificate(String),
}

/// The keys that TLS can be had with here.
pub const KEY_TYPES: &str = "ECDSA on P-256 or P-384, Ed25519, or RSA of 2048 to 4096 bits";

/// All the certificates of a file, and at least one.
pub fn certificates(file: &[u8]) -> Result<Vec<CertificateDer<'static>>, Error> {
    let blocks = read(file)?.into_iter().filter(|block| block.kind == Kind::Certificate);
    let all: Vec<CertificateDer> = blocks.map(|block| block.der.to_vec().into()).collect();
    trust_anchors(&all)?;
    if all.is_empty() { Err(Error::NoCertificate) } else { Ok(all) }
}

/// One for each certificate, in order.
pub fn trust_anchors(all: &[CertificateDer]) -> Result<Vec<TrustAnchor<'static>>, Error> {
    let anchor = |(certificate, number)| match webpki::anchor_from_trusted_cert(certificate) {
        Ok(anchor) => Ok(TrustAnchor::to_owned(&anchor)),
        Err(_) => Err(Error::BadCertificate(number)),
    };
    all.iter().zip(1..).map(anchor).collect()
}

/// Pairs `chain` with its private key, which may be any of those in `key_file`.
pub fn certified_key(
    chain: &[CertificateDer<'static>],
    key_file: &[u8],
    provider: &CryptoProvider,
) -> Result<CertifiedKey, Error> {
    let mut failure = Error::NoKey;
    for Block { kind, der } in read(key_file)? {
        let key = match kind {
            Kind::Pkcs8Key => PrivateKeyDer::Pkcs8(der.to_vec().into()),
            Kind::RsaKey => PrivateKeyDer::Pkcs1(der.to_vec().into()),
            Kind::EcKey => PrivateKeyDer::Sec1(der.to_vec().into()),
            Kind::EncryptedKey => {
                failure = Error::EncryptedKey;
                continue;
            }
            Kind::Certificate | Kind::RevocationList | Kind::Unneeded => continue,
        };
        failure = match CertifiedKey::from_der(chain.into(), key, provider) {
            Ok(pair) => return Ok(pair),
            Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => {
                Error::KeyMismatch
            }
            Err(rustls::Error::InvalidCertificate(error)) => {
                Error::UnusableCertificate(explain_certificate(&error))
            }
            Err(_) => unsupported_key(&der).map_or(Error::UnusableKey, Error::UnsupportedKey),
        };
    }
    Err(failure)
}

/// Names the type of a private or public key in DER, if it is a common one that we cannot use.
pub fn unsupported_key(der: &[u8]) -> Option<&'static str> {
    const IDENTIFIERS: [(&[u8], &str); 5] = [
        (b"\x06\x05\x2b\x81\x04\x00\x23", "on the curve P-521"),
        (b"\x06\x05\x2b\x81\x04\x00\x0a", "on the curve secp256k1"),
        (b"\x06\x09\x2b\x24\x03\x03\x02\x08\x01\x01", "on a Brainpool curve"),
        (b"\x30\x05\x06\x03\x2b\x65\x71", "of the type Ed448"),
        (b"\x06\x07\x2a\x86\x48\xce\x38\x04\x01", "of the type DSA"),
    ];
    let holds = |part: &[u8]| der.windows(part.len()).any(|window| window == part);
    IDENTIFIERS.iter().find(|(identifier, _)| holds(identifier)).map(|&(_, name)| name)
}

/// Why a handshake failed. `peer` is "server" or "caller".
pub fn explain_handshake(error: &io::Error, peer: &str) -> String {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(error)) => {
            format!("the {peer}'s certificate is refused: {}", explain_certificate(error))
        }
        Some(rustls::Error::AlertReceived(AlertDescription::HandshakeFailure))
        | Some(rustls::Error::PeerIncompatible(_)) => format!(
            "the {peer} and we have no way to speak TLS in common ({error}): it needs TLS 1.2 or \
             1.3, and a key that is {KEY_TYPES}"
        ),
        _ => error.to_string(),
    }
}

fn explain_certificate(error: &CertificateError) -> String {
    const REISSUE: &str =
        "issue it again with its names in subjectAltName, as `paillierd certs` does";
    let detail = match error {
        CertificateError::Other(other) => other.0.downcast_ref(),
        _ => None,
    };
    match (error, detail) {
        (_, Some(webpki::Error::CaUsedAsEndEntity)) => CA_AS_LEAF.into(),
        (_, Some(webpki::Error::UnsupportedCertVersion)) => {
            format!("it is of X.509 version 1, which has no extensions; {REISSUE}")
        }
        (CertificateError::NotValidForNameContext { presented, .. }, _) if presented.is_empty() => {
            format!("it has no name but its common name, which is not used; {REISSUE}")
        }
        (CertificateError::UnknownIssuer | CertificateError::BadSignature, _) => {
            "no trusted CA has signed it; put its CA in the CA file, or the certificate itself if \
             it is self-signed, and any intermediates after it in its own file"
                .into()
        }
        (
            CertificateError::UnsupportedSignatureAlgorithmContext { .. }
            | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. },
            _,
        )
        | (
            _,
            Some(
                webpki::Error::UnsupportedSignatureAlgorithmContext(_)
                | webpki::Error::UnsupportedSignatureAlgorithmForPublicKeyContext(_),
            ),
        ) => format!(
            "its key or its CA's signature is of a kind that is not supported, such as P-521 or \
             SHA-1; use {KEY_TYPES}, with SHA-256 or SHA-384"
        ),
        (CertificateError::Revoked, _) => "it or one of its CAs has been revoked".into(),
        (CertificateError::UnknownRevocationStatus, _) => {
            "one of its CAs has no revocation list that covers it in --client-crl".into()
        }
        _ => error.to_string(),
    }
}

/// What is wrong with the self-signed certificate that `openssl req -x509` makes by default.
pub const CA_AS_LEAF: &str = "it is marked as a CA, as a self-signed certificate often is; make it \
    again with `-addext basicConstraints=critical,CA:FALSE`, or use `paillierd certs`";

fn read(file: &[u8]) -> Result<Vec<Block>, pem::Error> {
    pem::blocks(file).into_iter().collect()
}
