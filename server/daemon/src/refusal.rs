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
    #[error("{identity} may not {action}")]
    PermissionDenied { identity: String, action: String },
    #[error("no key is named {0:?}")]
    UnknownKey(String),
    #[error("key {0:?} has another fingerprint: these ciphertexts were made for a different key")]
    WrongFingerprint(String),
    #[error("ciphertext {index} is invalid: it must lie in (0, n^2) and share no factor with n")]
    InvalidCiphertext { index: usize },
    #[error("residue {index} is invalid: it must lie in (0, n) and share no factor with n")]
    #[strum(serialize = "invalid_ciphertext")]
    InvalidResidue { index: usize },
    #[error(
        "key {0:?} decrypts only approved sums, and this request has no receipt for exactly these \
         ciphertexts: send a whole piece of a sum, with the receipt that ApproveSum gave for it"
    )]
    WrongReceipt(String),
    #[error("key {0:?} decrypts anything, so it has no rounds: make one with keygen --sums-of K")]
    NotSumOnly(String),
    #[error(
        "this server's ledger has no such round: it was opened elsewhere, has expired, or was lost \
         in a restart or a failover; ask the replica that opened it, or open a new round"
    )]
    UnknownRound,
    #[error(
        "this server holds only a share of key {0:?}: decrypt through a quorum of its holders, \
         with PartialDecrypt"
    )]
    SplitKey(String),
    #[error("this server holds all of key {0:?}: call Decrypt")]
    NotSplit(String),
    #[error("the quorum is wrong: {0}")]
    WrongQuorum(&'static str),
    #[error("the piece from {signer} is invalid: {cause}; leave that contribution out")]
    InvalidPiece { signer: String, cause: String },
    #[error("the sum has too few distinct contributors: {0}")]
    TooFewContributors(String),
    #[error("{0} is not on the key's roster: leave its contribution out, or enrol it")]
    NotEnrolled(String),
    #[error("the cohort has only some of group {0:?}: add the rest, or leave the group out")]
    IncompleteGroup(String),
    #[error(
        "this round has been approved for other contributions or another context, and a second sum \
         could reveal one of them: send the same again, or open a new round"
    )]
    RoundSpent,
    #[error("the sum is over the limit of {limit} contributors; use a smaller cohort")]
    TooManyContributors { limit: usize },
    #[error(
        "this aggregator is at the limit of {limit} open rounds; finish some, or wait until they \
         expire after a week"
    )]
    TooManyRounds { limit: usize },
    #[error("the server's ledger does not answer; try again with the same contributions")]
    LedgerUnavailable,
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
            Self::InvalidCiphertext { .. } | Self::InvalidResidue { .. } | Self::Malformed(_) => {
                (Code::InvalidArgument, "INVALID_ARGUMENT")
            }
            Self::WrongReceipt(_) => (Code::PermissionDenied, "PERMISSION_DENIED"),
            Self::UnknownRound => (Code::NotFound, "NOT_FOUND"),
            Self::WrongQuorum(_) | Self::InvalidPiece { .. } => {
                (Code::InvalidArgument, "INVALID_ARGUMENT")
            }
            Self::NotSumOnly(_)
            | Self::SplitKey(_)
            | Self::NotSplit(_)
            | Self::TooFewContributors(_)
            | Self::NotEnrolled(_)
            | Self::IncompleteGroup(_) => (Code::FailedPrecondition, "FAILED_PRECONDITION"),
            Self::RoundSpent => (Code::AlreadyExists, "ALREADY_EXISTS"),
            Self::Compressed => (Code::Unimplemented, "UNIMPLEMENTED"),
            Self::RequestTooLarge { .. }
            | Self::TooManyCiphertexts { .. }
            | Self::TooManyContributors { .. } => (Code::OutOfRange, "OUT_OF_RANGE"),
            Self::QueueFull
            | Self::QuotaFull
            | Self::TooManyConnections { .. }
            | Self::TooManyRounds { .. } => (Code::ResourceExhausted, "RESOURCE_EXHAUSTED"),
            Self::SlowSender(_) | Self::DeadlineExceeded => {
                (Code::DeadlineExceeded, "DEADLINE_EXCEEDED")
            }
            Self::Cancelled => (Code::Cancelled, "CANCELLED"),
            Self::AuditFailed | Self::LedgerUnavailable => (Code::Unavailable, "UNAVAILABLE"),
            Self::Fault => (Code::Internal, "INTERNAL"),
        }
    }
}

impl From<paillierd_engine::Error> for Refusal {
    fn from(error: paillierd_engine::Error) -> Self {
        use paillierd_engine::Error;
        match error {
            Error::InvalidCiphertext { index } => Self::InvalidCiphertext { index },
            Error::WrongQuorum => Self::WrongQuorum("it does not fit the key"),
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
            Refusal::InvalidResidue { index } => {
                details.add_bad_request_violation(format!("residues[{index}]"), &message);
            }
            Refusal::RequestTooLarge { limit }
            | Refusal::TooManyCiphertexts { limit }
            | Refusal::TooManyContributors { limit }
            | Refusal::TooManyRounds { limit }
            | Refusal::TooManyConnections { limit, .. } => {
                metadata.insert("limit".into(), limit.to_string());
            }
            _ => {}
        }
        // Open rounds do not go away in a moment.
        if code == Code::ResourceExhausted && !matches!(refusal, Refusal::TooManyRounds { .. }) {
            details.set_retry_info(Some(RETRY_AFTER));
        }
        details.set_error_info(refusal.cause().to_uppercase(), "paillierd", metadata);
        Status::with_error_details(code, message, details)
    }
}

/// About the time in which a worker finishes a typical chunk, and so makes room.
const RETRY_AFTER: Duration = Duration::from_millis(250);
