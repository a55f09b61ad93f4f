//! What the service sees of a contribution.

use bytes::Bytes;

use crate::hash::Hash;
use crate::round::Round;

/// The ciphertexts under one proof. Only a contribution's last piece has fewer.
pub const PIECE_LEN: usize = 256;

/// A contributor's Ed25519 public key.
pub type Signer = [u8; 32];

/// Random, and the same in every piece of one contribution.
pub type ContributionId = [u8; 16];

/// What all the pieces of one sum have in common.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    /// The round.
    pub round: &'a Round,
    /// A hash of whatever else the contributors must agree on.
    pub context: &'a Hash,
    /// Which piece of its contribution each is.
    pub index: u64,
}

/// Some ciphertexts mod n, signed and proved. None of it depends on a plaintext.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    /// Who made it.
    pub signer: Signer,
    /// The contribution that it belongs to.
    pub id: ContributionId,
    /// Big-endian and end to end, each as wide as n.
    pub residues: Bytes,
    /// h_s^nonce mod n, big-endian.
    pub commitment: Bytes,
    /// nonce + Σ weight·exponent, big-endian.
    pub response: Bytes,
    /// Of all but the response, and of the key and the place.
    pub signature: [u8; 64],
}
