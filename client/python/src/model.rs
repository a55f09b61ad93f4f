//! Encrypted models.

use paillierd_client::{EncryptedModel, Layer};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::error::OrRaise;
use crate::progress::compute;
use crate::vector::{Layout, PublicKey, from_elements};

#[pyclass(frozen, module = "paillierd._native")]
pub struct Model(pub EncryptedModel);

#[pymethods]
impl Model {
    /// Takes each layer's name, layout, shape and elements, and also says how many it clipped.
    #[staticmethod]
    fn encrypt(
        key: &PublicKey,
        layers: &Bound<'_, PyAny>,
        clip: bool,
        progress: Py<PyAny>,
    ) -> PyResult<(Self, usize)> {
        let (py, mut layers) = (layers.py(), read_layers(layers)?);
        compute(py, Some(progress), |watch| {
            let clipped = if clip { layers.iter_mut().map(Layer::clip).sum() } else { 0 };
            Ok((Self(EncryptedModel::encrypt_with_progress(&key.0, layers, watch)?), clipped))
        })
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, key: &PublicKey, bytes: &[u8]) -> PyResult<Self> {
        py.detach(|| EncryptedModel::from_bytes(&key.0, bytes)).map(Self).or_raise(py)
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_bytes())
    }

    fn add(&self, py: Python<'_>, other: &Self) -> PyResult<Self> {
        py.detach(|| self.0.add(&other.0)).map(Self).or_raise(py)
    }

    fn multiply(&self, py: Python<'_>, weight: i64) -> PyResult<Self> {
        compute(py, None, |watch| self.0.multiply_with_progress(weight, watch)).map(Self)
    }

    fn layers(&self) -> Vec<(&str, Layout, &[usize])> {
        self.0.layers().map(|(name, layout, shape)| (name, layout.into(), shape)).collect()
    }

    fn weight(&self) -> u64 {
        self.0.weight()
    }

    fn headroom(&self) -> u64 {
        self.0.headroom()
    }
}

/// The layers come one at a time, so that Python need not hold all their elements as well.
pub fn read_layers(layers: &Bound<'_, PyAny>) -> PyResult<Vec<Layer>> {
    let read = |item: PyResult<Bound<'_, PyAny>>| {
        let (name, layout, shape, elements): (_, Layout, _, PyBackedBytes) = item?.extract()?;
        let layout = layout.parse(layers.py())?;
        Ok(Layer { name, layout, shape, values: from_elements(layout, &elements) })
    };
    layers.try_iter()?.map(read).collect()
}
