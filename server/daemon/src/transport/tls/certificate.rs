//! What we need to know of an X.509 certificate.

use anyhow::{Context, Result};
use rustls::pki_types::CertificateDer;
use x509_parser::extensions::{DistributionPointName, GeneralName, ParsedExtension};
use x509_parser::prelude::{FromDer, SubjectPublicKeyInfo, X509Certificate};

#[derive(Clone)]
pub struct Certificate {
    pub der: CertificateDer<'static>,
    pub subject: Subject,
    /// The subject's name, for messages.
    pub name: String,
    /// The issuer's name, in DER.
    pub issuer: Vec<u8>,
    pub serial: Vec<u8>,
    /// In seconds since 1970, as are all times here.
    pub expiry: i64,
    pub is_ca: bool,
    pub may_sign_lists: bool,
    /// The URIs of the revocation lists that cover it, if it names any.
    pub list_uris: Option<Vec<String>>,
}

/// A name and a public key, in DER. Two CAs may share a name, and one may have several certificates.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Subject {
    pub name: Vec<u8>,
    pub key: Vec<u8>,
}

impl Certificate {
    pub fn parse(der: &CertificateDer) -> Result<Self> {
        let (_, parsed) = X509Certificate::from_der(der).ok().context("it is not X.509")?;
        let list_uris = parsed.iter_extensions().find_map(|extension| {
            let ParsedExtension::CRLDistributionPoints(points) = extension.parsed_extension()
            else {
                return None;
            };
            let direct = points.iter().filter(|p| p.crl_issuer.is_none() && p.reasons.is_none());
            Some(direct.flat_map(|point| uris(&point.distribution_point)).collect())
        });
        Ok(Self {
            der: der.clone().into_owned(),
            subject: Subject {
                name: parsed.subject().as_raw().into(),
                key: parsed.public_key().raw.into(),
            },
            name: parsed.subject().to_string(),
            issuer: parsed.issuer().as_raw().into(),
            serial: parsed.serial.to_bytes_be(),
            expiry: parsed.validity().not_after.timestamp(),
            is_ca: parsed.is_ca(),
            may_sign_lists: parsed
                .key_usage()
                .is_ok_and(|usage| usage.is_none_or(|usage| usage.value.crl_sign())),
            list_uris,
        })
    }

    /// All the certificates of a PEM file, and at least one.
    pub fn parse_all(file: &[u8]) -> Result<Vec<Self>> {
        paillierd_config::tls::certificates(file)?.iter().map(Self::parse).collect()
    }

    /// A certificate that a CA has issued to itself does not count.
    pub fn is_issued_by(&self, other: &Self) -> bool {
        let is_signed = || {
            let (_, parsed) = X509Certificate::from_der(&self.der).ok()?;
            parsed.verify_signature(Some(&other.subject.public_key()?)).ok()
        };
        self.issuer == other.subject.name && self.subject != other.subject && is_signed().is_some()
    }
}

impl Subject {
    pub fn public_key(&self) -> Option<SubjectPublicKeyInfo<'_>> {
        Some(SubjectPublicKeyInfo::from_der(&self.key).ok()?.1)
    }
}

pub fn uris(point: &Option<DistributionPointName>) -> Vec<String> {
    let Some(DistributionPointName::FullName(names)) = point else { return Vec::new() };
    let uri = |name: &GeneralName| match name {
        GeneralName::URI(uri) => Some(uri.to_string()),
        _ => None,
    };
    names.iter().filter_map(uri).collect()
}

pub fn has_passed(time: i64) -> bool {
    rustls::pki_types::UnixTime::now().as_secs() as i64 > time
}
