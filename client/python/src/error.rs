//! Raises the client's errors as the exceptions of `paillierd._errors`.

use paillierd_client::{Error, LeftOut, Result};
use pyo3::prelude::*;

pub trait OrRaise<T> {
    fn or_raise(self, py: Python<'_>) -> PyResult<T>;
}

impl<T> OrRaise<T> for Result<T> {
    fn or_raise(self, py: Python<'_>) -> PyResult<T> {
        self.or_else(|error| Err(PyErr::from_value(exception(py, &error)?)))
    }
}

fn exception<'py>(py: Python<'py>, error: &Error) -> PyResult<Bound<'py, PyAny>> {
    let errors = py.import("paillierd._errors")?;
    let class = match error {
        Error::InvalidCiphertext { index } => {
            let reason = "is no ciphertext of this key: it must lie in (0, n²), coprime to n";
            return errors.call_method1("InvalidCiphertextError", ((index,), reason));
        }
        Error::OutOfRange { index, range } => {
            let reason = format!("is not a number within {range}");
            return errors.call_method1("OutOfRangeError", ((index,), reason));
        }
        Error::LayerOutOfRange { position, index, range, .. } => {
            let reason = format!("is not a number within {range}");
            return errors.call_method1("OutOfRangeError", ((position, index), reason));
        }
        Error::InList { position, cause } => {
            let cause = exception(py, cause)?;
            return cause.setattr("_position", position).map(|()| cause);
        }
        Error::TooFewContributors { left_out: all, .. } => {
            let arguments = (error.to_string(), left_out(py, all)?);
            return errors.call_method1("TooFewContributorsError", arguments);
        }
        Error::Round(_) => "RoundError",
        Error::BeyondI64 { index } => {
            let reason = "does not fit 64 bits: give the layout a precision, to get floats";
            return errors.call_method1("PlaintextOverflowError", ((index,), reason));
        }
        Error::InvalidRows(_) => "FormatError",
        Error::Overflow { .. } => "HeadroomError",
        Error::Config(_) => "ConfigError",
        Error::Unavailable(_) => "UnavailableError",
        Error::Overloaded(_) => "OverloadedError",
        Error::DeadlineExceeded => "DeadlineExceededError",
        Error::Unauthenticated(_) => "UnauthenticatedError",
        Error::PermissionDenied(_) => "PermissionDeniedError",
        Error::UnknownKey(_) => "UnknownKeyError",
        Error::WrongKey(_) => "WrongKeyError",
        Error::Server(_) | Error::TooLarge(_) => "ServerError",
        Error::InvalidPublicKey(_)
        | Error::InvalidVector(_)
        | Error::InvalidModel(_)
        | Error::InvalidContribution(_)
        | Error::InvalidSum(_) => "FormatError",
        Error::InvalidLayout(_) | Error::Mismatch(_) => "LayoutError",
        Error::NoHeadroom { .. } => "HeadroomError",
        _ => "Error",
    };
    errors.call_method1(class, (error.to_string(),))
}

/// As `paillierd.LeftOut`.
pub fn left_out<'py>(py: Python<'py>, all: &[LeftOut]) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let class = py.import("paillierd._cohort")?.getattr("LeftOut")?;
    let fields = all.iter().map(|it| (it.position, it.signer, &it.name, &it.cause, &it.reason));
    fields.map(|fields| class.call1(fields)).collect()
}
