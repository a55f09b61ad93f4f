//! Raises the client's errors as the exceptions of `paillierd._errors`.

use paillierd_client::{Error, Result};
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
        Error::Config(_) => "ConfigError",
        Error::Unavailable(_) => "UnavailableError",
        Error::Overloaded(_) => "OverloadedError",
        Error::DeadlineExceeded => "DeadlineExceededError",
        Error::Unauthenticated(_) => "UnauthenticatedError",
        Error::PermissionDenied(_) => "PermissionDeniedError",
        Error::UnknownKey(_) => "UnknownKeyError",
        Error::WrongKey(_) => "WrongKeyError",
        Error::Server(_) | Error::TooLarge(_) => "ServerError",
        Error::InvalidPublicKey(_) | Error::InvalidVector(_) | Error::InvalidModel(_) => {
            "FormatError"
        }
        Error::InvalidLayout(_) | Error::Mismatch(_) => "LayoutError",
        Error::NoHeadroom { .. } => "HeadroomError",
        _ => "Error",
    };
    errors.call_method1(class, (error.to_string(),))
}
