//! Reads the file of `--client-crl`.

use std::cmp::Reverse;
use std::collections::HashSet;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use paillierd_config::pem::{self, Kind};
use x509_parser::extensions::ParsedExtension;
use x509_parser::num_bigint::BigUint;
use x509_parser::parse_x509_crl;
use x509_parser::prelude::{CertificateRevocationList, X509Version};

use super::certificate::{Certificate, Subject, uris};

/// A revocation list, whose signature may not have been checked yet.
pub struct List {
    pub der: Vec<u8>,
    /// The issuer's name, in DER.
    pub issuer: Vec<u8>,
    /// Its number, and then its date. The greater is the newer.
    pub version: (Option<BigUint>, i64),
    pub next_update: i64,
    pub serials: HashSet<Vec<u8>>,
    /// Absent if it covers all that its CA has issued.
    pub scope: Option<Scope>,
}

/// The part of a CA's certificates that a list covers: its issuing distribution point.
#[derive(PartialEq)]
pub struct Scope {
    uris: Vec<String>,
    only_leaves: bool,
    only_cas: bool,
}

/// Reads one list in DER, or any number in PEM, and gives the newest first. A damaged one does not
/// keep the others from being read.
pub fn parse_file(file: &[u8]) -> (Vec<List>, Vec<Error>) {
    let parsed = match parse_x509_crl(file) {
        Ok(([], _)) => vec![List::parse(file)],
        Ok((rest, _)) => vec![
            List::parse(&file[..file.len() - rest.len()]),
            Err(anyhow!("something follows its list; several lists must be in PEM")),
        ],
        Err(_) => {
            let blocks = pem::blocks(file).into_iter();
            let lists = blocks
                .filter(|block| !matches!(block, Ok(block) if block.kind != Kind::RevocationList));
            lists.map(|block| List::parse(&block?.der)).collect()
        }
    };
    let (mut lists, mut errors) = (Vec::new(), Vec::new());
    if parsed.is_empty() {
        errors.push(anyhow!("it holds no revocation list in PEM or DER"));
    }
    for outcome in parsed {
        match outcome {
            Ok(list) => lists.push(list),
            Err(error) => errors.push(error),
        }
    }
    lists.sort_by_key(|list| Reverse(list.version.clone()));
    (lists, errors)
}

impl List {
    fn parse(der: &[u8]) -> Result<Self> {
        let (_, list) = parse_x509_crl(der).ok().context("a list is damaged, or is not X.509")?;
        Self::new(der, &list).with_context(|| format!("the list of {}", list.issuer()))
    }

    fn new(der: &[u8], list: &CertificateRevocationList) -> Result<Self> {
        ensure!(
            list.version() == Some(X509Version::V2),
            "it must be of version 2, which `openssl ca` writes if its config has a crlnumber"
        );
        let next_update = list.next_update().context("it states no next update")?.timestamp();
        // This parser refuses every extension that would give the entries another meaning.
        if let Err(error) = webpki::OwnedCertRevocationList::from_der(der) {
            bail!(
                "it must be a full list from the CA itself, and not a delta or an indirect one ({error})"
            );
        }
        let scope =
            list.extensions().iter().find_map(|extension| match extension.parsed_extension() {
                ParsedExtension::IssuingDistributionPoint(point) => Some(Scope {
                    uris: uris(&point.distribution_point),
                    only_leaves: point.only_contains_user_certs,
                    only_cas: point.only_contains_ca_certs,
                }),
                _ => None,
            });
        Ok(Self {
            der: der.into(),
            issuer: list.issuer().as_raw().into(),
            version: (list.crl_number().cloned(), list.last_update().timestamp()),
            next_update,
            serials: list
                .iter_revoked_certificates()
                .map(|entry| entry.serial().to_bytes_be())
                .collect(),
            scope,
        })
    }

    pub fn is_signed_by(&self, authority: &Subject) -> bool {
        let verify =
            || parse_x509_crl(&self.der).ok()?.1.verify_signature(&authority.public_key()?).ok();
        self.issuer == authority.name && verify().is_some()
    }

    /// Whether this list would name `certificate`, which its CA has issued, if it were revoked.
    pub fn covers(&self, certificate: &Certificate) -> bool {
        let Some(scope) = &self.scope else { return true };
        let is_excluded = if certificate.is_ca { scope.only_leaves } else { scope.only_cas };
        let is_named = |uris: &Vec<String>| uris.iter().any(|uri| scope.uris.contains(uri));
        !is_excluded && certificate.list_uris.as_ref().is_none_or(is_named)
    }
}
