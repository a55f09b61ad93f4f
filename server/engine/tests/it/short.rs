//! A fast key's short exponent changes the time taken and never the answer.

use std::num::NonZeroU32;

use futures::{executor::block_on, future::join_all};
use paillierd_engine::{Cpu, Error};
use paillierd_paillier::{Reference, Tally};
use rug::{Integer, integer::Order};

use crate::{
    meter::Meter,
    support::{Loaded, PORTABLE, Subject, bytes, config, kernels},
};

const OUTSIDE: [[bool; 2]; 3] = [[true, false], [false, true], [true, true]];

#[test]
fn any_mix_of_masks_hints_and_non_units_gives_the_reference_answer() {
    let meter = Meter::hold();
    for mut subject in [Subject::fast(501, 501, false), Subject::fast(600, 420, true)] {
        let key = subject.key.clone();
        let reference = Reference::new(&key, NonZeroU32::MIN);
        for (cpu, _) in kernels().into_iter().chain([(Cpu::Gmp, "gmp")]) {
            let loaded = Loaded::new(config(cpu, 2), &subject);
            for _ in 0..24 {
                let (count, bits) = (1 + subject.index(14), [20, 300, 990][subject.index(3)]);
                let plaintexts = subject.signed(count, bits);
                let mut ciphertexts = subject.encrypt(&plaintexts);
                for _ in 0..subject.index(3) {
                    let (at, under) = (subject.index(count), OUTSIDE[subject.index(3)]);
                    ciphertexts[at] = subject.estrange(&ciphertexts[at], under);
                }
                let numbers = ciphertexts.iter().map(|c| Integer::from_digits(c, Order::Msf));
                let truth: Vec<_> =
                    numbers.map(|c| reference.ecrt(&c, &mut Tally::default())).collect();
                let mut expected = Ok(subject.residues(&truth));
                if subject.index(6) == 0 {
                    let index = subject.index(count);
                    ciphertexts[index] = bytes(&key.branches()[subject.index(2)].prime);
                    expected = Err(Error::InvalidCiphertext { index });
                }
                let hint = [0, 20, 300][subject.index(3)];
                assert_eq!(loaded.decrypt(&ciphertexts, hint), expected, "{cpu:?}, hint {hint}");
            }
        }
    }
    assert_eq!(meter.take("faults", &[]), 0);
    for (guess, outcome) in ["short_exponent", "hints"].map(|g| [(g, "hit"), (g, "miss")]).concat()
    {
        assert!(meter.take(guess, &[outcome]) > 2, "{guess}: {outcome}");
    }
}

#[test]
fn a_chunk_misses_exactly_when_a_mask_is_outside_the_subgroup() {
    let meter = Meter::hold();
    let mut subject = Subject::fast(501, 501, false);
    let Subject { p, q, n, .. } = &subject;
    let plaintexts = [0.into(), p.clone(), q.clone(), n.clone() - 1, 1.into()];
    for (cpu, name) in kernels() {
        let loaded = Loaded::new(config(cpu, 2), &subject);
        for position in 0..plaintexts.len() {
            for under in OUTSIDE.into_iter().chain([[false, false]]) {
                let mut ciphertexts = subject.encrypt(&plaintexts);
                ciphertexts[position] = subject.estrange(&ciphertexts[position], under);
                loaded.decrypt(&ciphertexts, 0).unwrap();
                let expected = if under.contains(&true) { [0, 1] } else { [1, 0] };
                assert_eq!(outcomes(&meter), expected, "{name}, {under:?} at {position}");
            }
        }
    }
    assert_eq!(meter.take("faults", &[]), 0);
}

#[test]
fn a_foreign_mask_costs_only_its_own_chunk_and_request_a_second_pass() {
    let meter = Meter::hold();
    let mut subject = Subject::fast(501, 501, false);
    let loaded = Loaded::new(config(PORTABLE, 1), &subject);
    let plaintexts = subject.full_width(513);
    let mut ciphertexts = subject.encrypt(&plaintexts);
    ciphertexts[0] = subject.estrange(&ciphertexts[0], [true, true]);
    assert_eq!(loaded.decrypt(&ciphertexts, 0), Ok(subject.residues(&plaintexts)));
    assert_eq!(outcomes(&meter), [1, 1]);

    // Under an ordinary key these would share a batch.
    let calls = ciphertexts[..8].chunks(2).map(|pair| loaded.call("node", pair, 0));
    assert!(block_on(join_all(calls)).iter().all(Result::is_ok));
    assert_eq!(outcomes(&meter), [3, 1]);
}

#[test]
fn the_cheaper_guess_goes_first_and_none_is_made_for_one_row() {
    let meter = Meter::hold();
    let mut subject = Subject::fast(501, 501, false);
    let loaded = Loaded::new(config(PORTABLE, 1), &subject);
    // Values, their bits and the hint; then the short exponent's hits, and what became of the hint.
    let cases = [(1, 8, 8, 0, "ignored"), (9, 8, 8, 0, "hit"), (9, 400, 8, 1, "miss")];
    for (count, bits, hint, hits, fate) in cases.into_iter().chain([(9, 8, 400, 1, "ignored")]) {
        let plaintexts = subject.signed(count, bits);
        loaded.round_trip(&mut subject, &plaintexts, hint);
        assert_eq!(outcomes(&meter), [hits, 0]);
        assert_eq!((meter.take("hints", &[fate]), meter.take("hints", &[])), (1, 0));
    }
}

fn outcomes(meter: &Meter) -> [u64; 2] {
    ["hit", "miss"].map(|outcome| meter.take("short_exponent", &[outcome]))
}
