//! Other libraries' ciphertexts on our lanes. Their adapters see to shapes and encodings.

use std::iter::repeat_n;

use paillierd_client::Result;
use paillierd_client::internal::{Evaluator, Meter, Number, Term, once};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::PyList;
use rug::Integer;

use crate::int::{Int, from_list, to_python};
use crate::progress::{compute, convert_all};
use crate::rows::from_positions;
use crate::vector::PublicKey;

#[pyclass(frozen, module = "paillierd._native")]
pub struct Ciphertexts {
    evaluator: Evaluator,
    numbers: Vec<Number>,
}

#[pymethods]
impl Ciphertexts {
    #[new]
    fn new(key: &PublicKey, ciphertexts: &Bound<'_, PyList>) -> PyResult<Self> {
        let (py, all) = (ciphertexts.py(), from_list(ciphertexts)?);
        compute(py, None, |watch| {
            let evaluator = Evaluator::new(&key.0)?;
            let numbers =
                evaluator.enter(all.len(), |i| all[i].clone(), Meter::new(Some(watch)))?;
            Ok(Self { evaluator, numbers })
        })
    }

    fn integers<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let leave = |meter: Meter| self.evaluator.leave(&self.numbers, meter);
        let integers = compute(py, None, |watch| leave(Meter::new(Some(watch))))?;
        convert_all(py, integers, |integer| to_python(py, &integer))
    }

    /// Each ciphertext times a constant mod n².
    fn times(&self, py: Python<'_>, factor: Int) -> PyResult<Self> {
        self.derive(py, |mut meter| {
            let factor = self.evaluator.enter(1, |_| factor.0.clone(), meter.part(0))?;
            let term = |i: usize, k: usize| once([&self.numbers[i], &factor[0]][k]);
            self.evaluator.weighted_sums(repeat_n(2, self.numbers.len()), term, meter)
        })
    }

    /// Sum i has the ciphertexts at `positions[starts[i]:starts[i + 1]]`, with those weights or 1.
    fn sums(
        &self,
        py: Python<'_>,
        starts: &[u8],
        positions: &[u8],
        weights: Option<Bound<'_, PyList>>,
    ) -> PyResult<Self> {
        let [starts, positions] = [starts, positions].map(from_positions);
        let weights = weights.as_ref().map(from_list).transpose()?;
        if !starts.is_sorted()
            || starts.last() != Some(&positions.len())
            || weights.as_ref().is_some_and(|weights| weights.len() != positions.len())
            || positions.iter().any(|&position| position >= self.numbers.len())
        {
            return Err(PyIndexError::new_err(
                "a position or a shape does not fit the ciphertexts",
            ));
        }
        let term = |sum: usize, k: usize| {
            let base = &self.numbers[positions[starts[sum] + k]];
            let weight = weights.as_ref().map(|weights| &weights[starts[sum] + k]);
            weight.map_or(once(base), |weight| Term {
                base,
                exponent: weight.as_limbs(),
                is_negative: *weight < 0,
            })
        };
        let lengths = starts.windows(2).map(|ends| ends[1] - ends[0]);
        self.derive(py, |meter| self.evaluator.weighted_sums(lengths, term, meter))
    }

    /// Within each run of `length`, the sum up to each ciphertext.
    fn running_sums(&self, py: Python<'_>, length: usize) -> PyResult<Self> {
        self.derive(py, |meter| self.evaluator.running_sums(&self.runs(length), meter))
    }

    /// Packs each run of `length` plaintexts `shift` bits apart, with the last in the lowest bits.
    fn pack(&self, py: Python<'_>, length: usize, shift: u32) -> PyResult<Self> {
        self.derive(py, |meter| self.evaluator.pack(&self.runs(length), shift, meter))
    }

    fn rerandomize(&self, py: Python<'_>) -> PyResult<Self> {
        self.derive(py, |meter| {
            self.evaluator.rerandomize(&self.numbers, |_| Integer::new(), meter)
        })
    }
}

impl Ciphertexts {
    fn derive(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Meter) -> Result<Vec<Number>> + Send,
    ) -> PyResult<Self> {
        let numbers = compute(py, None, |watch| work(Meter::new(Some(watch))))?;
        Ok(Self { evaluator: self.evaluator.clone(), numbers })
    }

    fn runs(&self, length: usize) -> Vec<&[Number]> {
        self.numbers.chunks(length.max(1)).collect()
    }
}
