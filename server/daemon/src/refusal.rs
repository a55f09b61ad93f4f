//! Every way in which a call can fail, and what the caller is told.

use std::collections::HashMap;
use std::time::Duration;

use strum::{IntoStaticStr, VariantNames};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

/// No variant holds a key, a ciphertext or a plaintext, and a caller's text is shown escaped.
///
/// The variants' names are public: they are the causes in metrics, audit records and `ErrorInfo`.
#[derive(Clone, Debug, IntoStaticStr, VariantNames, thiserror::Error)]
#[strum(serialize_all = "snake_case")]
pub enum Refusal {
    #[error("{0}")]
    Unauthenticated(&'static str),
    #[error("{identity} may not decrypt with {keys}")]
    PermissionDenied { identity: String, keys: String },
    #[error("no key is named {0:?}")]
    UnknownKey(String),
    #[error("key {0:?} has another fingerprint: these ciphertexts were made for a different key")]
    WrongFingerprint(String),
    #[error("ciphertext {index} is invalid: it must lie in (0, n^2) and share no factor with n")]
    InvalidCiphertext { index: usize },
    #[error("the request is malformed: {0}")]
    Malformed(&'static str),
    #[error("compressed requests are not supported")]
    Compressed,
    #[error("the request is over the limit of {limit} bytes; send smaller chunks")]
    RequestTooLarge { limit: usize },
    #[error("the request is over the limit of {limit} ciphertexts; send smaller chunks")]
    TooManyCiphertexts { limit: usize },
    #[error("the server's queue is full; try again")]
    QueueFull,
    #[error("this caller's quota is full; try again when its other calls have finished")]
    QuotaFull,
    #[error("over the limit of {limit} connections {scope}")]
    TooManyConnections { limit: usize, scope: &'static str },
    #[error("the request did not arrive within {0:?}")]
    SlowSender(Duration),
    #[error("the deadline passed")]
    DeadlineExceeded,
    #[error("the caller cancelled the call")]
    Cancelled,
    #[error("the server cannot write its audit record, so it releases nothing")]
    AuditFailed,
    #[error("a result failed its check, and recomputing did not help")]
    Fault,
}

impl Refusal {
    pub fn cause(&self) -> &'static str {
        self.into()
    }

    /// The gRPC status, and its name in the specification.
    pub fn code(&self) -> (Code, &'static str) {
        match self {
            Self::Unauthenticated(_) => (Code::Unauthenticated, "UNAUTHENTICATED"),
            Self::PermissionDenied { .. } => (Code::PermissionDenied, "PERMISSION_DENIED"),
            Self::UnknownKey(_) => (Code::NotFound, "NOT_FOUND"),
            Self::WrongFingerprint(_) => (Code::FailedPrecondition, "FAILED_PRECONDITION"),
            Self::InvalidCiphertext { .. } | Self::Malformed(_) => {
                (Code::InvalidArgument, "INVALID_ARGUMENT")
            }
            Self::Compressed => (Code::Unimplemented, "UNIMPLEMENTED"),
            Self::RequestTooLarge { .. } | Self::TooManyCiphertexts { .. } => {
                (Code::OutOfRange, "OUT_OF_RANGE")
            }
            Self::QueueFull | Self::QuotaFull | Self::TooManyConnections { .. } => {
                (Code::ResourceExhausted, "RESOURCE_EXHAUSTED")
            }
            Self::SlowSender(_) | Self::DeadlineExceeded => {
                (Code::DeadlineExceeded, "DEADLINE_EXCEEDED")
            }
            Self::Cancelled => (Code::Cancelled, "CANCELLED"),
            Self::AuditFailed => (Code::Unavailable, "UNAVAILABLE"),
            Self::Fault => (Code::Internal, "INTERNAL"),
        }
    }
}

impl From<paillierd_engine::Error> for Refusal {
    fn from(error: paillierd_engine::Error) -> Self {
        use paillierd_engine::Error;
        match error {
            Error::InvalidCiphertext { index } => Self::InvalidCiphertext { index },
            Error::WrongQuorum => Self::Malformed("its quorum does not fit the key"),
            Error::QueueFull => Self::QueueFull,
            Error::QuotaFull => Self::QuotaFull,
            Error::Fault => Self::Fault,
        }
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let (code, message) = (refusal.code().0, refusal.to_string());
        let mut details = ErrorDetails::new();
        let mut metadata = HashMap::new();
        match refusal {
            Refusal::InvalidCiphertext { index } => {
                details.add_bad_request_violation(format!("ciphertexts[{index}]"), &message);
            }
            Refusal::RequestTooLarge { limit }
            | Refusal::TooManyCiphertexts { limit }
            | Refusal::TooManyConnections { limit, .. } => {
                metadata.insert("limit".into(), limit.to_string());
            }
            _ => {}
        }
        if code == Code::ResourceExhausted {
            details.set_retry_info(Some(RETRY_AFTER));
        }
        details.set_error_info(refusal.cause().to_uppercase(), "paillierd", metadata);
        Status::with_error_details(code, message, details)
    }
}

/// About the time in which a worker finishes a typical chunk, and so makes room.
const RETRY_AFTER: Duration = Duration::from_millis(250);
