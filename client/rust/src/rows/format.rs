//! Where each value lies in the plaintexts.
//!
//! The columns lie as far apart as the key allows, so a value has all that room to grow in. Packing
//! fills what it left unused with other rows: column c of a pack's row r begins at bit
//! c · `column_bits` + r · b, for values of b bits. That costs a row only b squarings.

use std::fmt;

use rug::Integer;

use super::encoding::Encoding;
use crate::{Error, PublicKey, Result, Values};

/// A shape and an encoding that fit a key.
#[derive(Clone)]
pub(super) struct Format {
    key: PublicKey,
    /// The dimensions that have a ciphertext for each place.
    pub axes: Vec<usize>,
    /// The dimension within a ciphertext.
    pub columns: Option<usize>,
    pub encoding: Encoding,
}

impl Format {
    pub fn new(
        key: &PublicKey,
        axes: Vec<usize>,
        columns: Option<usize>,
        encoding: Encoding,
    ) -> Result<Self> {
        // The sums along an empty dimension have all the others' places.
        let places = axes.iter().try_fold(1usize, |all, &len| all.checked_mul(len.max(1)));
        let most = if axes.contains(&0) { MAX_ROWS >> 8 } else { MAX_ROWS };
        if axes.len() > MAX_AXES || places.is_none_or(|places| places > most) {
            return Err(Error::Mismatch(format!("the shape {axes:?} is too large for rows")));
        }
        if columns == Some(0) {
            return Err(Error::Mismatch("rows need at least one column".into()));
        }
        if encoding.scale.is_some_and(|scale| i16::try_from(scale).is_err()) {
            return Err(Error::InvalidLayout("the result's precision is out of range".into()));
        }
        let format = Self { key: key.clone(), axes, columns, encoding };
        format.require_room(format.encoding.bits())?;
        Ok(format)
    }

    pub fn with_axes(&self, axes: Vec<usize>) -> Result<Self> {
        Self::new(&self.key, axes, self.columns, self.encoding.clone())
    }

    pub fn with_encoding(&self, encoding: Encoding) -> Result<Self> {
        Self::new(&self.key, self.axes.clone(), self.columns, encoding)
    }

    pub fn require_room(&self, needed: u32) -> Result<()> {
        let allowed = self.column_bits();
        if needed <= allowed { Ok(()) } else { Err(Error::Overflow { needed, allowed }) }
    }

    /// How many rows there are.
    pub fn count(&self) -> usize {
        self.axes.iter().product()
    }

    /// How many values a row has.
    pub fn row_len(&self) -> usize {
        self.columns.unwrap_or(1)
    }

    /// How many rows a full pack has.
    pub fn pack_len(&self) -> usize {
        (self.column_bits() / self.encoding.bits()) as usize
    }

    pub fn pack_count(&self) -> usize {
        self.count().div_ceil(self.pack_len())
    }

    /// One row's plaintext, given its values in steps.
    pub fn plaintext(&self, row: impl DoubleEndedIterator<Item = Integer>) -> Integer {
        row.rev().fold(Integer::new(), |above, steps| (above << self.column_bits()) + steps)
    }

    /// The values in the packs' residues. Needs one residue for each pack.
    pub fn unpack(&self, residues: &[Integer]) -> Result<Values> {
        let (row_len, bits) = (self.row_len(), self.encoding.bits());
        let mut steps = vec![Integer::new(); self.count() * row_len];
        let packs = steps.chunks_mut(self.pack_len() * row_len);
        for (index, (values, residue)) in packs.zip(residues).enumerate() {
            let (mut rest, mut is_sound) = (self.key.signed(residue), true);
            for first in 0..row_len {
                let mut column = cut(&mut rest, self.column_bits());
                for value in values[first..].iter_mut().step_by(row_len) {
                    *value = cut(&mut column, bits);
                    is_sound &= *value.as_abs() <= self.encoding.limit;
                }
                is_sound &= column == 0;
            }
            if !is_sound || rest != 0 {
                let why = "was damaged, belongs to other rows, or is beyond their bound";
                return Err(Error::InvalidRows(format!("plaintext {index} {why}")));
            }
        }
        self.encoding.values(&steps)
    }

    fn column_bits(&self) -> u32 {
        ((self.key.bits() - SPARE_BITS) as usize / self.row_len()) as u32
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} rows", self.axes)?;
        self.columns.map_or(Ok(()), |columns| write!(f, " of {columns} columns"))
    }
}

/// Takes the lowest bits off `x`, as a signed number.
fn cut(x: &mut Integer, bits: u32) -> Integer {
    let lowest = Integer::from(x.keep_signed_bits_ref(bits));
    *x -= &lowest;
    *x >>= bits;
    lowest
}

/// Two keep a plaintext's sign. The rest stay empty, so that a wrong plaintext is noticed.
const SPARE_BITS: u32 = 2 + 64;
const MAX_ROWS: usize = 1 << 28;
const MAX_AXES: usize = 31;
