//! A batched Schnorr proof mod n, over the integers, that the signer knows each mask's exponent.
//!
//! A signature alone would let one contributor send the inverse of the others' ciphertexts.

use bytes::Bytes;
use ed25519_dalek::{Signature, Signer as _, SigningKey, VerifyingKey};
use paillierd_lanes::valgrind;
use paillierd_lanes::words::{self, Words};
use sha2::{Digest, Sha256};

use crate::hash::{Hash, digest};
use crate::key::{SumKey, WEIGHT_BITS};
use crate::piece::{ContributionId, PIECE_LEN, Piece, Place, Signer};

/// A secret number and its commitment. Proving uses it up, since two responses would reveal it.
pub struct Nonce {
    secret: Words,
    commitment: Vec<u8>,
}

/// Why a piece is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PieceError {
    /// A count or a number is out of range.
    #[error(
        "a piece needs 1 to {PIECE_LEN} residues as wide as n, and they and its commitment must lie in (0, n)"
    )]
    Range,
    /// Its signer did not sign this.
    #[error("its signature is not for this public key, round, context and index")]
    Signature,
    /// Its signer may not know what it encrypts.
    #[error("its proof does not show that the signer made these ciphertexts")]
    Proof,
}

impl SumKey {
    /// Commits to fresh random numbers of [`nonce_bits`](Self::nonce_bits) bits, in constant time.
    pub fn commit(&self, secrets: &[Words]) -> Vec<Nonce> {
        // Mod n², a commitment would give away a weighted sum of the plaintexts.
        let commit =
            |row| self.modular.leave(self.modular.power(&self.base, row, self.nonce_bits()));
        let nonce = |(secret, power): (&Words, Words)| Nonce {
            secret: secret.clone(),
            commitment: publish(&power, self.width()),
        };
        secrets
            .iter()
            .zip(secrets.chunks(self.modular.lanes()).flat_map(commit))
            .map(nonce)
            .collect()
    }

    /// Proves and signs `residues`, which are h_s to these `exponents`. Takes constant time.
    pub fn prove(
        &self,
        place: Place,
        (signing_key, id): (&SigningKey, ContributionId),
        residues: Bytes,
        exponents: &[Words],
        Nonce { secret, commitment }: Nonce,
    ) -> Piece {
        assert!(exponents.len() <= PIECE_LEN && residues.len() == exponents.len() * self.width());
        let signer = signing_key.verifying_key().to_bytes();
        let statement = self.statement(place, &signer, &id, &residues, &commitment);
        let mut response = words::zero(self.response_len().div_ceil(8));
        words::add(&mut response, secret.iter());
        for (exponent, weight) in exponents.iter().zip(weights(&statement)) {
            words::multiply_add(&mut response, exponent, weight as u64);
            words::multiply_add(&mut response[1..], exponent, (weight >> 64) as u64);
        }
        Piece {
            signer,
            id,
            residues,
            commitment: commitment.into(),
            response: publish(&response, self.response_len()).into(),
            signature: signing_key.sign(&signed(&statement)).to_bytes(),
        }
    }

    /// Checks a piece. It draws nothing at random, so the aggregator's verdict is the service's.
    pub fn verify(&self, place: Place, piece: &Piece) -> Result<(), PieceError> {
        let Piece { signer, id, residues, response, signature, .. } = piece;
        let width = self.width();
        let commitment = padded(&piece.commitment, width).ok_or(PieceError::Range)?;
        let in_range = |x: &[u8]| x.len() == width && *x < *self.n && x.iter().any(|&b| b != 0);
        let count = residues.len().div_ceil(width);
        if !(1..=PIECE_LEN).contains(&count)
            || !residues.chunks(width).chain([&commitment[..]]).all(in_range)
        {
            return Err(PieceError::Range);
        }

        let statement = self.statement(place, signer, id, residues, &commitment);
        VerifyingKey::from_bytes(signer)
            .and_then(|key| {
                key.verify_strict(&signed(&statement), &Signature::from_bytes(signature))
            })
            .or(Err(PieceError::Signature))?;

        let response = self.response_digits(response).ok_or(PieceError::Proof)?;
        let (rows, commitment) = (self.enter(residues), self.modular.enter([&commitment[..]]));
        let lanes = self.modular.lanes();
        let weighted = (0..count).zip(weights(&statement));
        // commitment · Π residue^weight · h_s^−response must be 1.
        let terms = weighted.map(|(i, weight)| (&rows[i / lanes], i % lanes, weight));
        let inverse = self.inverse_powers.iter().zip(response).map(|(power, x)| (power, 0, x));
        let terms: Vec<_> = terms.chain(inverse).chain([(&commitment, 0, 1)]).collect();
        match words::equals(&self.modular.product_vartime(&terms), 1).into() {
            true => Ok(()),
            false => Err(PieceError::Proof),
        }
    }

    fn statement(
        &self,
        Place { round, context, index }: Place,
        signer: &Signer,
        id: &ContributionId,
        residues: &[u8],
        commitment: &[u8],
    ) -> Hash {
        let (identity, index) = (self.identity(), index.to_be_bytes());
        digest([
            DOMAIN,
            &identity,
            round.as_bytes(),
            context,
            &index,
            signer,
            id,
            residues,
            commitment,
        ])
    }

    /// A response in digits as long as weights, the lowest first, unless it is too large.
    fn response_digits(&self, response: &[u8]) -> Option<Vec<u128>> {
        let response = padded(response, self.inverse_powers.len() * WEIGHT_BYTES)?;
        let digits = response.as_chunks().0.iter().rev();
        let digits: Vec<_> = digits.map(|digit| u128::from_be_bytes(*digit)).collect();
        let bits = digits.len() as u32 * WEIGHT_BITS - digits.last()?.leading_zeros();
        (bits <= self.nonce_bits() + 1).then_some(digits)
    }
}

/// The challenge: one weight for each residue.
fn weights(statement: &Hash) -> impl Iterator<Item = u128> {
    (0u32..).map(move |i| {
        let hash = Sha256::new_with_prefix(statement).chain_update(i.to_be_bytes()).finalize();
        u128::from_be_bytes(*hash.first_chunk().expect("a hash is longer than a weight"))
    })
}

fn signed(statement: &Hash) -> Vec<u8> {
    [DOMAIN, statement].concat()
}

/// A big-endian number in exactly `len` bytes, if it fits.
fn padded(number: &[u8], len: usize) -> Option<Vec<u8>> {
    let digits = &number[number.iter().take_while(|&&byte| byte == 0).count()..];
    Some([&vec![0; len.checked_sub(digits.len())?], digits].concat())
}

/// A number that came from secrets and is released on purpose, in `len` big-endian bytes.
fn publish(number: &[u64], len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    words::to_bytes(number, &mut bytes);
    valgrind::mark_public(&mut bytes);
    bytes
}

const DOMAIN: &[u8] = b"paillierd piece 1";
const WEIGHT_BYTES: usize = WEIGHT_BITS as usize / 8;
