//! Montgomery multiplication with no final subtraction, and the power ladder on top of it.

use rug::Integer;

/// Arithmetic mod an odd number, with R the first power of two above four times it.
pub(crate) struct Montgomery {
    pub(crate) modulus: Integer,
    radix_bits: u32,
    /// −modulus⁻¹ mod R.
    inverse: Integer,
}

impl Montgomery {
    pub(crate) fn new(modulus: &Integer) -> Self {
        let radix_bits = modulus.significant_bits() + 2;
        let radix = Integer::from(1) << radix_bits;
        let inverse = Integer::from(-modulus).invert(&radix).expect("the modulus is odd");
        Self { modulus: modulus.clone(), radix_bits, inverse }
    }

    /// x·R mod the modulus.
    pub(crate) fn enter(&self, x: &Integer) -> Integer {
        Integer::from(x << self.radix_bits) % &self.modulus
    }

    /// x·y/R. Needs inputs below twice the modulus, and gives the same bound.
    pub(crate) fn multiply(&self, x: &Integer, y: &Integer) -> Integer {
        let product = Integer::from(x * y);
        let low = product.clone().keep_bits(self.radix_bits);
        let quotient = (low * &self.inverse).keep_bits(self.radix_bits);
        (product + quotient * &self.modulus) >> self.radix_bits
    }

    /// base^exponent by the paper's Algorithm 1, with the exponent cut into `segments` parts.
    /// Each segment hands the whole state (S, Z) to the next. Gives less than twice the modulus.
    pub(crate) fn power(&self, base: &Integer, exponent: &Integer, segments: u32) -> Integer {
        let one = Integer::from(1);
        let width = exponent.significant_bits().div_ceil(segments);
        let start = (self.enter(&one), self.enter(base));
        let (s, _) = (0..segments).rev().fold(start, |state, index| {
            self.ladder(state, &Integer::from(exponent >> (index * width)), width)
        });
        self.multiply(&s, &one)
    }

    /// One product and one square for each of the segment's low `width` bits, whatever its value.
    fn ladder(
        &self,
        state: (Integer, Integer),
        segment: &Integer,
        width: u32,
    ) -> (Integer, Integer) {
        (0..width).rev().fold(state, |(s, z), bit| {
            let product = self.multiply(&s, &z);
            if segment.get_bit(bit) {
                (product, self.multiply(&z, &z))
            } else {
                (self.multiply(&s, &s), product)
            }
        })
    }
}
