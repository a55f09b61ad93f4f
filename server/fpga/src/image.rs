//! A key in the form that the core takes it. The sizes mirror `rtl/mesa_pkg.sv`.

use paillierd_paillier::PrivateKey;
use rug::{Integer, integer::Order};
use zeroize::Zeroizing;

/// A key's constants for a build of one width.
pub struct Image(Zeroizing<Vec<u32>>);

impl Image {
    /// Precomputes, or gives `None` if a prime has more than `width`/2 bits.
    pub fn new(key: &PrivateKey, width: usize) -> Option<Self> {
        if key.branches().iter().any(|branch| branch.prime.significant_bits() as usize > width / 2)
        {
            return None;
        }
        let n = key.public().n();
        let r_h = Integer::from(1) << (WORD_BITS * (width + 18).div_ceil(WORD_BITS));
        // MM_B halves once for each bit of its serial operand: a ciphertext, or a quotient.
        let (ciphertext_bits, quotient_bits) = (2 * width, width / 2 + 17);

        // Sized at once, since growing would leave a copy unwiped.
        let mut words = Zeroizing::new(vec![0; 12 * width / 32]);
        let mut rest = &mut words[..];
        let mut put = |number: &Integer, bits: usize| {
            let field = rest.split_off_mut(..bits / 32).expect("the fields add up to 12 widths");
            number.write_digits(field, Order::Lsf);
        };
        for branch in key.branches() {
            put(&branch.prime, width / 2);
            put(&branch.square, width);
            put(&((scale(&branch.square) + 1) >> WORD_BITS), width);
            put(&(r_h.clone() % &branch.square), width);
            put(&((r_h.clone() << ciphertext_bits) % &branch.square), width);
            put(&((branch.t.clone() << quotient_bits) % n), width);
        }
        put(n, width);
        Some(Self(words))
    }

    pub(crate) fn words(&self) -> &[u32] {
        &self.0
    }
}

/// The least multiple of an odd modulus whose low word is −1.
fn scale(modulus: &Integer) -> Integer {
    let radix = Integer::from(1) << WORD_BITS;
    (-modulus.clone()).invert(&radix).expect("the modulus is odd") * modulus
}

const WORD_BITS: usize = 16;
