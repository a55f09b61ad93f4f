//! The calls to the service.

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use paillierd_client::{self as client, Hint, Options};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyList};

use crate::error::OrRaise;
use crate::int::{from_list, to_python};
use crate::model::Model;
use crate::rows::Rows;
use crate::runtime::{ProcessLocal, wait, wait_and_watch};
use crate::sums::{Aggregation, ApprovedSum};
use crate::vector::{PublicKey, Vector, to_elements};

#[pyclass(frozen, module = "paillierd._native")]
pub struct Client(ProcessLocal<client::Client>);

/// The fields of `paillierd.Tls`.
#[derive(FromPyObject)]
struct Tls {
    ca: PathBuf,
    cert: PathBuf,
    key: PathBuf,
    server_name: Option<String>,
}

#[pymethods]
impl Client {
    #[new]
    fn new(
        py: Python<'_>,
        endpoint: &str,
        tls: Option<Tls>,
        timeout: Option<f64>,
        connect_for: Option<f64>,
        retry_for: Option<f64>,
    ) -> PyResult<Self> {
        let duration = |name: &str, seconds: Option<f64>| {
            let invalid = |_| client::Error::Config(format!("{name} must be a number of seconds"));
            seconds.map(Duration::try_from_secs_f64).transpose().map_err(invalid).or_raise(py)
        };
        let mut options = Options::default();
        options.timeout = duration("timeout", timeout)?;
        options.connect_for = duration("connect_for", connect_for)?.unwrap_or(options.connect_for);
        options.retry_for = duration("retry_for", retry_for)?.unwrap_or(options.retry_for);
        if let Some(Tls { ca, cert, key, server_name }) = tls {
            let tls = client::Tls::from_files(&ca, &cert, &key).or_raise(py)?;
            options.tls = Some(server_name.into_iter().fold(tls, client::Tls::with_server_name));
        }
        Ok(Self(ProcessLocal::new(wait(py, client::Client::connect(endpoint, options))?)))
    }

    fn is_inherited(&self) -> bool {
        self.0.is_inherited()
    }

    fn keys(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        Ok(wait(py, self.0.keys())?.into_iter().map(|key| key.name).collect())
    }

    fn key(&self, py: Python<'_>, name: &str) -> PyResult<Key> {
        Ok(Key(ProcessLocal::new(wait(py, self.0.key(name))?)))
    }
}

#[pyclass(frozen, module = "paillierd._native")]
pub struct Key(ProcessLocal<client::Key>);

#[pymethods]
impl Key {
    #[staticmethod]
    fn split(py: Python<'_>, clients: Vec<Py<Client>>, name: &str) -> PyResult<Self> {
        let clients: Vec<_> = clients.iter().map(|client| (*client.get().0).clone()).collect();
        Ok(Self(ProcessLocal::new(wait(py, client::SplitKey::connect(&clients, name))?.into())))
    }

    fn suspects(&self) -> Vec<u32> {
        self.0.suspects()
    }

    fn is_inherited(&self) -> bool {
        self.0.is_inherited()
    }

    fn public(&self) -> PublicKey {
        PublicKey(self.0.public().clone())
    }

    /// `None` learns the hint.
    fn with_hint(&self, bits: Option<u32>) -> Self {
        Self(ProcessLocal::new(self.0.with_hint(bits.map_or(Hint::Learn, Hint::Bits))))
    }

    fn with_sharing(&self, sharing: bool) -> Self {
        Self(ProcessLocal::new(self.0.with_sharing(sharing)))
    }

    /// Hands the residues to `take`, in order, a list at a time.
    fn decrypt(&self, ciphertexts: &Bound<'_, PyList>, take: &Bound<'_, PyAny>) -> PyResult<()> {
        let py = ciphertexts.py();
        let mut decryption = self.0.decrypt_iter(from_list(ciphertexts)?);
        while let Some(residues) = wait(py, decryption.next())? {
            let residues = residues.iter().map(|residue| to_python(py, residue));
            take.call1((residues.collect::<PyResult<Vec<_>>>()?,))?;
        }
        Ok(())
    }

