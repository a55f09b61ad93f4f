//! The byte form of an encrypted vector. `docs/vectors.md` gives its fields.

use bytes::{Buf, BufMut, TryGetError};

use super::layout::Range;
use super::{EncryptedVector, Layout, elements, slots};
use crate::envelope::{Envelope, HASH_LEN};
use crate::public_key::{KeyId, from_be, padded};
use crate::{Error, PublicKey, Result};

impl EncryptedVector {
    /// The vector in a form that every later release reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (kind, bound, scale) = match self.layout.range {
            Range::Integers { bound } => (INTEGERS, bound, 0),
            Range::Floats { bound, scale } => (FLOATS, bound.to_bits(), scale),
        };
        ENVELOPE.seal(|out| {
            out.put_slice(self.key.id());
            out.put_u8(kind);
            out.put_u64(bound);
            out.put_i16(scale);
            out.put_u8(self.layout.slot_bits() as u8);
            out.put_u64(self.layout.addends());
            out.put_u64(self.headroom());
            out.put_u8(self.shape.len() as u8);
            for &length in &self.shape {
                out.put_u64(length as u64);
            }
            out.reserve(self.ciphertexts.len() * width(&self.key) + HASH_LEN);
            for ciphertext in &self.ciphertexts {
                out.put_slice(&padded(ciphertext, width(&self.key)));
            }
        })
    }

    /// Reads a vector that was encrypted under `key`.
    pub fn from_bytes(key: &PublicKey, bytes: &[u8]) -> Result<Self> {
        let mut body = ENVELOPE.open(bytes).map_err(invalid)?;
        let header = Header::read(&mut body).map_err(|_| invalid("its header is cut short"))?;
        if header.key_id != *key.id() {
            return Err(Error::WrongKey("the vector was encrypted under another key".into()));
        }
        let layout = header.layout().ok_or_else(|| invalid("its layout is impossible"))?;
        let weight = layout.addends().checked_sub(header.headroom);
        let weight = weight.ok_or_else(|| invalid("its headroom is more than its addends"))?;
        let (shape, count) = header.shape().ok_or_else(|| invalid("its shape is too large"))?;

        if count.div_ceil(slots(key, layout)).checked_mul(width(key)) != Some(body.len()) {
            return Err(invalid("its length does not match its shape"));
        }
        let ciphertexts: Vec<_> = body.chunks(width(key)).map(from_be).collect();
        if let Some(index) = ciphertexts.iter().position(|c| !key.in_ciphertext_range(c)) {
            return Err(invalid(format!("ciphertext {index} is outside (0, n²)")));
        }
        Ok(Self { key: key.clone(), layout, shape, weight, ciphertexts })
    }
}

/// The fields as stored, not yet checked.
struct Header {
    key_id: KeyId,
    kind: u8,
    bound: u64,
    scale: i16,
    slot_bits: u8,
    addends: u64,
    headroom: u64,
    shape: Vec<u64>,
}

impl Header {
    fn read(from: &mut &[u8]) -> Result<Self, TryGetError> {
        let mut key_id = KeyId::default();
        from.try_copy_to_slice(&mut key_id)?;
        Ok(Self {
            key_id,
            kind: from.try_get_u8()?,
            bound: from.try_get_u64()?,
            scale: from.try_get_i16()?,
            slot_bits: from.try_get_u8()?,
            addends: from.try_get_u64()?,
            headroom: from.try_get_u64()?,
            shape: (0..from.try_get_u8()?).map(|_| from.try_get_u64()).collect::<Result<_, _>>()?,
        })
    }

    fn layout(&self) -> Option<Layout> {
        let range = match (self.kind, self.scale) {
            (INTEGERS, 0) => Range::Integers { bound: self.bound },
            (FLOATS, scale) => Range::Floats { bound: f64::from_bits(self.bound), scale },
            _ => return None,
        };
        let layout = Layout::new(range, self.addends).ok()?;
        (layout.slot_bits() == u32::from(self.slot_bits)).then_some(layout)
    }

    /// The shape and its number of elements.
    fn shape(&self) -> Option<(Vec<usize>, usize)> {
        let lengths = self.shape.iter().map(|&length| usize::try_from(length).ok());
        let shape: Vec<_> = lengths.collect::<Option<_>>()?;
        elements(&shape).map(|count| (shape, count))
    }
}

fn width(key: &PublicKey) -> usize {
    key.n_squared().significant_digits::<u8>()
}

fn invalid(why: impl Into<String>) -> Error {
    Error::InvalidVector(why.into())
}

const ENVELOPE: Envelope = Envelope { magic: "PDEV", version: 1 };
const INTEGERS: u8 = 0;
const FLOATS: u8 = 1;
