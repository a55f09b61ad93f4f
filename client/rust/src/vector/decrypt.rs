//! Decrypts vectors through the service, many to a call.

use std::slice;

use rug::Integer;

use super::{EncryptedVector, Values, slots};
use crate::{Error, Key, Result};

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
        Ok(self.decrypt_vectors(&[vector], progress).await.map_err(Error::alone)?.remove(0))
    }

    /// Decrypts a list of vectors in as few calls as their ciphertexts need, and calls
    /// `progress(done, total)` after each. One vector's fault is an [`Error::InList`].
    pub async fn decrypt_vectors(
        &self,
        vectors: &[&EncryptedVector],
        progress: impl FnMut(usize, usize),
    ) -> Result<Vec<Values>> {
        let items: Vec<_> = vectors.iter().map(|&vector| slice::from_ref(vector)).collect();
        Ok(self.decrypt_items("vector", &items, progress).await?.into_iter().flatten().collect())
    }

    /// Decrypts a list of things of one `kind`, each of which is some vectors end to end.
    pub(crate) async fn decrypt_items(
        &self,
        kind: &str,
        items: &[&[EncryptedVector]],
        mut progress: impl FnMut(usize, usize),
    ) -> Result<Vec<Vec<Values>>> {
        let is_foreign = |vector: &EncryptedVector| vector.key != *self.public();
        if let Some(position) = items.iter().position(|item| item.iter().any(is_foreign)) {
            let why = format!("the {kind} is not under {:?}", self.name());
            return Err(in_list(position, Error::WrongKey(why)));
        }
        let no_values = |vector: &EncryptedVector| vector.layout.no_values();
        let mut values: Vec<Vec<_>> =
            items.iter().map(|item| item.iter().map(no_values).collect()).collect();
        let places: Vec<_> = places(items).collect();
        let ciphertext = |place: &Place| &items[place.item][place.vector].ciphertexts[place.index];
        let is_long = |item: usize| count(items[item]) >= LONG_ITEM;
        let is_long: Vec<_> = (0..items.len()).map(is_long).collect();

        let mut done = 0;
        for run in places.chunk_by(|a, b| a.item == b.item || !(is_long[a.item] || is_long[b.item]))
        {
            let locate = |error| match error {
                Error::InvalidCiphertext { index } => {
                    let Place { item, vector, index } = run[index];
                    let index = count(&items[item][..vector]) + index;
                    in_list(item, Error::InvalidCiphertext { index })
                }
                other => other,
            };
            let ciphertexts: Vec<_> = run.iter().map(ciphertext).collect();
            let mut decryption = self.for_vectors().decrypt_iter(ciphertexts);
            while let Some(residues) = decryption.next().await.map_err(locate)? {
                for (residue, &Place { item, vector, index }) in
                    residues.iter().zip(&places[done..])
                {
                    let unpacked =
                        items[item][vector].unpack(index, residue, &mut values[item][vector]);
                    unpacked.map_err(|cause| in_list(item, cause))?;
                }
                done += residues.len();
                progress(done, places.len());
            }
        }
        Ok(values)
    }
}

impl EncryptedVector {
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
}

/// Where a ciphertext lies in a list.
#[derive(Clone, Copy)]
struct Place {
    item: usize,
    vector: usize,
    index: usize,
}

fn places(items: &[&[EncryptedVector]]) -> impl Iterator<Item = Place> {
    items.iter().enumerate().flat_map(|(item, vectors)| {
        vectors.iter().map(EncryptedVector::ciphertext_count).enumerate().flat_map(
            move |(vector, count)| (0..count).map(move |index| Place { item, vector, index }),
        )
    })
}

fn count(vectors: &[EncryptedVector]) -> usize {
    vectors.iter().map(EncryptedVector::ciphertext_count).sum()
}

pub(crate) fn in_list(position: usize, cause: Error) -> Error {
    Error::InList { position, cause: cause.into() }
}

/// In ciphertexts. An item this long has calls of its own, which are then the same for every node
/// that decrypts it, whatever else is in its list. So the service's cache can serve them.
const LONG_ITEM: usize = 256;
