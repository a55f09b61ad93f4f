//! A long input, sent as concurrent chunks and handed back in order.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::iter::Fuse;
use std::panic;

use bytes::Bytes;
use rug::Integer;
use tokio::task::JoinSet;

use crate::decryptor::Decryptor;
use crate::public_key::to_be;
use crate::retry::Deadline;
use crate::{Error, Result};

/// A decryption under way, from [`Key::decrypt_iter`](crate::Key::decrypt_iter).
///
/// Dropping it cancels its calls. It reads its input only a bounded way ahead of the results that
/// have been taken.
#[must_use = "nothing is decrypted until `next` is awaited"]
pub struct Decryption<I> {
    decryptor: Decryptor,
    deadline: Deadline,
    input: Fuse<I>,
    /// How many ciphertexts have been read, and how many residues handed back.
    read: usize,
    returned: usize,
    /// Chunks go by the index of their first ciphertext.
    running: JoinSet<(usize, Result<Vec<Integer>>)>,
    finished: BTreeMap<usize, Result<Vec<Integer>>>,
    /// The running chunk whose result must come before another starts.
    trial: Option<usize>,
}

impl<I: Iterator<Item: Borrow<Integer>>> Decryption<I> {
    pub(crate) fn new(decryptor: Decryptor, input: I, deadline: Deadline) -> Self {
        let (input, running, finished) = (input.fuse(), JoinSet::new(), BTreeMap::new());
        Self { decryptor, deadline, input, read: 0, returned: 0, running, finished, trial: None }
    }

    /// The next residues in order, or `None` at the end. An error is final, and repeats.
    ///
    /// Nothing is lost if this future is dropped, as in a `select!`.
    pub async fn next(&mut self) -> Result<Option<Vec<Integer>>> {
        loop {
            while self.has_room() && self.start_chunk() {}
            if let Some(Err(error)) = self.finished.get(&self.returned) {
                self.running.abort_all();
                return Err(error.clone());
            }
            if let Some(Ok(residues)) = self.finished.remove(&self.returned) {
                self.returned += residues.len();
                return Ok(Some(residues));
            }
            let (start, result) = match self.running.join_next().await {
                None => return Ok(None),
                Some(Ok(chunk)) => chunk,
                Some(Err(error)) if error.is_panic() => panic::resume_unwind(error.into_panic()),
                Some(Err(_runtime_shut_down)) => (self.returned, Err(Error::Cancelled)),
            };
            self.trial.take_if(|trial| *trial == start);
            self.finished.insert(start, result);
        }
    }

    fn has_room(&self) -> bool {
        let calls = self.decryptor.useful_calls().min(MAX_CALLS);
        self.trial.is_none()
            && self.running.len() < calls
            && self.finished.len() < calls * LEAD
            && self.finished.values().all(Result::is_ok)
    }

    /// Returns false at the end of the input.
    fn start_chunk(&mut self) -> bool {
        let (plan, start, deadline) = (self.decryptor.plan(), self.read, self.deadline);
        let mut chunk = Vec::new();
        for ciphertext in self.input.by_ref().take(plan.size) {
            // The wire has no sign, so a negative number would pass for its magnitude.
            if !self.decryptor.public().in_ciphertext_range(ciphertext.borrow()) {
                self.finished.insert(self.read, Err(Error::InvalidCiphertext { index: self.read }));
                break;
            }
            chunk.push(Bytes::from(to_be(ciphertext.borrow())));
            self.read += 1;
        }
        if chunk.is_empty() {
            return false;
        }
        self.trial = plan.is_trial.then_some(start);
        let decryptor = self.decryptor.clone();
        self.running.spawn(async move {
            (start, decryptor.decrypt_chunk(&chunk, start, plan.bits, deadline).await)
        });
        true
    }
}

const MAX_CALLS: usize = 96;
/// How many rounds of calls the fast replicas may finish while a slow one holds the next chunk.
const LEAD: usize = 4;
