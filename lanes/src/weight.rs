//! c^weight mod n², which multiplies c's plaintext. All of it is public, and takes variable time.

use rug::Integer;

use crate::encrypt::Encryptor;

impl Encryptor {
    /// Each ciphertext, which must lie in [0, n²), to the power `weight`.
    pub fn weigh(&self, ciphertexts: &[Integer], weight: u64) -> Vec<Integer> {
        let (mut ring, radix) = (self.ring(), self.radix_row());
        let row = |ciphertexts: &[Integer]| {
            let mut base = self.over_radix_squared(&mut ring, ciphertexts);
            ring.multiply(&mut base, &radix);
            let mut power = if weight == 0 { &self.one } else { &base }.clone();
            for bit in (0..weight.checked_ilog2().unwrap_or(0)).rev() {
                ring.square(&mut power, 1);
                if weight >> bit & 1 == 1 {
                    ring.multiply(&mut power, &base);
                }
            }
            self.integers(&mut ring, power, ciphertexts.len())
        };
        ciphertexts.chunks(self.lanes()).flat_map(row).collect()
    }
}
