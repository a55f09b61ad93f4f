//! Split keys, which no machine holds whole.
//!
//! A ciphertext is (1 + m·n)·rⁿ, and r is the n-th root of c mod n. Taking that root is RSA, so it
//! splits as RSA does: a quorum's shares add up to −1/n mod φ(n), and each holder raises c mod n to
//! its own. The *partials* multiply to 1/r, which removes the mask.
//!
//! Each quorum has shares of its own. With Shamir's, one dishonest holder of three could have two
//! different sums decrypted, one with each of the others.

use std::fmt;

use rug::{Integer, ops::RemRounding};

use crate::{
    Holder, KeyError, PrivateKey, PublicKey, Quorum, Split, error::check_modulus_bits, random_below,
};

/// All that one holder has of a split key: a share for each quorum that it is in.
#[derive(Clone)]
pub struct KeyShare {
    public: PublicKey,
    shares: Vec<(Quorum, Integer)>,
}

/// The numbers of a [`KeyShare`], as a file has them.
pub struct ShareParts {
    /// The modulus. g is n + 1.
    pub n: Integer,
    /// As in [`PublicKey::h_s`].
    pub h_s: Integer,
    /// As in [`PublicKey::mask_bits`].
    pub mask_bits: Option<u32>,
    /// As in [`PublicKey::sums_of`].
    pub sums_of: Option<u32>,
    /// Whose they are.
    pub holder: Holder,
    /// One for each of [`Holder::quorums`], in that order.
    pub exponents: Vec<Integer>,
}

/// One holder's share for one quorum.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Share<'a> {
    /// The key that it is a share of.
    pub public: &'a PublicKey,
    /// The holders whose shares go with it.
    pub quorum: Quorum,
    /// The secret, in (0, n).
    pub exponent: &'a Integer,
}

impl PrivateKey {
    /// Deals the key out, and gives it up. Holder 1 comes first.
    pub fn split(self, split: Split) -> Result<Vec<KeyShare>, KeyError> {
        self.public.require_generated()?;
        let phi: Integer = self.branches.iter().map(|branch| branch.prime.clone() - 1).product();
        let total =
            Integer::from(-self.public.n()).invert(&phi).or(Err(KeyError::RelatedPrimes))?;

        let empty = |number| {
            let mut public = self.public.clone();
            public.holder = split.holder(number);
            KeyShare { public, shares: Vec::new() }
        };
        let mut holders: Vec<_> = (1..=split.holders()).map(empty).collect();
        for quorum in split.quorums() {
            let mut shares: Vec<_> = (1..split.threshold()).map(|_| random_below(&phi)).collect();
            shares.push((&total - shares.iter().sum::<Integer>()).rem_euc(&phi));
            for (number, share) in quorum.to_bytes().into_iter().zip(shares) {
                holders[usize::from(number) - 1].shares.push((quorum, share));
            }
        }
        Ok(holders)
    }
}

impl KeyShare {
    /// Checks what can be checked without the primes or the other holders, which is only ranges.
    pub fn new(parts: ShareParts) -> Result<Self, KeyError> {
        let ShareParts { n, h_s, mask_bits, sums_of, holder, exponents } = parts;
        check_modulus_bits(n.significant_bits())?;
        let (mut public, quorums) = (PublicKey::new(n.clone(), n.clone() + 1), holder.quorums());
        let checks = [
            ("n", n > 0 && n.is_odd()),
            ("h_s", public.is_ciphertext(&h_s) && h_s.clone().square() % &n != 1),
            ("mask_bits", mask_bits.is_none_or(|bits| (512..=public.bits()).contains(&bits))),
            ("number of exponents", exponents.len() == quorums.len()),
            ("exponent", exponents.iter().all(|exponent| *exponent > 0 && *exponent < n)),
        ];
        if let Some((part, _)) = checks.into_iter().find(|(_, holds)| !holds) {
            return Err(KeyError::Share(part));
        }
        (public.h_s, public.mask_bits, public.holder) = (Some(h_s), mask_bits, Some(holder));
        if let Some(contributors) = sums_of {
            public.set_sums_of(contributors)?;
        }
        Ok(Self { public, shares: quorums.into_iter().zip(exponents).collect() })
    }

    /// The half that anyone may know, which names the holder.
    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// Whose it is.
    pub fn holder(&self) -> Holder {
        self.public.holder.expect("a share's public key names its holder")
    }

    /// One for each of [`Holder::quorums`], in that order.
    pub fn shares(&self) -> impl Iterator<Item = Share<'_>> {
        let public = &self.public;
        self.shares.iter().map(move |&(quorum, ref exponent)| Share { public, quorum, exponent })
    }

    /// Whether every quorum of `holders`, which must be all of a key's, decrypts a fresh ciphertext.
    pub fn every_quorum_decrypts(holders: &[Self]) -> bool {
        let Some(first) = holders.first() else { return false };
        let (public, n) = (first.public(), first.public().n());
        let plaintext = random_below(n);
        let ciphertext = public.encrypt(&plaintext);
        first.holder().split().quorums().into_iter().all(|quorum| {
            let shares = holders.iter().flat_map(Self::shares).filter(|s| s.quorum == quorum);
            let partials: Integer = shares.map(|share| share.partial(&ciphertext)).product();
            let unmasked = public.power(partials % n, n) * &ciphertext % public.n_squared();
            unmasked == plaintext.clone() * n + 1
        })
    }
}

/// Shows whose it is and nothing else.
impl fmt::Debug for KeyShare {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyShare").field("holder", &self.holder()).finish_non_exhaustive()
    }
}

impl Share<'_> {
    /// c^share mod n, by GMP's side-channel-silent exponentiation.
    pub fn partial(&self, c: &Integer) -> Integer {
        c.clone().secure_pow_mod(self.exponent, self.public.n())
    }
}
