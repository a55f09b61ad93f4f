//! Products of many ciphertexts mod n², which add their plaintexts. All of it is public.

use rug::{Integer, integer::Order};

use crate::{
    digit::Digit,
    encrypt::Encryptor,
    ring::{Ring, Row},
};

impl Encryptor {
    /// The elementwise product of one or more lists of one length, whose numbers lie in [0, n²).
    ///
    /// No addend is brought to Montgomery form: each leaves a factor 1/R² in the product, and one
    /// last product takes them all out. So an addend costs 7k².
    pub fn sum(&self, addends: &[&[Integer]]) -> Vec<Integer> {
        // One R fewer leaves the digits plain.
        let exponent = Integer::from((2 * addends.len() - 1) * self.layout.bits());
        let excess = Integer::from(2).pow_mod(&exponent, &self.square).expect("it is positive");
        let (mut ring, excess) = (self.ring(), Row::constant(self.layout, [&self.n], &excess));
        let row = |start: usize| {
            let lanes = start..addends[0].len().min(start + self.lanes());
            let mut product = excess.clone();
            for addend in addends {
                let factor = self.over_radix_squared(&mut ring, &addend[lanes.clone()]);
                ring.multiply(&mut product, &factor);
            }
            // With R ≥ 1024n, both digits are below 2n.
            self.numbers(&product, lanes.len())
        };
        (0..addends[0].len()).step_by(self.lanes()).flat_map(row).collect()
    }

    /// c/R² in each lane, for c in [0, n²), with digits below 2n. It takes 2k², and no division.
    pub(crate) fn over_radix_squared(&self, ring: &mut Ring, ciphertexts: &[Integer]) -> Row {
        let [mut low, mut high] = [(); 2].map(|()| Digit::zero(self.layout));
        let mut words = vec![0; self.square.significant_digits::<u64>()];
        for (lane, c) in ciphertexts.iter().enumerate() {
            c.write_digits(&mut words, Order::Lsf);
            low.write(lane, &words, 0);
            high.write(lane, &words, 1);
        }
        // c + Q·n = a·R, and b = Q/R mod n.
        let mut a = ring.divide(&mut low);
        self.multiplier.add(&mut a, &high);
        Row { a, b: ring.divide(&mut low) }
    }
}
