//! One ciphertext for each sample, for vertical learning. `docs/rows.md` is the manual.
//!
//! This file has the arithmetic as users see it. A `Format` follows its shapes and bounds, and an
//! `Evaluator` does the work on the ciphertexts.

mod blind;
mod bytes;
mod encoding;
mod evaluator;
mod format;
mod plain;
mod progress;
mod send;

use std::fmt;
use std::iter::repeat_n;

use paillierd_lanes::{Number, Term};
use rug::Integer;

pub use self::blind::{BlindedRows, Blinding};
use self::encoding::Encoding;
use self::evaluator::{Evaluator, once};
use self::format::Format;
pub use self::plain::Plain;
use self::progress::Meter;
pub use self::progress::Progress;
use crate::{Error, Layout, PublicKey, Result, Values};

/// For the Python package's adapters, which compute on other libraries' ciphertexts. It may change
/// in any release.
pub mod internal {
    pub use paillierd_lanes::{Number, Term};

    pub use super::evaluator::{Evaluator, once};
    pub use super::progress::Meter;
}

/// An encrypted array with one ciphertext for each row, which holds all of that row's columns.
///
/// It follows the bound and the precision of its values, so that an overflow is an error and not a
/// wrong number. Those facts are trusted, not authenticated. The time that a method takes depends
/// on its plain operand.
#[derive(Clone)]
pub struct EncryptedRows {
    evaluator: Evaluator,
    format: Format,
    state: State,
    /// How many rows these were selected from. A sum's bound counts all of those, or it would show
    /// how many were selected.
    population: usize,
    /// One for each row, or for each pack of rows.
    numbers: Vec<Number>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Its masks tell nothing about this process's plain operands.
    Masked,
    /// Its masks are products of its inputs' masks, which their maker may know.
    Computed,
    /// Masked, with many rows to a ciphertext.
    Packed,
}

impl EncryptedRows {
    /// Encrypts values of shape `[rows]` or `[rows, columns]`.
    ///
    /// The columns share out the whole plaintext, so a result may outgrow the layout's `addends`.
    pub fn encrypt(
        key: &PublicKey,
        layout: Layout,
        shape: &[usize],
        values: &Values,
        progress: Progress,
    ) -> Result<Self> {
        let (&[rows] | &[rows, _]) = shape else {
            let why = "rows have one dimension, or two with the samples first";
            return Err(Error::Mismatch(format!("{why}, and this shape is {shape:?}")));
        };
        let evaluator = Evaluator::new(key)?;
        let format = Format::new(key, vec![rows], shape.get(1).copied(), Encoding::of(layout))?;
        format.require_room(layout.slot_bits())?;
        let steps = encoding::steps(layout, shape, values, |steps| steps)?;
        let rows = steps.chunks(format.row_len());
        let plaintexts: Vec<_> =
            rows.map(|row| format.plaintext(row.iter().map(|&steps| steps.into()))).collect();

        let mut meter = Meter::new(progress);
        let ciphertexts = key.encrypt_with_progress(&plaintexts, meter.part(95).watch())?;
        let numbers = evaluator.enter(ciphertexts.len(), |i| ciphertexts[i].clone(), meter)?;
        Ok(Self { evaluator, format, state: State::Masked, population: 0, numbers })
    }

    /// The elementwise sum with rows of the same shape, in the finer of the two precisions.
    pub fn add(&self, other: &Self, progress: Progress) -> Result<Self> {
        self.add_signed(other, false, progress)
    }

    /// The elementwise difference, as for [`add`](Self::add).
    pub fn subtract(&self, other: &Self, progress: Progress) -> Result<Self> {
        self.add_signed(other, true, progress)
    }

    /// Every value with the other sign.
    pub fn negate(&self, progress: Progress) -> Result<Self> {
        let numbers = self.unpacked()?;
        let term = |row, _| Term { base: &numbers[row], exponent: &[1], is_negative: true };
        self.derive(
            self.format.clone(),
            self.population,
            repeat_n(1, numbers.len()),
            term,
            progress,
        )
    }

