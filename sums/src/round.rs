//! A round, and the cohort that spends it.

use crate::hash::{Hash, digest};
use crate::piece::{ContributionId, Signer};

/// What one holder's ledger knows a round by.
pub type Ticket = [u8; 16];

/// A ticket from each holder of a quorum, in ascending order. A whole key's one holder is number 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Round(Vec<[u8; ENTRY_LEN]>);

/// Some bytes are not a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a round is {ENTRY_LEN} bytes from each holder of a quorum, in ascending order")]
pub struct MalformedRound;

impl Round {
    /// Reads the holders' entries, which lie end to end: a number in one byte, and then a ticket.
    pub fn parse(bytes: &[u8]) -> Result<Self, MalformedRound> {
        match bytes.as_chunks::<ENTRY_LEN>() {
            (entries @ [_, ..], []) if entries.is_sorted_by(|a, b| a[0] < b[0]) => {
                Ok(Self(entries.to_vec()))
            }
            _ => Err(MalformedRound),
        }
    }

    /// What [`parse`](Self::parse) reads.
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_flattened()
    }

    /// The holders' numbers.
    pub fn quorum(&self) -> Vec<u8> {
        self.0.iter().map(|entry| entry[0]).collect()
    }

    /// A holder's ticket, if it is in the quorum.
    pub fn ticket(&self, holder: u8) -> Option<Ticket> {
        self.0.iter().find_map(|&[number, ticket @ ..]| (number == holder).then_some(ticket))
    }
}

/// What the ledger records for a round: these very contributions, in any order, and their context.
pub fn cohort<'a>(
    round: &Round,
    context: &Hash,
    contributions: impl IntoIterator<Item = (&'a Signer, &'a ContributionId)>,
) -> Hash {
    let mut members: Vec<_> =
        contributions.into_iter().map(|(signer, id)| [&signer[..], id].concat()).collect();
    members.sort_unstable();
    digest([round.as_bytes(), context].into_iter().chain(members.iter().map(Vec::as_slice)))
}

const ENTRY_LEN: usize = 1 + size_of::<Ticket>();
