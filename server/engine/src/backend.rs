//! What the engine asks of anything that decrypts. It trusts none of the answers.

use std::sync::Arc;

use bytes::Bytes;
use futures::{channel::oneshot, future::BoxFuture};
use paillierd_kernel::{Logs, Row};
use zeroize::Zeroizing;

use crate::{Operation, workers::Job};

/// A way to decrypt: a CPU kernel, or a device with its own pipeline and key slots.
pub trait Backend: Send + Sync {
    /// Its name in logs and metrics.
    fn name(&self) -> &'static str;

    /// Precomputes for what a key does, or gives `None` if that does not fit this backend.
    fn prepare(&self, operation: Operation) -> Option<Box<dyn Prepared>>;
}

/// One key on one backend. Dropping it wipes the key.
pub trait Prepared: Send + Sync {
    /// Decrypts a batch. Many calls run at once, for many keys, and dropping the future cancels
    /// one. It is polled on the engine's workers, so it must not block.
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>>;

    /// How many plaintexts of `bits` bits share one pass, if this backend packs them.
    fn pack_size(&self, _bits: u32) -> Option<usize> {
        None
    }

    /// The length of the key's short exponent, if it has one and this backend can use it.
    fn short_exponent_bits(&self) -> Option<u32> {
        None
    }
}

/// Ciphertexts under one key.
pub struct Batch {
    pub(crate) ciphertexts: Arc<[Bytes]>,
    pub(crate) guess: Option<Guess>,
    pub(crate) witness: Option<Witness>,
    /// The means to run jobs in the caller's turn.
    pub(crate) job: Job,
}

impl Batch {
    /// One or more numbers in (0, n²), or for a share in (0, n), big-endian with no leading zeros.
    /// For one that shares a factor with n, any answer will do.
    pub fn ciphertexts(&self) -> &[Bytes] {
        &self.ciphertexts
    }

    /// What the backend may assume of them.
    pub fn guess(&self) -> Option<Guess> {
        self.guess
    }
}

/// What a backend may assume of a batch, to decrypt it sooner. The check tells whether it held.
///
/// A backend gets only the guesses that it offers, by [`Prepared::pack_size`] and
/// [`Prepared::short_exponent_bits`]. If one does not hold, it must give wrong answers in the usual
/// time and no error: a caller may learn that a batch missed, but not where or under which prime.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guess {
    /// Every plaintext fits this many bits, signed.
    Bounded(u32),
    /// Every mask is a power of h_s, which a fast key's short exponent removes.
    Short,
}

/// The check's witness, which a backend may raise to p − 1 in its spare lanes.
pub(crate) struct Witness {
    pub(crate) row: Row,
    pub(crate) logs: oneshot::Sender<Logs>,
}

/// A batch's residues, one after another, each big-endian and as wide as n.
pub type Plaintexts = Zeroizing<Vec<u8>>;

/// Why a backend gave no answer. It goes to the log, so it must hold no secret.
pub type BackendError = Box<dyn std::error::Error + Send + Sync>;

/// Awaits the parts of a batch's `len` bytes in order. It never reallocates, which would leave a
/// copy unwiped.
pub(crate) async fn concatenate(
    parts: Vec<impl Future<Output = Plaintexts>>,
    len: usize,
) -> Result<Plaintexts, BackendError> {
    let mut plaintexts = Zeroizing::new(Vec::with_capacity(len));
    for part in parts {
        plaintexts.extend_from_slice(&part.await);
    }
    Ok(plaintexts)
}