    /// The elementwise sum with a plain array of the same shape.
    pub fn add_plain(&self, plain: &Plain, progress: Progress) -> Result<Self> {
        let numbers = self.unpacked()?;
        plain.require_dense(&self.shape())?;
        let (encoding, [ours, theirs]) = self.format.encoding.plus(&plain.encoding);
        let (format, row_len) = (self.format.with_encoding(encoding)?, self.format.row_len());
        let plaintext = |row: usize| {
            format.plaintext((0..row_len).map(|i| plain.steps(row * row_len + i) << theirs))
        };
        let mut meter = Meter::new(progress);
        let addends = self.evaluator.without_masks(numbers.len(), plaintext, meter.part(50))?;
        let factor = Integer::from(1) << ours;
        let term = |row, k| match k {
            0 => Term { base: &numbers[row], exponent: factor.as_limbs(), is_negative: false },
            _ => once(&addends[row]),
        };
        let numbers = self.evaluator.weighted_sums(repeat_n(2, numbers.len()), term, meter)?;
        Ok(self.computed(format, self.population, numbers))
    }

    /// Each row times its own factor. `factors` has the shape of these rows without their columns.
    pub fn multiply(&self, factors: &Plain, progress: Progress) -> Result<Self> {
        let numbers = self.unpacked()?;
        factors.require_dense(&self.format.axes)?;
        let format = self.format.with_encoding(self.format.encoding.times(&factors.encoding))?;
        let term = |row, _| factors.term(row, &numbers[row]);
        self.derive(format, self.population, repeat_n(1, numbers.len()), term, progress)
    }

    /// The matrix product `weights @ self`, for weights of shape `[rows]` or `[sums, rows]`.
    pub fn weighted_sums(&self, weights: &Plain, progress: Progress) -> Result<Self> {
        let numbers = self.samples()?;
        let axes = match weights.shape.split_last() {
            Some((&len, axes)) if len == numbers.len() && axes.len() <= 1 => axes,
            _ => {
                let (len, shape) = (numbers.len(), &weights.shape);
                return Err(Error::Mismatch(format!(
                    "{len} rows take weights of shape [{len}] or [sums, {len}], and not {shape:?}"
                )));
            }
        };
        let encoding = self.format.encoding.times(&weights.encoding);
        let format = self.sums_format(axes.to_vec(), &encoding, numbers.len())?;
        let lengths = (0..format.count()).map(|sum| weights.stored(sum).len());
        let term = |sum, k| {
            let at = weights.stored(sum).start + k;
            weights.term(at, &numbers[weights.column(at, k)])
        };
        self.derive(format, 0, lengths, term, progress)
    }

    /// The sums along one dimension, or over all rows. Columns stay apart.
    pub fn sum(&self, axis: Option<usize>, progress: Progress) -> Result<Self> {
        let (numbers, mut axes) = (self.unpacked()?, self.format.axes.clone());
        let (len, stride) = match axis {
            None => (axes.drain(..).product(), 1),
            Some(axis) if axis < axes.len() => (axes.remove(axis), axes[axis..].iter().product()),
            Some(axis) if axis < self.shape().len() => {
                return Err(Error::Mismatch(format!("{INSEPARABLE}, so they cannot be summed")));
            }
            Some(axis) => {
                return Err(Error::Mismatch(format!("{:?} has no axis {axis}", self.shape())));
            }
        };
        let format = self.sums_format(axes, &self.format.encoding, len)?;
        let term =
            |sum: usize, k: usize| once(&numbers[(sum / stride * len + k) * stride + sum % stride]);
        self.derive(format.clone(), 0, repeat_n(len, format.count()), term, progress)
    }

    /// Histograms: for each feature and bucket, the sum of the rows that fall in it, or with
    /// `cumulative` in it and those before. Their shape is `[features, buckets]` and the columns.
    ///
    /// `bins` has each row's bucket for each feature, row by row. `None` is in no bucket.
    pub fn bucket_sums(
        &self,
        bins: &[Option<u32>],
        [features, buckets]: [usize; 2],
        cumulative: bool,
        progress: Progress,
    ) -> Result<Self> {
        let (numbers, given) = (self.samples()?, bins.len());
        if numbers.len().checked_mul(features) != Some(given) {
            let wanted = format!("{} rows of {features} features", numbers.len());
            return Err(Error::Mismatch(format!("{given} bins are not one each for {wanted}")));
        }
        if let Some(index) = bins.iter().position(|bin| bin.is_some_and(|b| b as usize >= buckets))
        {
            return Err(Error::OutOfRange { index, range: format!("[0, {buckets})") });
        }
        let axes = vec![features, buckets];
        let format = self.sums_format(axes, &self.format.encoding, numbers.len())?;
        let mut meter = Meter::new(progress);
        let part = meter.part(if cumulative { 95 } else { 100 });
        let mut sums = self.evaluator.bucket_sums(numbers, bins, [features, buckets], part)?;
        if cumulative {
            let histograms: Vec<_> = sums.chunks(buckets.max(1)).collect();
            sums = self.evaluator.running_sums(&histograms, meter)?;
        }
        Ok(self.computed(format, 0, sums))
    }

