//! Traditional, CRT-base and eCRT decryption, step for step as in the paper.

use std::num::NonZeroU32;

use rug::Integer;

use crate::{Branch, PrivateKey, montgomery::Montgomery};

/// A key with the constants of all three algorithms. Each needs a valid ciphertext.
pub struct Reference {
    segments: u32,
    mod_n: Montgomery,
    mod_n_squared: Montgomery,
    lambda: Integer,
    mu: Integer,
    halves: [Half; 2],
}

/// One branch, with its factors in Montgomery form.
struct Half {
    mod_prime: Montgomery,
    mod_square: Montgomery,
    e: Integer,
    lift: Integer,
    t: Integer,
}

impl Reference {
    /// Precomputes for exponents cut into `segments` parts.
    pub fn new(key: &PrivateKey, segments: NonZeroU32) -> Self {
        let (public, [p, q]) = (key.public(), key.branches());
        let mod_n = Montgomery::new(public.n());
        let lambda = Integer::from(&p.prime - 1).lcm(&Integer::from(&q.prime - 1));
        let mu = ell(public.power(public.g().clone(), &lambda), public.n()).invert(public.n());
        let half = |branch: &Branch| {
            let mod_prime = Montgomery::new(&branch.prime);
            Half {
                e: mod_prime.enter(&branch.e),
                lift: mod_n.enter(&branch.lift),
                t: mod_n.enter(&branch.t),
                mod_square: Montgomery::new(&branch.square),
                mod_prime,
            }
        };
        Self {
            segments: segments.get(),
            halves: [half(p), half(q)],
            mu: mod_n.enter(&mu.expect("the key's g was validated")),
            lambda,
            mod_n_squared: Montgomery::new(public.n_squared()),
            mod_n,
        }
    }

    /// Equation 1: L(c^λ mod n²)·μ mod n.
    pub fn traditional(&self, c: &Integer, tally: &mut Tally) -> Integer {
        let power = self.mod_n_squared.power(c, &self.lambda, self.segments);
        let log = ell(tally.judge(power, &self.mod_n_squared), &self.mod_n.modulus);
        tally.multiply(&log, &self.mu, &self.mod_n)
    }

    /// Algorithm 3: decrypt mod each prime, then lift both residues to mod n.
    pub fn crt_base(&self, c: &Integer, tally: &mut Tally) -> Integer {
        self.add(self.halves.each_ref().map(|half| {
            let power = tally.judge(self.power(half, c), &half.mod_square);
            let log = ell(power, &half.mod_prime.modulus);
            let residue = tally.multiply(&log, &half.e, &half.mod_prime);
            tally.multiply(&residue, &half.lift, &self.mod_n)
        }))
    }

    /// Algorithm 4: one multiplication a branch. The power needs no judgment, because a stray p²
    /// adds p to L, and p·t ≡ 0 mod n.
    pub fn ecrt(&self, c: &Integer, tally: &mut Tally) -> Integer {
        self.add(self.halves.each_ref().map(|half| {
            let log = ell(self.power(half, c), &half.mod_prime.modulus);
            tally.multiply(&log, &half.t, &self.mod_n)
        }))
    }

    /// c^(p−1) mod p², or that plus p².
    fn power(&self, half: &Half, c: &Integer) -> Integer {
        half.mod_square.power(c, &Integer::from(&half.mod_prime.modulus - 1), self.segments)
    }

    fn add(&self, [x, y]: [Integer; 2]) -> Integer {
        subtract_if_over(x + y, &self.mod_n.modulus)
    }
}

/// The work of postprocessing, which the paper's Table I compares. As there, the closing modular
/// addition is left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Montgomery multiplications.
    pub multiplications: u32,
    /// The summed widths of the judgments, which are conditional subtractions of a modulus.
    pub judged_bits: u32,
}

impl Tally {
    /// A Montgomery product and the judgment that completes it.
    fn multiply(&mut self, x: &Integer, y: &Integer, ring: &Montgomery) -> Integer {
        self.multiplications += 1;
        self.judge(ring.multiply(x, y), ring)
    }

    fn judge(&mut self, x: Integer, ring: &Montgomery) -> Integer {
        self.judged_bits += ring.modulus.significant_bits();
        subtract_if_over(x, &ring.modulus)
    }
}

/// Paillier's L function.
fn ell(x: Integer, modulus: &Integer) -> Integer {
    (x - 1) / modulus
}

fn subtract_if_over(x: Integer, modulus: &Integer) -> Integer {
    if x >= *modulus { x - modulus } else { x }
}
