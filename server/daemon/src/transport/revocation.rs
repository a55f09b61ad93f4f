//! Reads the file of `--client-crl`.
//!
//! rustls applies the lists, and examines one only when a caller comes. So this refuses a file
//! that would turn every caller away, or hide a revocation, before it replaces a good one.

use anyhow::{Context, Result, anyhow, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer};
use tracing::warn;
use x509_parser::prelude::{CertificateRevocationList, X509Certificate, X509Version};
use x509_parser::{parse_x509_certificate, parse_x509_crl};

pub struct Revocations {
    pub lists: Vec<CertificateRevocationListDer<'static>>,
    /// When the first of them is due to be replaced.
    pub expiry: i64,
}

impl Revocations {
    /// `content` is one list in DER, or any number in PEM.
    pub fn parse(content: &[u8], authorities: &[CertificateDer]) -> Result<Self> {
        let lists = split(content)?;
        let parsed = lists.iter().map(|list| Some(parse_x509_crl(list).ok()?.1));
        let parsed: Vec<_> = parsed.collect::<Option<_>>().context("it is not an X.509 list")?;
        let authorities = authorities.iter().flat_map(|der| parse_x509_certificate(der));
        let authorities: Vec<_> = authorities.map(|(_, authority)| authority).collect();

        let mut expiry = i64::MAX;
        for (index, list) in parsed.iter().enumerate() {
            let issuer = list.issuer();
            let next =
                check(list, &authorities).with_context(|| format!("the list of {issuer}"))?;
            // rustls would heed only the first.
            let is_alone = parsed[..index].iter().all(|other| other.issuer() != issuer);
            ensure!(is_alone, "it holds two lists of {issuer}: keep only the newest");
            expiry = expiry.min(next);
        }

        let lacks_list = |ca: &&X509Certificate| !parsed.iter().any(|list| has_signed(ca, list));
        let lacking: Vec<_> = authorities.iter().filter(lacks_list).collect();
        ensure!(lacking.len() < authorities.len(), "it holds no list from a CA of --client-ca");
        for authority in lacking.iter().map(|authority| authority.subject()) {
            warn!(%authority, "this CA has no revocation list, so its callers are refused");
        }
        Ok(Self { lists, expiry })
    }
}

fn split(content: &[u8]) -> Result<Vec<CertificateRevocationListDer<'static>>> {
    if let Ok((rest, _)) = parse_x509_crl(content) {
        ensure!(rest.is_empty(), "something follows its list; several lists must be in PEM");
        return Ok(vec![content.to_vec().into()]);
    }
    let all: Result<Vec<_>, _> = CertificateRevocationListDer::pem_slice_iter(content).collect();
    let all = all.map_err(|_| anyhow!("its PEM is damaged"))?;
    ensure!(!all.is_empty(), "it holds no revocation list in PEM or DER");
    Ok(all)
}

/// Gives the time of the list's next update. One from an intermediate that only callers present
/// cannot be verified yet.
fn check(list: &CertificateRevocationList, authorities: &[X509Certificate]) -> Result<i64> {
    ensure!(
        list.version() == Some(X509Version::V2),
        "it must be of version 2, which `openssl ca` writes if its config has a crlnumber"
    );
    let mut named = authorities.iter().filter(|ca| ca.subject() == list.issuer()).peekable();
    if named.peek().is_some() {
        let signer = named.find(|ca| has_signed(ca, list)).context("that CA did not sign it")?;
        let may_sign = signer.key_usage()?.is_none_or(|usage| usage.value.crl_sign());
        ensure!(may_sign, "that CA's certificate lacks the key usage cRLSign");
    }
    Ok(list.next_update().context("it states no next update")?.timestamp())
}

fn has_signed(authority: &X509Certificate, list: &CertificateRevocationList) -> bool {
    authority.subject() == list.issuer() && list.verify_signature(authority.public_key()).is_ok()
}
