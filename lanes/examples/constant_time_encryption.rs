//! Runs under valgrind, which reports each branch or address that depends on a mask or a plaintext.
//!
//! The random numbers are marked as undefined here, and plaintexts as soon as they are words. Only
//! a finished ciphertext is marked as defined.

use paillierd_lanes::{Encryptor, Kind, valgrind, words::Words};
use rug::Integer;

fn main() {
    // The portable lanes have code of their own for 1024 bits. AVX2 has one short tile for 500, one
    // long tile for 1024, and two for 2048.
    for bits in [500, 1024, 2048] {
        let n = (Integer::from(3) << (bits - 2)) + 1;
        for kind in [Kind::Avx2, Kind::Portable] {
            let Some(encryptor) = Encryptor::new(kind, &n) else {
                eprintln!("skipped: this CPU cannot run {} lanes", kind.name());
                continue;
            };
            // At 500 bits, the exponent is so long that the sum of the errors is reduced on the way.
            let (exponent_bits, window_bits) = if bits == 500 { (520, 4) } else { (10, 5) };
            let plaintexts = [Integer::from(&n - 2), Integer::from(-5)];
            let mut random = [7, 1 << 9].map(|word| Words::new(vec![word]));
            random.iter_mut().for_each(|words| valgrind::mark_secret(words));

            let table =
                encryptor.table(&2.into(), exponent_bits, window_bits).expect("2 is a unit");
            let tabled = encryptor.with_table(&plaintexts, &table, &random);
            assert_eq!(tabled, encryptor.with_powers(&plaintexts, &2.into(), &random, 10));
            assert_eq!(Integer::from(&tabled[0] % &n), 1 << 7);
            if bits == 500 {
                let rooted = encryptor.with_roots(&plaintexts, &random);
                assert_eq!(Integer::from(7).pow_mod(&n, &n), Ok(Integer::from(&rooted[0] % &n)));
            }
            println!("{}, {bits} bits: encrypted", kind.name());
        }
    }
}
