//! The engine's errors. None holds a secret.

use std::io;

/// Why a request got no plaintexts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A ciphertext lies outside (0, n²), a residue outside (0, n), or it shares a factor with n.
    #[error("ciphertext {index} is invalid")]
    InvalidCiphertext {
        /// The position of the first one.
        index: usize,
    },
    /// A share needs a quorum that has its holder, and a whole key takes none.
    #[error("the quorum does not fit the key")]
    WrongQuorum,
    /// The engine holds as much work as it may.
    #[error("the queue is full")]
    QueueFull,
    /// The caller holds its whole part of the queue.
    #[error("the caller's quota is full")]
    QuotaFull,
    /// No backend gave results that passed the check.
    #[error("a result failed its check, and recomputing did not help")]
    Fault,
}

/// Why the engine did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The named backend needs instructions that this CPU lacks.
    #[error("this CPU cannot run the {0} backend")]
    Unsupported(&'static str),
    /// There may be at most this many segments.
    #[error("an exponentiation can be cut into at most {0} segments")]
    TooManySegments(usize),
    /// The operating system refused a thread.
    #[error("cannot start a worker: {0}")]
    Worker(#[from] io::Error),
}

/// A key failed its self-test on every backend.
#[derive(Debug, thiserror::Error)]
#[error("no backend decrypted the key's known-answer ciphertext")]
#[non_exhaustive]
pub struct LoadError;
