//! What contributors, aggregators and the service must agree on under a sum-only key. It knows no
//! private key. `docs/protocol.md` gives the hashed and signed bytes, and the reason for each rule.
//!
//! A contribution is cut into [`Piece`]s. Each holds its ciphertexts mod n, which do not depend on
//! the plaintexts, and proves that its signer knows the exponent of every mask:
//!
//! - a contributor makes one with [`SumKey::commit`] and [`SumKey::prove`];
//! - the aggregator and the service each run [`SumKey::verify`], and ask the [`Roster`];
//! - the service multiplies the pieces into a [`Product`], records the [`cohort`] of the [`Round`],
//!   and gives a MAC of the [`receipt_message`].

#![forbid(unsafe_code)]

mod hash;
mod key;
mod piece;
mod product;
mod proof;
mod roster;
mod round;

pub use ed25519_dalek::SigningKey;
pub use hash::{Hash, digest};
pub use key::SumKey;
pub use piece::{ContributionId, PIECE_LEN, Piece, Place, Signer};
pub use product::{Product, receipt_message, residues};
pub use proof::{Nonce, PieceError};
pub use roster::{Exclusion, Member, Roster};
pub use round::{MalformedRound, Round, Ticket, cohort};
