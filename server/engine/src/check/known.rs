//! Inputs of our own, whose answers are worked out as the key is loaded.

use std::iter::successors;

use bytes::Bytes;
use paillierd_paillier::random_below;
use rug::{Integer, integer::Order};

use crate::Operation;

/// A row of inputs and their answers. They join every check, so that a damaged constant cannot
/// spoil the results and the witness alike. Each column has its own, or crossed lanes could.
pub(crate) struct KnownAnswers {
    pub(crate) inputs: Vec<Bytes>,
    /// End to end, each as wide as n.
    pub(crate) answers: Vec<u8>,
}

impl KnownAnswers {
    pub(crate) fn new(operation: Operation) -> Self {
        let (public, modulus) = (operation.public(), operation.modulus());
        let (n, width) = (public.n(), public.plaintext_len());
        let random = random_below(n);
        let pairs: Vec<_> = match operation {
            Operation::Decrypt(_) => {
                // −c has the same plaintext. The larger has top bits, so every constant counts.
                let larger = |c: Integer| Integer::from(modulus - &c).max(c);
                let ciphertexts = squares(public.encrypt(&random), modulus).map(larger);
                ciphertexts.zip(successors(Some(random), |m| Some(m.clone() * 2 % n))).collect()
            }
            Operation::PartialDecrypt(share) => {
                let partials = squares(share.partial(&random), n);
                squares(random, n).zip(partials).collect()
            }
        };

        let mut answers = vec![0; MOST_COLUMNS * width];
        for ((_, answer), out) in pairs.iter().zip(answers.chunks_mut(width)) {
            answer.write_digits(out, Order::Msf);
        }
        let inputs = pairs.iter().map(|(input, _)| input.to_digits(Order::Msf).into()).collect();
        Self { inputs, answers }
    }
}

/// x, x², x⁴ and so on, one for each column.
fn squares(x: Integer, modulus: &Integer) -> impl Iterator<Item = Integer> {
    successors(Some(x), move |x| Some(x.clone().square() % modulus)).take(MOST_COLUMNS)
}

const MOST_COLUMNS: usize = 8;
