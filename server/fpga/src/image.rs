//! A key in the form that the core takes it. The sizes mirror `rtl/mesa_pkg.sv`.

use paillierd_paillier::{Branch, PrivateKey};
use rug::{Integer, integer::Order, ops::RemRounding};
use zeroize::Zeroizing;

use crate::{Build, Version};

/// A key's constants for builds of one width and version.
pub struct Image {
    words: Zeroizing<Vec<u32>>,
    short_exponent_bits: Option<u32>,
}

/// A number, and the bits that it takes up.
type Field = (Integer, usize);

impl Image {
    /// Precomputes, or gives `None` if the key does not fit the build.
    pub fn new(key: &PrivateKey, Build { width, version, .. }: Build) -> Option<Self> {
        let n = key.public().n();
        // The branches move in step, so both take the longer one's windows. That length is public.
        let short_bits = match key.branches().each_ref().map(|branch| branch.order.as_ref()) {
            [Some(first), Some(second)] if version == Version::ShortPasses => {
                Some((first.max(second).significant_bits() + 1).next_multiple_of(WINDOW_BITS))
            }
            _ => None,
        };

        let mut fields = Vec::new();
        for branch in key.branches() {
            if branch.prime.significant_bits() as usize > width / 2 {
                return None;
            }
            let pairs = Pairs { branch, n, width };
            match version {
                Version::OneDigit => fields.extend(one_digit(branch, n, width)),
                Version::TwoDigits => fields.extend(pairs.full_pass(16)?),
                Version::ShortPasses => {
                    fields.extend(pairs.full_pass(1)?);
                    fields.extend(pairs.short_pass(short_bits)?);
                }
            }
        }
        fields.push((n.clone(), width));

        // Sized at once, since growing would leave a copy unwiped.
        let mut words = Zeroizing::new(vec![0; fields.iter().map(|(_, bits)| bits / 32).sum()]);
        let mut start = 0;
        for (number, bits) in &fields {
            number.write_digits(&mut words[start..][..bits / 32], Order::Lsf);
            start += bits / 32;
        }
        Some(Self { words, short_exponent_bits: short_bits })
    }

    /// The bits in a short pass's windows, if the key is a fast one and the core can use that.
    pub fn short_exponent_bits(&self) -> Option<u32> {
        self.short_exponent_bits
    }

    pub(crate) fn words(&self) -> &[u32] {
        &self.words
    }
}

/// One branch's key for the paper's builds.
fn one_digit(Branch { prime, square, t, .. }: &Branch, n: &Integer, width: usize) -> [Field; 6] {
    const WORD_BITS: usize = 16;
    let r_h = Integer::from(1) << (width + 18).next_multiple_of(WORD_BITS);
    // MM_B halves once for each bit of its serial operand: a ciphertext, or a quotient.
    let (ciphertext_bits, quotient_bits) = (2 * width, width / 2 + 17);
    [
        (prime.clone(), width / 2),
        (square.clone(), width),
        ((scale(square, WORD_BITS) * square + 1) >> WORD_BITS, width),
        (r_h.clone() % square, width),
        ((r_h << ciphertext_bits) % square, width),
        ((t.clone() << quotient_bits) % n, width),
    ]
}

/// One branch's key for two-digit builds.
struct Pairs<'a> {
    branch: &'a Branch,
    n: &'a Integer,
    width: usize,
}

impl Pairs<'_> {
    const WORD_BITS: usize = 17;

    /// The fields that versions 2 and 3 share. They differ in the exponent's `top` digit.
    fn full_pass(&self, top: u32) -> Option<[Field; 7]> {
        let (prime, width) = (&self.branch.prime, self.width);
        let modulus = scale(prime, Self::WORD_BITS) * prime;

        // The first product divides by a power of two as long as a ciphertext, and must leave c·R.
        let r_bits = |operand_bits: usize| (operand_bits + 10).next_multiple_of(Self::WORD_BITS);
        let entry = Integer::from(1) << (r_bits(2 * width) + r_bits(self.half_bits()));
        let (carried, low) = entry.div_rem(modulus.clone());
        let high = (-carried).rem_euc(&modulus);

        let [windows, t_quotient, t_high] = self.pass(prime.clone() - 1, width / 2, top)?;
        Some([
            (prime.clone(), width / 2),
            windows,
            ((modulus + 1) >> Self::WORD_BITS, width / 2),
            (low, width / 2 + 32),
            (high, width / 2 + 32),
            t_quotient,
            t_high,
        ])
    }

    /// The fields that version 3 adds. A key with no short exponent repeats its full pass.
    fn short_pass(&self, bits: Option<u32>) -> Option<[Field; 4]> {
        let (exponent, bits) = match self.branch.order.clone().zip(bits) {
            Some((order, bits)) => (order * 2, bits as usize),
            None => (self.branch.prime.clone() - 1, self.width / 2),
        };
        let [windows, t_quotient, t_high] = self.pass(exponent, bits, 1)?;
        Some([windows, t_quotient, t_high, (Integer::from(bits) / WINDOW_BITS, 32)])
    }

    /// Windows of `bits` bits in all that raise to a multiple of `exponent`, which must be below
    /// 2^bits, and the two constants that undo the multiple. There are none if p divides the
    /// multiple, which would make every power 1. That is as likely as guessing p.
    fn pass(&self, exponent: Integer, bits: usize, top: u32) -> Option<[Field; 3]> {
        let (Branch { prime, t, .. }, n) = (self.branch, self.n);

        // The core puts a digit of its own above the windows, and adds 1 to each.
        let span = Integer::from(1) << bits;
        let offset = span.clone() * top + (span - 1u32) / 15u32;
        // Version 3 cannot take 15 for its top window. The windows are below `exponent`, and if that
        // exceeds 14/15 of the span, twice it exceeds the offset by less than 14/15 of the span.
        let windows = (-offset.clone()).rem_euc(&exponent);
        let t = (offset + &windows).invert(prime).ok()? * (prime.clone() - 1u32) % prime * t;

        // MM_B takes the quotient's bits and then the high half's, and halves once for each.
        let t_quotient = (t.clone() << (Self::WORD_BITS + 1 + self.half_bits())) % n;
        let t_high = ((-t * scale(prime, Self::WORD_BITS)) << self.half_bits()).rem_euc(n);
        Some([(windows, self.width / 2), (t_quotient, self.width), (t_high, self.width)])
    }

    fn half_bits(&self) -> usize {
        self.width / 2 + Self::WORD_BITS + 1
    }
}

/// The least factor that gives an odd modulus −1 for its low word.
fn scale(modulus: &Integer, word_bits: usize) -> Integer {
    (-modulus.clone()).invert(&(Integer::from(1) << word_bits)).expect("the modulus is odd")
}

const WINDOW_BITS: u32 = 4;
