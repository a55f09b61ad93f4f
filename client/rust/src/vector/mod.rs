//! Arrays encrypted many values to a ciphertext, which add and scale without the private key.

mod bytes;
mod layout;

use std::ops::{ControlFlow, Range};
use std::{fmt, slice};

use rug::Integer;

pub use self::layout::{Layout, Values};
use crate::parallel::{self, unwatched};
use crate::{Error, Key, PublicKey, Result};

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
        progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Self> {
        let given = match values {
            Values::Floats(values) => values.len(),
            Values::Integers(values) => values.len(),
        };
        if elements(shape) != Some(given) {
            return Err(Error::Mismatch(format!("{given} values cannot have the shape {shape:?}")));
        }
        let packs = layout.pack(values, slots(key, layout))?;
        let ciphertexts = key.encrypt_with_progress(&packs, progress)?;
        Ok(Self { key: key.clone(), layout, shape: shape.to_vec(), weight: 1, ciphertexts })
    }

    /// The elementwise sum of two vectors with one key, layout and shape.
    pub fn add(&self, other: &Self) -> Result<Self> {
        if self.key != other.key {
            return Err(Error::WrongKey("the vectors were encrypted under different keys".into()));
        }
        if self.layout != other.layout {
            let (ours, theirs) = (self.layout, other.layout);
            return Err(Error::Mismatch(format!("the layouts differ: {ours}, and {theirs}")));
        }
        if self.shape != other.shape {
            let (ours, theirs) = (&self.shape, &other.shape);
            return Err(Error::Mismatch(format!("the shapes differ: {ours:?} and {theirs:?}")));
        }
        self.derive(u128::from(self.weight) + u128::from(other.weight), unwatched, |part| {
            Ok(part
                .map(|i| self.key.multiply(&self.ciphertexts[i], &other.ciphertexts[i]))
                .collect())
        })
    }

    /// Every element times `weight`. The result counts as |weight| times as many addends.
    pub fn multiply(&self, weight: i64) -> Result<Self> {
        self.multiply_with_progress(weight, unwatched)
    }

    /// Like [`multiply`](Self::multiply), with the `progress` of
    /// [`encrypt_with_progress`](Self::encrypt_with_progress).
    pub fn multiply_with_progress(
        &self,
        weight: i64,
        progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Self> {
        let (lanes, magnitude) =
            (self.key.masks().lanes_for(self.ciphertexts.len())?, weight.unsigned_abs());
        let signed = |index: usize| match self.ciphertexts[index].clone() {
            c if weight >= 0 => Ok(c),
            c => c.invert(self.key.n_squared()).or(Err(Error::InvalidCiphertext { index })),
        };
        self.derive(u128::from(self.weight) * u128::from(magnitude), progress, |part| {
            Ok(lanes.weigh(&part.map(signed).collect::<Result<Vec<_>>>()?, magnitude))
        })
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

    pub(crate) fn ciphertext_count(&self) -> usize {
        self.ciphertexts.len()
    }

    /// Appends the elements in the residue of ciphertext `index`.
    fn unpack(&self, index: usize, residue: &Integer, values: &mut Values) -> Result<()> {
        let (slots, count) = (slots(&self.key, self.layout), self.shape.iter().product::<usize>());
        let filled = slots.min(count - index * slots);
        let Some(slots) = self.layout.unpack(self.key.signed(residue), filled, self.weight) else {
            let why = "was damaged, or holds more addends than the vector says";
            return Err(Error::InvalidVector(format!("ciphertext {index} {why}")));
        };
        self.layout.extend(values, slots);
        Ok(())
    }

    fn derive(
        &self,
        needed: u128,
        progress: impl FnMut(usize, usize) -> ControlFlow<()>,
        compute: impl Fn(Range<usize>) -> Result<Vec<Integer>> + Sync,
    ) -> Result<Self> {
        let allowed = self.layout.addends();
        let weight = u64::try_from(needed).ok().filter(|&weight| weight <= allowed);
        let weight = weight.ok_or(Error::NoHeadroom { needed, allowed })?;
        let ciphertexts = parallel::map(self.ciphertexts.len(), JOB_LEN, compute, progress)?;
        // Only factors of n can multiply to zero.
        if let Some(index) = ciphertexts.iter().position(|c| *c == 0) {
            return Err(Error::InvalidCiphertext { index });
        }
        Ok(Self { key: self.key.clone(), shape: self.shape.clone(), weight, ciphertexts, ..*self })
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

impl Key {
    /// Decrypts a vector through the service. The values are in row-major order.
    pub async fn decrypt_vector(&self, vector: &EncryptedVector) -> Result<Values> {
        self.decrypt_vector_with_progress(vector, |_, _| {}).await
    }

    /// Like [`decrypt_vector`](Self::decrypt_vector), and calls `progress(done, total)`, in
    /// ciphertexts, after each chunk.
    pub async fn decrypt_vector_with_progress(
        &self,
        vector: &EncryptedVector,
        progress: impl FnMut(usize, usize),
    ) -> Result<Values> {
        if vector.key != *self.public() {
            return Err(Error::WrongKey(format!("the vector is not under {:?}", self.name())));
        }
        Ok(self.decrypt_vectors(slice::from_ref(vector), progress).await?.remove(0))
    }

    /// Decrypts vectors that are under this key, end to end in one operation.
    pub(crate) async fn decrypt_vectors(
        &self,
        vectors: &[EncryptedVector],
        mut progress: impl FnMut(usize, usize),
    ) -> Result<Vec<Values>> {
        let ciphertexts: Vec<_> = vectors.iter().flat_map(|vector| &vector.ciphertexts).collect();
        let total = ciphertexts.len();
        let mut decryption = self.for_vectors().decrypt_iter(ciphertexts);
        let mut values: Vec<_> = vectors.iter().map(|vector| vector.layout.no_values()).collect();
        let (mut at, mut index, mut done) = (0, 0, 0);
        while let Some(residues) = decryption.next().await? {
            done += residues.len();
            for residue in residues {
                while index == vectors[at].ciphertexts.len() {
                    (at, index) = (at + 1, 0);
                }
                vectors[at].unpack(index, &residue, &mut values[at])?;
                index += 1;
            }
            progress(done, total);
        }
        Ok(values)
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

/// The ciphertexts that a core takes at once.
const JOB_LEN: usize = 64;

/// As in numpy.
const MAX_DIMENSIONS: usize = 64;
