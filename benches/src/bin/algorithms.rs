//! Compares the paper's three algorithms as `server/paillier` writes them, in a Markdown table.

#![forbid(unsafe_code)]

use std::{error::Error, num::NonZeroU32, time::Instant};

use paillierd_paillier::{PrivateKey, Reference, Tally, random_below};
use rug::Integer;

type Algorithm = fn(&Reference, &Integer, &mut Tally) -> Integer;

const ALGORITHMS: [(&str, Algorithm); 3] = [
    ("Traditional", Reference::traditional),
    ("CRT-base", Reference::crt_base),
    ("eCRT", Reference::ecrt),
];
const BITS: u32 = 2048;
const ROUNDS: usize = 20;

fn main() -> Result<(), Box<dyn Error>> {
    let key = PrivateKey::generate(BITS)?;
    let reference = Reference::new(&key, NonZeroU32::MIN);
    let mut results = [(f64::INFINITY, Tally::default()); 3];
    for _ in 0..ROUNDS {
        let plaintext = random_below(key.public().n());
        let ciphertext = key.public().encrypt(&plaintext);
        for ((_, algorithm), (best, tally)) in ALGORITHMS.iter().zip(&mut results) {
            *tally = Tally::default();
            let start = Instant::now();
            assert_eq!(algorithm(&reference, &ciphertext, tally), plaintext);
            *best = best.min(start.elapsed().as_secs_f64());
        }
    }

    println!("| Algorithm | ms a value | Multiplications | Judgments |\n|---|--:|--:|--:|");
    for ((name, _), (seconds, tally)) in ALGORITHMS.iter().zip(results) {
        // The paper's unit is an operation twice as wide as n.
        let multiplications = f64::from(tally.multiplications) / 2.0;
        let judgments = f64::from(tally.judged_bits) / f64::from(2 * BITS);
        println!("| {name} | {:.1} | {multiplications:.1} | {judgments:.1} |", seconds * 1e3);
    }
    Ok(())
}
