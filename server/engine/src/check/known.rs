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
        let m = random_below(n);
        let c = public.encrypt(&m) % modulus;
        let squares =
            |x, modulus| successors(Some(x), move |x: &Integer| Some(x.clone().square() % modulus));
        // The larger of c and −c has top bits, so every constant counts.
        let larger = |c: Integer| Integer::from(modulus - &c).max(c);
        let pairs: Vec<_> = match operation {
            // −c has the same plaintext.
            Operation::Decrypt(_) => {
                let doubles = successors(Some(m), |m| Some(Integer::from(m * 2) % n));
                squares(c, modulus).map(larger).zip(doubles).take(MOST_COLUMNS).collect()
            }
            Operation::PartialDecrypt(share) => {
                let pair = |x: Integer| (x.clone(), share.partial(&x));
                squares(c, modulus).map(larger).map(pair).take(MOST_COLUMNS).collect()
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

const MOST_COLUMNS: usize = 8;
