//! Contributors, their contributions, and the sums of those.

use std::path::PathBuf;
use std::sync::Mutex;

use paillierd_client::{self as client, Layer, Update};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::error::{OrRaise, left_out};
use crate::model::read_layers;
use crate::progress::compute;
use crate::runtime::{ProcessLocal, wait};
use crate::vector::{Layout, PublicKey};

#[pyclass(frozen, module = "paillierd._native")]
pub struct Contributor(client::Contributor);

/// The arguments of `Contributor.contribute` that say how its arrays are to be added.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    is_array: bool,
    weight: f64,
    max_weight: f64,
    context: Vec<u8>,
    unweighted: Vec<String>,
    clip: bool,
}

#[pymethods]
impl Contributor {
    #[staticmethod]
    fn generate(py: Python<'_>) -> PyResult<Self> {
        client::Contributor::generate().map(Self).or_raise(py)
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| client::Contributor::load(path)).map(Self).or_raise(py)
    }

    fn save(&self, py: Python<'_>, path: PathBuf, name: &str) -> PyResult<()> {
        py.detach(|| self.0.save(path, name)).or_raise(py)
    }

    fn signer(&self) -> [u8; 32] {
        self.0.signer()
    }

    fn roster_line(&self, py: Python<'_>, name: &str) -> PyResult<String> {
        self.0.roster_line(name).or_raise(py)
    }

    /// Takes the layers as `Model.encrypt` does.
    fn contribute(
        &self,
        key: &PublicKey,
        round: &str,
        layers: &Bound<'_, PyAny>,
        options: Options,
        progress: Py<PyAny>,
    ) -> PyResult<Contribution> {
        let py = layers.py();
        let (round, mut layers) = (round.parse().or_raise(py)?, read_layers(layers)?);
        let Options { is_array, weight, max_weight, context, unweighted, clip } = options;
        compute(py, Some(progress), |watch| {
            layers.iter_mut().filter(|_| clip).for_each(|layer| _ = layer.clip());
            let update = match layers.pop_if(|_| is_array) {
                Some(Layer { layout, shape, values, .. }) => Update::array(layout, &shape, values),
                None => Update::model(layers),
            };
            let update = update.with_weight(weight, max_weight).with_unweighted(unweighted);
            self.0.contribute(&key.0, &round, update.with_context(&context).with_progress(watch))
        })
        .map(Contribution)
    }
}

#[pyclass(frozen, module = "paillierd._native")]
pub struct Contribution(client::Contribution);

#[pymethods]
impl Contribution {
    #[staticmethod]
    fn from_bytes(py: Python<'_>, key: &PublicKey, bytes: &[u8]) -> PyResult<Self> {
        py.detach(|| client::Contribution::from_bytes(&key.0, bytes)).map(Self).or_raise(py)
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_bytes())
    }

    fn signer(&self) -> [u8; 32] {
        self.0.signer()
    }
}

/// It lives within one call of `Key.sum`, which approves it last.
#[pyclass(frozen, module = "paillierd._native")]
pub struct Aggregation(ProcessLocal<Mutex<Option<client::Aggregation>>>);

#[pymethods]
impl Aggregation {
    fn add(&self, py: Python<'_>, contribution: &Contribution) -> PyResult<()> {
        py.detach(|| self.with(|it| it.as_mut().map(|it| it.add(&contribution.0))))?.or_raise(py)
    }

    fn add_bytes(&self, py: Python<'_>, bytes: &[u8]) -> PyResult<()> {
        py.detach(|| self.with(|it| it.as_mut().map(|it| it.add_bytes(bytes))))?.or_raise(py)
    }

    fn approve(&self, py: Python<'_>) -> PyResult<ApprovedSum> {
        wait(py, self.with(Option::take)?.approve()).map(ApprovedSum)
    }
}

impl Aggregation {
    pub fn new(aggregation: client::Aggregation) -> Self {
        Self(ProcessLocal::new(Mutex::new(Some(aggregation))))
    }

    fn with<T>(
        &self,
        work: impl FnOnce(&mut Option<client::Aggregation>) -> Option<T>,
    ) -> PyResult<T> {
        let result = self.0.lock().ok().and_then(|mut aggregation| work(&mut aggregation));
        result.ok_or_else(|| PyRuntimeError::new_err("this sum is over"))
    }
}

#[pyclass(frozen, module = "paillierd._native")]
pub struct ApprovedSum(pub client::ApprovedSum);

#[pymethods]
impl ApprovedSum {
    #[staticmethod]
    fn from_bytes(py: Python<'_>, key: &PublicKey, bytes: &[u8]) -> PyResult<Self> {
        py.detach(|| client::ApprovedSum::from_bytes(&key.0, bytes)).map(Self).or_raise(py)
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_bytes())
    }

    fn contributors(&self) -> Vec<(usize, [u8; 32], &str, Option<&str>)> {
        let members = self.0.contributors().iter();
        members.map(|it| (it.position, it.signer, &it.name[..], it.group.as_deref())).collect()
    }

    fn left_out<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        left_out(py, self.0.left_out())
    }

    fn layers(&self) -> Vec<(&str, Layout, &[usize])> {
        self.0.layers().map(|(name, layout, shape)| (name, layout.into(), shape)).collect()
    }

    fn is_array(&self) -> bool {
        self.0.is_array()
    }
}
