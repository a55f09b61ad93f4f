//! The byte forms of rows and of blinded rows. `docs/rows.md` gives their fields.

use bytes::{Buf, BufMut, TryGetError};
use rug::Integer;

use super::{BlindedRows, Encoding, EncryptedRows, Evaluator, Format, Meter, Progress, State};
use crate::envelope::{Envelope, HASH_LEN};
use crate::public_key::{from_be, padded};
use crate::{Error, PublicKey, Result};

impl EncryptedRows {
    /// The rows in a form that every later release reads. What was computed or selected in this
    /// process is first [packed](Self::pack) and masked afresh.
    pub fn to_bytes(&self, progress: Progress) -> Result<Vec<u8>> {
        let (mut meter, packed) = (Meter::new(progress), &mut None);
        let rows = match self.state {
            State::Computed => packed.insert(self.pack_with(meter.part(99))?),
            State::Masked | State::Packed => self,
        };
        let Format { axes, columns, encoding, .. } = &rows.format;
        let ciphertexts = rows.evaluator.leave(&rows.numbers, meter)?;
        Ok(seal(&ROWS, rows.key(), &ciphertexts, |out| {
            out.put_u8((rows.state == State::Packed).into());
            out.put_u8(encoding.scale.is_some().into());
            out.put_i16(encoding.scale.unwrap_or(0) as i16);
            out.put_u16(encoding.bits() as u16);
            out.put_u16(columns.unwrap_or(0) as u16);
            out.put_u8(axes.len() as u8);
            axes.iter().for_each(|&len| out.put_u32(len as u32));
        }))
    }

    /// Reads rows that were encrypted under `key`.
    pub fn from_bytes(key: &PublicKey, bytes: &[u8], progress: Progress) -> Result<Self> {
        let (evaluator, mut body) = (Evaluator::new(key)?, open(&ROWS, key, bytes)?);
        let header = Header::read(&mut body).map_err(|_| invalid("its header is cut short"))?;
        let (state, format) =
            header.parse(key).ok_or_else(|| invalid("its header is impossible"))?;
        let count = if state == State::Packed { format.pack_count() } else { format.count() };
        if count.checked_mul(width(key)) != Some(body.len()) {
            return Err(invalid("its length does not match its shape"));
        }
        let ciphertext = |i| from_be(&body[i * width(key)..][..width(key)]);
        let numbers = evaluator.enter(count, ciphertext, Meter::new(progress))?;
        Ok(Self { evaluator, format, state, population: 0, numbers })
    }
}

impl BlindedRows {
    /// The ciphertexts in a form that every later release reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        seal(&BLINDED, &self.key, &self.ciphertexts, |_| {})
    }

    /// Reads blinded rows that were encrypted under `key`.
    pub fn from_bytes(key: &PublicKey, bytes: &[u8]) -> Result<Self> {
        let body = open(&BLINDED, key, bytes)?;
        if !body.len().is_multiple_of(width(key)) {
            return Err(invalid("it ends within a ciphertext"));
        }
        let ciphertexts: Vec<_> = body.chunks(width(key)).map(from_be).collect();
        match ciphertexts.iter().position(|c| !key.in_ciphertext_range(c)) {
            Some(index) => Err(Error::InvalidCiphertext { index }),
            None => Ok(Self { key: key.clone(), ciphertexts }),
        }
    }
}

/// The fields as stored, not yet checked.
struct Header {
    is_packed: u8,
    is_float: u8,
    scale: i16,
    bits: u16,
    columns: u16,
    axes: Vec<u32>,
}

impl Header {
    fn read(from: &mut &[u8]) -> Result<Self, TryGetError> {
        Ok(Self {
            is_packed: from.try_get_u8()?,
            is_float: from.try_get_u8()?,
            scale: from.try_get_i16()?,
            bits: from.try_get_u16()?,
            columns: from.try_get_u16()?,
            axes: (0..from.try_get_u8()?).map(|_| from.try_get_u32()).collect::<Result<_, _>>()?,
        })
    }

    fn parse(&self, key: &PublicKey) -> Option<(State, Format)> {
        let state = *[State::Masked, State::Packed].get(usize::from(self.is_packed))?;
        let scale = match (self.is_float, self.scale) {
            (0, 0) => None,
            (1, scale) => Some(scale.into()),
            _ => return None,
        };
        // Only the bound's length travels.
        let limit = (Integer::from(2) << u32::from(self.bits.checked_sub(2)?)) - 1;
        let axes = self.axes.iter().map(|&len| len as usize).collect();
        let columns = Some(self.columns.into()).filter(|&columns| columns > 0);
        Some((state, Format::new(key, axes, columns, Encoding { scale, limit }).ok()?))
    }
}

fn seal(
    envelope: &Envelope,
    key: &PublicKey,
    ciphertexts: &[Integer],
    header: impl FnOnce(&mut Vec<u8>),
) -> Vec<u8> {
    envelope.seal(|out| {
        out.put_slice(key.id());
        header(out);
        out.reserve(ciphertexts.len() * width(key) + HASH_LEN);
        ciphertexts.iter().for_each(|c| out.put_slice(&padded(c, width(key))));
    })
}

/// What follows the key's hash.
fn open<'a>(envelope: &Envelope, key: &PublicKey, bytes: &'a [u8]) -> Result<&'a [u8]> {
    let body = envelope.open(bytes).map_err(invalid)?.strip_prefix(key.id());
    body.ok_or_else(|| Error::WrongKey("the rows were encrypted under another key".into()))
}

fn width(key: &PublicKey) -> usize {
    key.n_squared().significant_digits::<u8>()
}

fn invalid(why: impl Into<String>) -> Error {
    Error::InvalidRows(why.into())
}

const ROWS: Envelope = Envelope { magic: "PDER", version: 1 };
const BLINDED: Envelope = Envelope { magic: "PDEB", version: 1 };
