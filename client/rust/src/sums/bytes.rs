//! The byte forms of a contribution and of an approved sum. `docs/protocol.md` gives their fields.

use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes};
use paillierd_sums::PIECE_LEN;

use super::approved::ApprovedSum;
use super::contribution::{Contribution, Parts, Proof};
use super::round::Round;
use super::terms::Terms;
use crate::decryptor::Receipts;
use crate::envelope::Envelope;
use crate::{EncryptedModel, Error, LeftOut, Member, PublicKey, Result};

impl Contribution {
    /// The contribution in a form that every later release reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Parts { round, signer, id, context, terms, model, proofs } = &*self.0;
        CONTRIBUTION.seal(|out| {
            put(out, &[&model.to_bytes(), &terms.flags(), round.0.as_bytes(), signer, id, context]);
            proofs.iter().for_each(|it| put(out, &[&it.commitment, &it.response, &it.signature]));
        })
    }

    /// Reads a contribution that was made under `key`. Its proofs are checked when it is summed.
    pub fn from_bytes(key: &PublicKey, bytes: &[u8]) -> Result<Self> {
        let read = |model: EncryptedModel, terms, fields: &mut Fields| {
            let round = Round(paillierd_sums::Round::parse(fields.next()?).ok()?);
            let (signer, id, context) = (fields.array()?, fields.array()?, fields.array()?);
            let proof = |_| {
                let (commitment, response) = (fields.bytes()?, fields.bytes()?);
                Some(Proof { commitment, response, signature: fields.array()? })
            };
            let proofs = (0..pieces(&model)).map(proof).collect::<Option<_>>()?;
            let parts = Parts { round, signer, id, context, terms, model, proofs };
            (parts.model.weight() == 1).then(|| Self(Arc::new(parts)))
        };
        open(&CONTRIBUTION, key, bytes, Error::InvalidContribution, read)
    }
}

impl ApprovedSum {
    /// The sum in a form that every later release reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Receipts { quorum, by_piece } = &*self.receipts;
        APPROVED_SUM.seal(|out| {
            put(out, &[&self.model.to_bytes(), &self.terms.flags(), quorum]);
            by_piece.iter().flatten().for_each(|receipt| put(out, &[receipt]));
            for Member { position, signer, name, group } in &self.contributors {
                let group = group.as_deref().unwrap_or_default().as_bytes();
                put(out, &[&(*position as u64).to_be_bytes(), signer, name.as_bytes(), group]);
            }
            for LeftOut { position, signer, name, cause, reason } in &self.left_out {
                put(out, &[&(*position as u64).to_be_bytes(), signer.as_slice().as_flattened()]);
                put(out, &[name, cause, reason].map(String::as_bytes));
            }
        })
    }

    /// Reads a sum that was approved under `key`.
    pub fn from_bytes(key: &PublicKey, bytes: &[u8]) -> Result<Self> {
        let read = |model: EncryptedModel, terms, fields: &mut Fields| {
            let quorum = fields.next().filter(|quorum| !quorum.is_empty())?.to_vec();
            let receipts = |_| quorum.iter().map(|_| fields.bytes()).collect();
            let by_piece = (0..pieces(&model)).map(receipts).collect::<Option<_>>()?;
            let contributors =
                (0..model.weight()).map(|_| fields.member()).collect::<Option<_>>()?;
            let mut left_out = Vec::new();
            while !fields.0.is_empty() {
                left_out.push(fields.left_out()?);
            }
            let receipts = Arc::new(Receipts { quorum, by_piece });
            (model.weight() > 0).then_some(Self { terms, model, receipts, contributors, left_out })
        };
        open(&APPROVED_SUM, key, bytes, Error::InvalidSum, read)
    }
}

/// Both forms begin with a model and the flags of its terms. `read` takes all the other fields.
fn open<T>(
    envelope: &Envelope,
    key: &PublicKey,
    bytes: &[u8],
    invalid: fn(String) -> Error,
    read: impl FnOnce(EncryptedModel, Terms, &mut Fields) -> Option<T>,
) -> Result<T> {
    let malformed = || invalid("its fields are malformed".into());
    let mut fields = Fields(envelope.open(bytes).map_err(invalid)?);
    let model = match EncryptedModel::from_bytes(key, fields.next().ok_or_else(malformed)?) {
        Err(Error::InvalidModel(why)) => return Err(invalid(why)),
        Err(Error::WrongKey(_)) => {
            return Err(Error::WrongKey("it was made under another key".into()));
        }
        model => model?,
    };
    let terms = fields.next().and_then(|flags| Terms::new(model.manifest(), flags));
    let value = terms.and_then(|terms| read(model, terms, &mut fields));
    value.filter(|_| fields.0.is_empty()).ok_or_else(malformed)
}

fn pieces(model: &EncryptedModel) -> usize {
    model.ciphertexts().len().div_ceil(PIECE_LEN)
}

/// Appends fields, each after its length in eight bytes.
fn put(out: &mut Vec<u8>, fields: &[&[u8]]) {
    for field in fields {
        out.put_u64(field.len() as u64);
        out.put_slice(field);
    }
}

/// What is left of the fields that [`put`] wrote.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn member(&mut self) -> Option<Member> {
        let (position, signer, name) = (self.position()?, self.array()?, self.text()?);
        Some(Member {
            position,
            signer,
            name,
            group: Some(self.text()?).filter(|it| !it.is_empty()),
        })
    }

    fn left_out(&mut self) -> Option<LeftOut> {
        let (position, signer) = (self.position()?, self.next()?);
        let signer = if signer.is_empty() { None } else { Some(signer.try_into().ok()?) };
        let (name, cause, reason) = (self.text()?, self.text()?, self.text()?);
        Some(LeftOut { position, signer, name, cause, reason })
    }

    fn position(&mut self) -> Option<usize> {
        u64::from_be_bytes(self.array()?).try_into().ok()
    }

    fn text(&mut self) -> Option<String> {
        str::from_utf8(self.next()?).ok().map(Into::into)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.next()?.try_into().ok()
    }

    fn bytes(&mut self) -> Option<Bytes> {
        self.next().map(Bytes::copy_from_slice)
    }

    fn next(&mut self) -> Option<&'a [u8]> {
        let length = self.0.try_get_u64().ok()?.try_into().ok()?;
        self.0.split_off(..length)
    }
}

const CONTRIBUTION: Envelope = Envelope { magic: "PDCO", version: 1 };
const APPROVED_SUM: Envelope = Envelope { magic: "PDAS", version: 1 };
