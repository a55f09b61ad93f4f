//! The operand that is not encrypted.

use std::ops::Range;

use paillierd_lanes::{Number, Term};
use rug::Integer;

use super::encoding::{self, Encoding};
use crate::{Error, Layout, Result, Values};

/// An array in clear, such as a party's features, rounded to a declared precision.
///
/// The layout's bound and precision show in every result, so never take them from the values. Its
/// `addends` is not used.
#[derive(Clone)]
pub struct Plain {
    pub(super) encoding: Encoding,
    pub(super) shape: Vec<usize>,
    /// Each stored value's magnitude in steps, and whether it is negative.
    values: Vec<(u64, bool)>,
    sparse: Option<Sparse>,
}

#[derive(Clone)]
struct Sparse {
    starts: Vec<usize>,
    columns: Vec<usize>,
}

impl Plain {
    /// An array with all its values, in row-major order.
    pub fn dense(layout: Layout, shape: &[usize], values: &Values) -> Result<Self> {
        let encoding = Encoding::of(layout);
        if encoding.limit > u64::MAX {
            let why = "a plain operand's bound / precision must be below 2^64";
            return Err(Error::InvalidLayout(why.into()));
        }
        let steps = encoding::steps(layout, shape, values, |x| (x.unsigned_abs() as u64, x < 0))?;
        if let Values::Floats(values) = values
            && steps.iter().all(|&(magnitude, _)| magnitude == 0)
            && values.iter().any(|&value| value != 0.0)
        {
            let why = "every plain value would round to 0: state a finer precision";
            return Err(Error::InvalidLayout(why.into()));
        }
        Ok(Self { encoding, shape: shape.to_vec(), values: steps, sparse: None })
    }

    /// A matrix in compressed sparse rows, for [`weighted_sums`](super::EncryptedRows::weighted_sums).
    /// Row i has the `values` from `starts[i]` to `starts[i + 1]`, in those `columns`, ascending.
    pub fn sparse(
        layout: Layout,
        shape: [usize; 2],
        starts: Vec<usize>,
        columns: Vec<usize>,
        values: &Values,
    ) -> Result<Self> {
        // Two values in one place could add up to more than the bound.
        let is_row = |ends: &[usize]| {
            let row = columns.get(ends[0]..ends[1]);
            row.is_some_and(|row| row.is_sorted_by(|a, b| a < b) && row.last() < Some(&shape[1]))
        };
        if starts.len().checked_sub(1) != Some(shape[0])
            || (starts[0], starts[shape[0]]) != (0, columns.len())
            || !starts.windows(2).all(is_row)
        {
            let why = "these are not the compressed sparse rows of a matrix of shape";
            return Err(Error::Mismatch(format!("{why} {shape:?}")));
        }
        let stored = Self::dense(layout, &[columns.len()], values)?;
        Ok(Self { shape: shape.into(), sparse: Some(Sparse { starts, columns }), ..stored })
    }

    pub(super) fn require_dense(&self, shape: &[usize]) -> Result<()> {
        if self.sparse.is_some() {
            return Err(Error::Mismatch("only a matrix product takes a sparse operand".into()));
        }
        if self.shape != shape {
            let given = &self.shape;
            return Err(Error::Mismatch(format!("the operand has shape {given:?}, not {shape:?}")));
        }
        Ok(())
    }

    /// The positions of the values that a row of the matrix stores.
    pub(super) fn stored(&self, row: usize) -> Range<usize> {
        let len = self.shape.last().copied().unwrap_or(1);
        self.sparse
            .as_ref()
            .map_or(row * len..(row + 1) * len, |s| s.starts[row]..s.starts[row + 1])
    }

    /// The column of the value at a position, which is number `k` in its row.
    pub(super) fn column(&self, at: usize, k: usize) -> usize {
        self.sparse.as_ref().map_or(k, |sparse| sparse.columns[at])
    }

    /// `base` times the value at a position.
    pub(super) fn term<'a>(&'a self, at: usize, base: &'a Number) -> Term<'a> {
        let (magnitude, is_negative) = &self.values[at];
        Term { base, exponent: std::slice::from_ref(magnitude), is_negative: *is_negative }
    }

    pub(super) fn steps(&self, at: usize) -> Integer {
        let (magnitude, is_negative) = self.values[at];
        if is_negative { -Integer::from(magnitude) } else { magnitude.into() }
    }
}
