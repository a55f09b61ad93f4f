//! What a key file holds and a server loads.

use rug::{Integer, integer::Order};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{KeyShare, PrivateKey, PublicKey};

/// A private key, or one holder's part of one.
#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "keys are few, and are moved only as they load")]
pub enum SecretKey {
    /// It decrypts by itself.
    Whole(PrivateKey),
    /// It gives partials, which the caller combines with a quorum's.
    Share(KeyShare),
}

impl SecretKey {
    /// The half that anyone may know.
    pub fn public(&self) -> &PublicKey {
        match self {
            Self::Whole(key) => key.public(),
            Self::Share(key) => key.public(),
        }
    }

    /// The private key, unless this is only a share.
    pub fn whole(&self) -> Option<&PrivateKey> {
        match self {
            Self::Whole(key) => Some(key),
            Self::Share(_) => None,
        }
    }

    /// The secret under which this key's receipts are made. Every replica derives the same one.
    ///
    /// Receipts never expire, so no release may change it. It is SHA-256 over a label and these
    /// numbers, each after its length in 8 bytes, big-endian with no leading zeros and 0 if absent:
    /// the holder, T, N, K, `mask_bits`, the primes (the smaller first) or the shares, n, g and h_s.
    pub fn receipt_key(&self) -> Zeroizing<[u8; 32]> {
        let (public, zero) = (self.public(), Integer::new());
        let holder =
            public.holder().map(|h| [h.number(), h.split().threshold(), h.split().holders()]);
        let sizes = [public.sums_of(), public.mask_bits()].map(|size| size.unwrap_or(0));
        let small = holder.unwrap_or_default().map(u32::from).into_iter().chain(sizes);
        let small: Vec<_> = small.map(Integer::from).collect();
        let secrets = match self {
            Self::Whole(key) => {
                let [p, q] = key.branches().each_ref().map(|branch| &branch.prime);
                vec![p.min(q), p.max(q)]
            }
            Self::Share(key) => key.shares().map(|share| share.exponent).collect(),
        };
        // These come last, so that the hash's buffer, which is not wiped, ends up with no secret.
        let large = [public.n(), public.g(), public.h_s().unwrap_or(&zero)];

        let mut hash = Sha256::new_with_prefix("paillierd receipt key 1");
        for number in small.iter().chain(secrets).chain(large) {
            let bytes = Zeroizing::new(number.to_digits::<u8>(Order::Msf));
            hash.update((bytes.len() as u64).to_be_bytes());
            hash.update(&bytes);
        }
        Zeroizing::new(hash.finalize().into())
    }
}

impl From<PrivateKey> for SecretKey {
    fn from(key: PrivateKey) -> Self {
        Self::Whole(key)
    }
}

impl From<KeyShare> for SecretKey {
    fn from(key: KeyShare) -> Self {
        Self::Share(key)
    }
}