    /// The rows at these positions in row-major order, given the shape `axes` before the columns.
    pub fn take(&self, positions: &[usize], axes: &[usize]) -> Result<Self> {
        let numbers = self.unpacked()?;
        let format = self.format.with_axes(axes.to_vec())?;
        if format.count() != positions.len() {
            let given = positions.len();
            return Err(Error::Mismatch(format!("{given} rows cannot have the shape {axes:?}")));
        }
        let take = |(index, &position): (usize, &usize)| {
            let beyond = || Error::OutOfRange { index, range: format!("[0, {})", numbers.len()) };
            numbers.get(position).cloned().ok_or_else(beyond)
        };
        let taken = positions.iter().enumerate().map(take).collect::<Result<_>>()?;
        Ok(self.computed(format, self.population.max(numbers.len()), taken))
    }

    /// The key that it is encrypted under.
    pub fn key(&self) -> &PublicKey {
        self.evaluator.key()
    }

    /// The length of each dimension. If it has columns, they are the last.
    pub fn shape(&self) -> Vec<usize> {
        self.format.axes.iter().copied().chain(self.format.columns).collect()
    }

    /// How many values share a row, or `None` if rows are lone values.
    pub fn columns(&self) -> Option<usize> {
        self.format.columns
    }

    /// The largest magnitude that a value can have, by the declared limits and the shapes.
    pub fn bound(&self) -> f64 {
        self.format.encoding.value(&self.format.encoding.limit)
    }

    /// The step that values are multiples of, or `None` for integers.
    pub fn precision(&self) -> Option<f64> {
        self.format.encoding.scale.map(|_| self.format.encoding.value(&1.into()))
    }

    fn add_signed(&self, other: &Self, is_negative: bool, progress: Progress) -> Result<Self> {
        if self.key() != other.key() {
            return Err(Error::WrongKey("the rows were encrypted under different keys".into()));
        }
        let numbers = [self.unpacked()?, other.unpacked()?];
        if (&self.format.axes, self.columns()) != (&other.format.axes, other.columns()) {
            let (ours, theirs) = (&self.format, &other.format);
            return Err(Error::Mismatch(format!("the shapes differ: {ours}, and {theirs}")));
        }
        let (encoding, shifts) = self.format.encoding.plus(&other.format.encoding);
        let format = self.format.with_encoding(encoding)?;
        let factors = shifts.map(|shift| Integer::from(1) << shift);
        let term = |row: usize, k: usize| Term {
            base: &numbers[k][row],
            exponent: factors[k].as_limbs(),
            is_negative: is_negative && k == 1,
        };
        let population = self.population.max(other.population);
        self.derive(format, population, repeat_n(2, numbers[0].len()), term, progress)
    }

    /// The format of sums of `len` terms each.
    fn sums_format(&self, axes: Vec<usize>, term: &Encoding, len: usize) -> Result<Format> {
        Format::new(self.key(), axes, self.columns(), term.summed(len.max(self.population)))
    }

    fn derive<'a>(
        &self,
        format: Format,
        population: usize,
        lengths: impl Iterator<Item = usize>,
        term: impl Fn(usize, usize) -> Term<'a> + Sync,
        progress: Progress,
    ) -> Result<Self> {
        let numbers = self.evaluator.weighted_sums(lengths, term, Meter::new(progress))?;
        Ok(self.computed(format, population, numbers))
    }

    fn computed(&self, format: Format, population: usize, numbers: Vec<Number>) -> Self {
        let evaluator = self.evaluator.clone();
        Self { evaluator, format, state: State::Computed, population, numbers }
    }

    /// The rows, if they lie along one dimension.
    fn samples(&self) -> Result<&[Number]> {
        match self.format.axes[..] {
            [_] => self.unpacked(),
            _ => Err(Error::Mismatch(format!(
                "this takes rows along one dimension, and these are {}",
                self.format
            ))),
        }
    }

    fn unpacked(&self) -> Result<&[Number]> {
        match self.state {
            State::Masked | State::Computed => Ok(&self.numbers),
            State::Packed => Err(Error::Mismatch(
                "these rows were packed to be sent, and can only be decrypted or blinded: \
                 to go on computing, have their sender rerandomize them first"
                    .into(),
            )),
        }
    }
}

impl fmt::Debug for EncryptedRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "EncryptedRows({}, within ±{:e})", self.format, self.bound())
    }
}

const INSEPARABLE: &str = "a row's columns share one ciphertext";
