//! `paillierd._native`: the Rust client, with integers and bytes in and out.
//!
//! The Python half of the package adds numpy, other libraries' objects and the documentation.

mod ciphertexts;
mod error;
mod int;
mod model;
mod progress;
mod rows;
mod runtime;
mod service;
mod sums;
mod vector;

// `runtime` relies on the GIL to keep a `fork` from finding its lock held.
#[pyo3::pymodule(gil_used = true)]
mod _native {
    #[pymodule_export]
    use crate::ciphertexts::Ciphertexts;
    #[pymodule_export]
    use crate::model::Model;
    #[pymodule_export]
    use crate::rows::{BlindedRows, Blinding, Plain, Rows};
    #[pymodule_export]
    use crate::service::{Client, Key};
    #[pymodule_export]
    use crate::sums::{Aggregation, ApprovedSum, Contribution, Contributor};
    #[pymodule_export]
    use crate::vector::{PublicKey, Vector, check_layout};

    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "Python names it")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
