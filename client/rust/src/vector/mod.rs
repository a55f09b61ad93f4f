//! Arrays encrypted many values to a ciphertext, which add and scale without the private key.

mod arithmetic;
mod bytes;
mod decrypt;
mod layout;

use std::fmt;
use std::ops::ControlFlow;

use rug::Integer;

pub(crate) use self::decrypt::in_list;
pub use self::layout::{Layout, Values};
use crate::parallel::unwatched;
use crate::{Error, PublicKey, Result};

/// An encrypted array of floats or integers.
///
/// It knows its key, shape, layout and headroom, so that a mismatch or an overflow is an error and
/// not a wrong number. Those facts are trusted, not authenticated.
#[derive(Clone, PartialEq)]
pub struct EncryptedVector {
    key: PublicKey,
    layout: Layout,
    shape: Vec<usize>,
    /// The sum of the magnitudes of its addends' weights; at most the layout's addends.
    weight: u64,
    /// In (0, n²), and exactly as many as the shape needs.
    ciphertexts: Vec<Integer>,
}

impl EncryptedVector {
    /// Encrypts an array of the given shape, on every core.
    pub fn encrypt(
        key: &PublicKey,
        layout: Layout,
        shape: &[usize],
        values: &Values,
    ) -> Result<Self> {
        Self::encrypt_with_progress(key, layout, shape, values, unwatched)
    }

    /// Like [`encrypt`](Self::encrypt), and calls `progress(done, total)`, in ciphertexts, on this
    /// thread as it goes. A `Break` ends the work with [`Error::Cancelled`].
    pub fn encrypt_with_progress(
        key: &PublicKey,
        layout: Layout,
        shape: &[usize],
        values: &Values,
        mut progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Self> {
        let given = match values {
            Values::Floats(values) => values.len(),
            Values::Integers(values) => values.len(),
        };
        if elements(shape) != Some(given) {
            return Err(Error::Mismatch(format!("{given} values cannot have the shape {shape:?}")));
        }
        let packs = layout.pack(values, slots(key, layout), &mut progress)?;
        let ciphertexts = key.encrypt_with_progress(&packs, progress)?;
        Ok(Self { key: key.clone(), layout, shape: shape.to_vec(), weight: 1, ciphertexts })
    }

    /// The key that it is encrypted under.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// Its range, precision and number of addends.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The length of each dimension. A lone number has none.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// How many more freshly encrypted vectors can be added to it.
    pub fn headroom(&self) -> u64 {
        self.layout.addends() - self.weight
    }

    /// A vector of `size` values, which takes as many of `ciphertexts` as those need.
    pub(crate) fn flat(
        key: &PublicKey,
        layout: Layout,
        size: usize,
        weight: u64,
        ciphertexts: impl Iterator<Item = Integer>,
    ) -> Self {
        let ciphertexts = ciphertexts.take(size.div_ceil(slots(key, layout))).collect();
        Self { key: key.clone(), layout, shape: vec![size], weight, ciphertexts }
    }

    pub(crate) fn ciphertexts(&self) -> &[Integer] {
        &self.ciphertexts
    }

    pub(crate) fn ciphertext_count(&self) -> usize {
        self.ciphertexts.len()
    }
}

impl fmt::Debug for EncryptedVector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "EncryptedVector({:?}, {}, headroom {})",
            self.shape,
            self.layout,
            self.headroom()
        )
    }
}

/// Values in a full pack. Within bits(n) − 2 bits a pack stays below n/2, and so keeps its sign.
pub(crate) fn slots(key: &PublicKey, layout: Layout) -> usize {
    ((key.bits() - 2) / layout.slot_bits()) as usize
}

/// How many elements a shape has, unless that overflows or it has too many dimensions.
pub(crate) fn elements(shape: &[usize]) -> Option<usize> {
    let count = shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length));
    count.filter(|_| shape.len() <= MAX_DIMENSIONS)
}

/// As in numpy.
const MAX_DIMENSIONS: usize = 64;
