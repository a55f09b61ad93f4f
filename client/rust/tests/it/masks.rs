//! What the public key alone can tell from a ciphertext.

use paillierd_client::{Integer, PublicKey};
use paillierd_harness::Vector;

use crate::KEY;

#[test]
fn the_jacobi_symbol_is_independent_of_the_plaintext() {
    let Vector { p, q, .. } = Vector::named(KEY);
    let n = Integer::from(&p * &q);
    let square = n.clone().square();
    let power = |x: &Integer, exponent: &Integer| x.clone().pow_mod(exponent, &square).unwrap();
    let with_symbol = |symbol| (2..).map(Integer::from).find(|x| x.jacobi(&n) == symbol).unwrap();
    let masks = [1, -1].map(|symbol| power(&with_symbol(symbol), &n));
    let generators = masks.clone().map(|mask| mask * (n.clone() + 1) % &square);
    let lambda = (p - 1) * (q - 1);

    for g in generators.map(Some).into_iter().chain([None]) {
        for h_s in masks.clone().map(Some).into_iter().chain([None]) {
            let fresh = || PublicKey::new(n.clone(), g.clone(), h_s.clone()).unwrap();
            // A fresh key has no table for a batch of 16, and builds one for the larger batch.
            for batch in [16, 64] {
                let symbols = [0, 1, -1].map(|m| {
                    let encrypt = |_| fresh().encrypt(&vec![Integer::from(m); batch]).unwrap();
                    let sent: Vec<_> = (0..64 / batch).flat_map(encrypt).collect();
                    let plain = power(&(n.clone() + 1), &m.into());
                    assert_eq!(power(&sent[0], &lambda), power(&plain, &lambda));
                    [1, -1].map(|symbol| sent.iter().any(|c| c.jacobi(&n) == symbol))
                });
                // A symbol is fixed or a fair coin, and 64 coins all but surely show both sides.
                let kinds = [&g, &h_s].map(|x| x.as_ref().map(|x| x.jacobi(&n)));
                assert_eq!(symbols, [symbols[0]; 3], "g and h_s: {kinds:?}, batches of {batch}");
            }
        }
    }
}
