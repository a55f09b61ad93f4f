//! The key file. A key is written in the lowest version that holds it.
//!
//! Each kind of key has a version of its own, so a release that does not know the kind refuses the
//! file, and never serves a sum-only key as an open one.

mod error;
mod lines;

use paillierd_paillier::{KeyError, KeyShare, PrivateKey, Quorum, SecretKey, ShareParts, Split};
use zeroize::Zeroizing;

pub use self::error::FileError;
pub(crate) use self::lines::MAX_LEN;
use self::lines::{Reader, Writer};

pub(crate) fn encode(key: &SecretKey) -> Zeroizing<Vec<u8>> {
    match key {
        SecretKey::Whole(key) => encode_whole(key),
        SecretKey::Share(key) => encode_share(key),
    }
}

pub(crate) fn decode(file: &[u8]) -> Result<SecretKey, FileError> {
    let (version, mut lines) = Reader::open(file, SHARE)?;
    let key = match version {
        SHARE => decode_share(&mut lines)?.into(),
        _ => decode_whole(version, &mut lines)?.into(),
    };
    lines.finish()?;
    Ok(key)
}

fn encode_whole(key: &PrivateKey) -> Zeroizing<Vec<u8>> {
    let ([p, q], public) = (key.branches(), key.public());
    let mut file = Writer::new(match (public.sums_of(), public.mask_bits()) {
        (Some(_), _) => SUM_ONLY,
        (None, Some(_)) => FAST,
        (None, None) => ORDINARY,
    });
    file.hex("p", &p.prime);
    file.hex("q", &q.prime);
    file.hex("g", public.g());
    public.h_s().inspect(|h_s| file.hex("h_s", h_s));
    p.order.as_ref().inspect(|order| file.hex("order_p", order));
    q.order.as_ref().inspect(|order| file.hex("order_q", order));
    public.sums_of().inspect(|&contributors| file.decimal("sums_of", contributors));
    file.finish()
}

fn decode_whole(version: u8, lines: &mut Reader) -> Result<PrivateKey, FileError> {
    let mut key = PrivateKey::new(lines.hex("p")?, lines.hex("q")?, Some(lines.hex("g")?))?;
    if version != ORDINARY || lines.is_at("h_s") {
        key = key.with_h_s(lines.hex("h_s")?)?;
    }
    if version == FAST || version == SUM_ONLY && lines.is_at("order_p") {
        key = key.with_orders([lines.hex("order_p")?, lines.hex("order_q")?])?;
    }
    if version == SUM_ONLY {
        key = key.with_sums_of(lines.decimal("sums_of")?)?;
    }
    Ok(key)
}

pub(crate) fn encode_share(key: &KeyShare) -> Zeroizing<Vec<u8>> {
    let (public, holder, mut file) = (key.public(), key.holder(), Writer::new(SHARE));
    file.decimal("holder", holder.number());
    file.decimal("threshold", holder.split().threshold());
    file.decimal("holders", holder.split().holders());
    file.hex("n", public.n());
    public.h_s().inspect(|h_s| file.hex("h_s", h_s));
    public.mask_bits().inspect(|&bits| file.decimal("mask_bits", bits));
    public.sums_of().inspect(|&contributors| file.decimal("sums_of", contributors));
    key.shares().for_each(|share| file.hex(&share_name(share.quorum), share.exponent));
    file.finish()
}

fn decode_share(lines: &mut Reader) -> Result<KeyShare, FileError> {
    let number = lines.decimal("holder")?;
    let split = Split::new(lines.decimal("threshold")?, lines.decimal("holders")?)?;
    let holder = split.holder(number).ok_or(KeyError::Share("holder"))?;
    let (n, h_s) = (lines.hex("n")?, lines.hex("h_s")?);
    let mask_bits = lines.optional_decimal("mask_bits")?;
    let sums_of = lines.optional_decimal("sums_of")?;
    let exponents = holder.quorums().into_iter().map(|quorum| lines.hex(&share_name(quorum)));
    let exponents = exponents.collect::<Result<_, _>>()?;
    Ok(KeyShare::new(ShareParts { n, h_s, mask_bits, sums_of, holder, exponents })?)
}

fn share_name(quorum: Quorum) -> String {
    format!("share_{quorum}")
}

const ORDINARY: u8 = 1;
const FAST: u8 = 2;
const SUM_ONLY: u8 = 3;
const SHARE: u8 = 4;