    fn decrypt_rows<'py>(&self, py: Python<'py>, rows: &Rows) -> PyResult<Bound<'py, PyByteArray>> {
        Ok(to_elements(py, wait(py, self.0.decrypt_rows(&rows.0))?))
    }

    /// Gives each one's `float64` or `int64` elements, and tells `progress` the ciphertexts done
    /// and in all.
    fn decrypt_vectors<'py>(
        &self,
        vectors: Vec<Py<Vector>>,
        progress: &Bound<'py, PyAny>,
    ) -> PyResult<Vec<Bound<'py, PyByteArray>>> {
        let vectors: Vec<_> = vectors.iter().map(|vector| &vector.get().0).collect();
        let latest = LatestProgress::default();
        let values =
            latest.wait_for(self.0.decrypt_vectors(&vectors, latest.writer()), progress)?;
        Ok(values.into_iter().map(|values| to_elements(progress.py(), values)).collect())
    }

    /// Likewise, for each layer of each model.
    fn decrypt_models<'py>(
        &self,
        models: Vec<Py<Model>>,
        progress: &Bound<'py, PyAny>,
    ) -> PyResult<Vec<Vec<Bound<'py, PyByteArray>>>> {
        let models: Vec<_> = models.iter().map(|model| &model.get().0).collect();
        let latest = LatestProgress::default();
        let models = latest.wait_for(self.0.decrypt_models(&models, latest.writer()), progress)?;
        let elements = |layer: client::Layer| to_elements(progress.py(), layer.values);
        Ok(models.into_iter().map(|layers| layers.into_iter().map(elements).collect()).collect())
    }

    fn open_round(&self, py: Python<'_>) -> PyResult<String> {
        Ok(wait(py, self.0.open_round())?.to_string())
    }

    fn aggregate(&self, py: Python<'_>, round: &str, context: &[u8]) -> PyResult<Aggregation> {
        wait(py, self.0.aggregate(&round.parse().or_raise(py)?, context)).map(Aggregation::new)
    }

    fn decrypt_sum<'py>(
        &self,
        sum: &ApprovedSum,
        progress: &Bound<'py, PyAny>,
    ) -> PyResult<Typed<'py>> {
        let latest = LatestProgress::default();
        let layers = latest.wait_for(self.0.decrypt_sum(&sum.0, latest.writer()), progress)?;
        Ok(typed(progress.py(), layers))
    }

    fn mean<'py>(
        &self,
        sum: &ApprovedSum,
        progress: &Bound<'py, PyAny>,
    ) -> PyResult<(Typed<'py>, f64)> {
        let latest = LatestProgress::default();
        let (layers, weight) = latest.wait_for(self.0.mean(&sum.0, latest.writer()), progress)?;
        Ok((typed(progress.py(), layers), weight))
    }
}

/// For each layer, whether its elements are `float64`, and the elements.
type Typed<'py> = Vec<(bool, Bound<'py, PyByteArray>)>;

fn typed(py: Python<'_>, layers: Vec<client::Layer>) -> Typed<'_> {
    let values = layers.into_iter().map(|layer| layer.values);
    values.map(|it| (matches!(it, client::Values::Floats(_)), to_elements(py, it))).collect()
}

/// Carries a call's latest progress out of the runtime, to where Python may run.
#[derive(Default)]
struct LatestProgress(Mutex<Option<(usize, usize)>>);

impl LatestProgress {
    fn writer(&self) -> impl FnMut(usize, usize) {
        |done, total| _ = self.swap(Some((done, total)))
    }

    fn wait_for<T: Send>(
        &self,
        call: impl Future<Output = client::Result<T>> + Send,
        progress: &Bound<'_, PyAny>,
    ) -> PyResult<T> {
        let report = || self.swap(None).map_or(Ok(()), |counts| progress.call1(counts).map(drop));
        let result = wait_and_watch(progress.py(), call, report)?;
        report().map(|()| result)
    }

    fn swap(&self, latest: Option<(usize, usize)>) -> Option<(usize, usize)> {
        self.0.lock().map_or(None, |mut counts| std::mem::replace(&mut *counts, latest))
    }
}
