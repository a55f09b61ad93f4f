//! What needs no connection: public keys, layouts and encrypted vectors.

use paillierd_client::{self as client, EncryptedVector, Values};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyList};

use crate::error::OrRaise;
use crate::int::{Int, from_list, to_python};
use crate::progress::{compute, convert_all};

#[pyclass(frozen, module = "paillierd._native")]
pub struct PublicKey(pub client::PublicKey);

#[pymethods]
impl PublicKey {
    #[new]
    fn new(py: Python<'_>, n: Int, g: Option<Int>) -> PyResult<Self> {
        client::PublicKey::new(n.0, g.map(|g| g.0), None).map(Self).or_raise(py)
    }

    #[staticmethod]
    fn from_json(py: Python<'_>, file: &[u8]) -> PyResult<Self> {
        client::PublicKey::from_json_bytes(file).map(Self).or_raise(py)
    }

    fn to_json(&self) -> String {
        self.0.to_json()
    }

    fn n<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_python(py, self.0.n())
    }

    fn g<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_python(py, self.0.g())
    }

    fn sums_of(&self) -> Option<u32> {
        self.0.sums_of()
    }

    fn equals(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    fn fingerprint(&self) -> [u8; 32] {
        self.0.fingerprint()
    }

    /// The product mod n², which takes Python's own integers ten times as long.
    fn multiply<'py>(&self, py: Python<'py>, a: Int, b: Int) -> PyResult<Bound<'py, PyAny>> {
        to_python(py, &(a.0 * b.0 % self.0.n_squared()))
    }

    /// Takes `float64` or `int64` elements, and tells `progress` the ciphertexts done and in all.
    fn encrypt(
        &self,
        py: Python<'_>,
        layout: Layout,
        shape: Vec<usize>,
        elements: &[u8],
        progress: Py<PyAny>,
    ) -> PyResult<Vector> {
        let layout = layout.parse(py)?;
        let vector = compute(py, Some(progress), |watch| {
            let values = from_elements(layout, elements);
            EncryptedVector::encrypt_with_progress(&self.0, layout, &shape, &values, watch)
        });
        vector.map(Vector)
    }

    fn raw_encrypt<'py>(
        &self,
        plaintexts: &Bound<'py, PyList>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let (py, plaintexts) = (plaintexts.py(), from_list(plaintexts)?);
        let ciphertexts =
            compute(py, progress, |watch| self.0.encrypt_with_progress(&plaintexts, watch))?;
        convert_all(py, ciphertexts, |ciphertext| to_python(py, &ciphertext))
    }
}

#[pyclass(frozen, module = "paillierd._native")]
pub struct Vector(pub EncryptedVector);

#[pymethods]
impl Vector {
    #[staticmethod]
    fn from_bytes(py: Python<'_>, key: &PublicKey, bytes: &[u8]) -> PyResult<Self> {
        py.detach(|| EncryptedVector::from_bytes(&key.0, bytes)).map(Self).or_raise(py)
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

    fn layout(&self) -> Layout {
        self.0.layout().into()
    }

    fn shape(&self) -> &[usize] {
        self.0.shape()
    }

    fn headroom(&self) -> u64 {
        self.0.headroom()
    }
}

/// Reads `float64` or `int64` elements, as the layout says.
pub fn from_elements(layout: client::Layout, elements: &[u8]) -> Values {
    let elements = elements.as_chunks().0.iter().copied();
    match layout.precision() {
        Some(_) => Values::Floats(elements.map(f64::from_ne_bytes).collect()),
        None => Values::Integers(elements.map(i64::from_ne_bytes).collect()),
    }
}

pub fn to_elements(py: Python<'_>, values: Values) -> Bound<'_, PyByteArray> {
    let elements: Vec<_> = match values {
        Values::Floats(values) => values.into_iter().map(f64::to_ne_bytes).collect(),
        Values::Integers(values) => values.into_iter().map(i64::to_ne_bytes).collect(),
    };
    PyByteArray::new(py, elements.as_flattened())
}

/// Refuses an impossible layout, and gives the step that floats are rounded to.
#[pyfunction]
pub fn check_layout(py: Python<'_>, layout: Layout) -> PyResult<Option<f64>> {
    Ok(layout.parse(py)?.precision())
}

/// The fields of `paillierd.Layout`: read from its attributes, and written as a `dict`.
#[derive(FromPyObject, IntoPyObject)]
pub struct Layout {
    bound: Limit,
    precision: Option<f64>,
    addends: u64,
}

#[derive(FromPyObject, IntoPyObject)]
enum Limit {
    Integer(u64),
    Float(f64),
}

impl From<client::Layout> for Layout {
    fn from(layout: client::Layout) -> Self {
        let bound = layout.integer_bound().map_or(Limit::Float(layout.bound()), Limit::Integer);
        Self { bound, precision: layout.precision(), addends: layout.addends() }
    }
}

impl Layout {
    pub fn parse(self, py: Python<'_>) -> PyResult<client::Layout> {
        let Self { bound, precision, addends } = self;
        match (bound, precision) {
            (Limit::Integer(bound), None) => client::Layout::integers(bound, addends),
            (Limit::Integer(bound), Some(step)) => {
                client::Layout::floats(bound as f64, step, addends)
            }
            (Limit::Float(bound), Some(step)) => client::Layout::floats(bound, step, addends),
            (Limit::Float(_), None) => Err(client::Error::InvalidLayout(
                "floats need a precision, and integers a whole, positive bound below 2^63".into(),
            )),
        }
        .or_raise(py)
    }
}
