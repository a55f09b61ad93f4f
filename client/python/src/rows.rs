//! Encrypted rows, their plain operands, and blinding. Positions and bins come as arrays' bytes.

use paillierd_client::{self as client, EncryptedRows};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyList};

use crate::error::OrRaise;
use crate::int::{from_list, to_python};
use crate::progress::{compute, convert_all};
use crate::vector::{Layout, PublicKey, from_elements, to_elements};

type Progress = Option<Py<PyAny>>;

#[pyclass(frozen, module = "paillierd._native")]
pub struct Rows(pub EncryptedRows);

#[pymethods]
impl Rows {
    #[staticmethod]
    fn encrypt(
        py: Python<'_>,
        key: &PublicKey,
        layout: Layout,
        shape: Vec<usize>,
        elements: &[u8],
        progress: Progress,
    ) -> PyResult<Self> {
        let layout = layout.parse(py)?;
        Self::compute(py, progress, |watch| {
            EncryptedRows::encrypt(&key.0, layout, &shape, &from_elements(layout, elements), watch)
        })
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, key: &PublicKey, bytes: &[u8]) -> PyResult<Self> {
        Self::compute(py, None, |watch| EncryptedRows::from_bytes(&key.0, bytes, watch))
    }

    fn to_bytes(&self, py: Python<'_>, progress: Progress) -> PyResult<Vec<u8>> {
        compute(py, progress, |watch| self.0.to_bytes(Some(watch)))
    }

    fn add(&self, py: Python<'_>, other: &Self, progress: Progress) -> PyResult<Self> {
        Self::compute(py, progress, |watch| self.0.add(&other.0, watch))
    }

    fn negate(&self, py: Python<'_>) -> PyResult<Self> {
        Self::compute(py, None, |watch| self.0.negate(watch))
    }

    fn add_plain(&self, py: Python<'_>, plain: &Plain, progress: Progress) -> PyResult<Self> {
        Self::compute(py, progress, |watch| self.0.add_plain(&plain.0, watch))
    }

    fn multiply(&self, py: Python<'_>, plain: &Plain, progress: Progress) -> PyResult<Self> {
        Self::compute(py, progress, |watch| self.0.multiply(&plain.0, watch))
    }

    fn weighted_sums(&self, py: Python<'_>, plain: &Plain, progress: Progress) -> PyResult<Self> {
        Self::compute(py, progress, |watch| self.0.weighted_sums(&plain.0, watch))
    }

    fn sum(&self, py: Python<'_>, axis: Option<usize>, progress: Progress) -> PyResult<Self> {
        Self::compute(py, progress, |watch| self.0.sum(axis, watch))
    }

    /// Takes `uint32` bins, of which the largest is in no bucket.
    fn bucket_sums(
        &self,
        py: Python<'_>,
        bins: &[u8],
        shape: [usize; 2],
        cumulative: bool,
        progress: Progress,
    ) -> PyResult<Self> {
        Self::compute(py, progress, |watch| {
            let bins = bins.as_chunks().0.iter().copied().map(u32::from_ne_bytes);
            let bins: Vec<_> = bins.map(|bin| (bin < u32::MAX).then_some(bin)).collect();
            self.0.bucket_sums(&bins, shape, cumulative, watch)
        })
    }

    fn take(&self, py: Python<'_>, positions: &[u8], axes: Vec<usize>) -> PyResult<Self> {
        py.detach(|| self.0.take(&from_positions(positions), &axes)).map(Self).or_raise(py)
    }

    fn rerandomize(&self, py: Python<'_>, progress: Progress) -> PyResult<Self> {
        Self::compute(py, progress, |watch| self.0.rerandomize(watch))
    }

    fn pack(&self, py: Python<'_>, progress: Progress) -> PyResult<Self> {
        Self::compute(py, progress, |watch| self.0.pack(watch))
    }

    fn blind(&self, py: Python<'_>, progress: Progress) -> PyResult<(BlindedRows, Blinding)> {
        let (blinded, blinding) = compute(py, progress, |watch| self.0.blind(Some(watch)))?;
        Ok((BlindedRows(blinded), Blinding(blinding)))
    }

    fn shape(&self) -> Vec<usize> {
        self.0.shape()
    }

    fn columns(&self) -> Option<usize> {
        self.0.columns()
    }

    fn bound(&self) -> f64 {
        self.0.bound()
    }

    fn precision(&self) -> Option<f64> {
        self.0.precision()
    }
}

impl Rows {
    fn compute(
        py: Python<'_>,
        progress: Progress,
        work: impl FnOnce(client::Progress) -> client::Result<EncryptedRows> + Send,
    ) -> PyResult<Self> {
        compute(py, progress, |watch| work(Some(watch))).map(Self)
    }
}

#[pyclass(frozen, module = "paillierd._native")]
pub struct Plain(client::Plain);

#[pymethods]
impl Plain {
    #[staticmethod]
    fn dense(py: Python<'_>, layout: Layout, shape: Vec<usize>, elements: &[u8]) -> PyResult<Self> {
        let layout = layout.parse(py)?;
        let dense = || client::Plain::dense(layout, &shape, &from_elements(layout, elements));
        py.detach(dense).map(Self).or_raise(py)
    }

    #[staticmethod]
    fn sparse(
        py: Python<'_>,
        layout: Layout,
        shape: [usize; 2],
        starts: &[u8],
        columns: &[u8],
        elements: &[u8],
    ) -> PyResult<Self> {
        let layout = layout.parse(py)?;
        let sparse = || {
            let [starts, columns] = [starts, columns].map(from_positions);
            client::Plain::sparse(layout, shape, starts, columns, &from_elements(layout, elements))
        };
        py.detach(sparse).map(Self).or_raise(py)
    }
}

#[pyclass(frozen, module = "paillierd._native")]
pub struct BlindedRows(client::BlindedRows);

#[pymethods]
impl BlindedRows {
    #[staticmethod]
    fn from_bytes(py: Python<'_>, key: &PublicKey, bytes: &[u8]) -> PyResult<Self> {
        py.detach(|| client::BlindedRows::from_bytes(&key.0, bytes)).map(Self).or_raise(py)
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_bytes())
    }

    fn size(&self) -> usize {
        self.0.ciphertexts().len()
    }

    fn ciphertexts<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        convert_all(py, self.0.ciphertexts(), |ciphertext| to_python(py, ciphertext))
    }
}

#[pyclass(frozen, module = "paillierd._native")]
pub struct Blinding(client::Blinding);

#[pymethods]
impl Blinding {
    fn remove<'py>(&self, residues: &Bound<'py, PyList>) -> PyResult<Bound<'py, PyByteArray>> {
        let (py, residues) = (residues.py(), from_list(residues)?);
        Ok(to_elements(py, py.detach(|| self.0.remove(&residues)).or_raise(py)?))
    }
}

/// Reads numpy's `uintp`.
pub fn from_positions(bytes: &[u8]) -> Vec<usize> {
    bytes.as_chunks().0.iter().copied().map(usize::from_ne_bytes).collect()
}
