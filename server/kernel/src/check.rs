//! The arithmetic of the batch check: Π c^w must decrypt to Σ w·m, under both primes.
//!
//! A weight belongs to a row, and each column is checked as a batch of its own. The row of products
//! is called the *witness*.

use std::ops::Range;

use paillierd_lanes::{Buckets, Row, valgrind, words};
use subtle::Choice;

use crate::{Kernel, Logs};

impl Kernel {
    /// The factor of the witness Π row^weight that comes from some of the weights' windows.
    ///
    /// Its time and its addresses depend on the weights. They are no secret of the key, and are of
    /// no use to a caller once the request has arrived.
    pub fn witness_vartime(
        &self,
        buckets: Buckets,
        rows: &[(u64, Row)],
        windows: Range<u32>,
    ) -> Row {
        buckets.product_vartime(self.ring(), &self.one, rows, windows)
    }

    /// Gives what [`Kernel::enter`] does, by way of 256·c and constants of its own. A stuck bit
    /// thus cannot make the same wrong number of a ciphertext for its result and for its check.
    pub fn enter_for_check(&self, ciphertexts: &[impl AsRef<[u8]>]) -> Row {
        assert!(ciphertexts.len() <= self.columns());
        // This fits four digits, since R⁴ ≥ 2¹⁶·n².
        let shift =
            |column| [ciphertexts.get(column).map_or(&[1][..], AsRef::as_ref), &[0]].concat();
        let shifted: Vec<_> = (0..self.columns()).map(shift).collect();
        self.enter_lanes(&shifted, 2, &self.shifted_radix)
    }

    /// The one verdict on a batch: whether every plaintext is below n, and in each of the first
    /// `columns` columns the witness is a unit that decrypts to Σ weight·plaintext mod p and mod q.
    ///
    /// Each of `rows` is a weight and that row's plaintexts, big-endian and each as wide as n.
    pub fn confirms<'a>(
        &self,
        witness: &Logs,
        columns: usize,
        rows: impl Iterator<Item = (u64, &'a [u8])>,
    ) -> bool {
        let n = self.bound.read(0);
        let mut verdict = Choice::from(1);
        // A weight adds one word to a plaintext, and the number of rows at most one more.
        let mut sums = vec![words::zero(n.len() + 2); self.columns()];
        let mut plaintext = words::zero(n.len());
        for (weight, row) in rows {
            for (sum, bytes) in sums.iter_mut().zip(row.chunks(self.plaintext_len)) {
                words::from_bytes(bytes, &mut plaintext);
                words::multiply_add(sum, &plaintext, weight);
                verdict &= words::subtract(&mut plaintext, &n);
            }
        }
        let differences = self.minus_plaintext(|lane| &sums[lane / 2], witness);
        for (lane, difference) in differences.iter().enumerate().take(2 * columns) {
            verdict &= words::equals(&witness.0.a.read(lane), 1) & words::equals(difference, 0);
        }
        let mut verdict = [verdict.unwrap_u8()];
        valgrind::mark_public(&mut verdict);
        verdict == [1]
    }

    /// Copies the first half of the witness's columns to the second half of this row, so that a
    /// batch that fills no more than half a row is decrypted and checked in one pass.
    pub fn add_witness(&self, row: &mut Row, witness: &Row) {
        let half = self.columns();
        (0..half).for_each(|lane| row.copy_lane(half + lane, witness, lane));
    }
}

impl Logs {
    /// The logs of the witness that [`Kernel::add_witness`] put in this row.
    pub fn of_witness(&self) -> Logs {
        let (mut witness, half) = (self.0.clone(), self.0.a.layout().lanes() / 2);
        (0..half).for_each(|lane| witness.copy_lane(lane, &self.0, half + lane));
        Logs(witness)
    }
}
