//! A share of a split key, on every backend, against GMP.

use std::{future::ready, sync::Arc};

use bytes::Bytes;
use futures::{FutureExt, executor::block_on, future::BoxFuture};
use paillierd_engine::{
    Backend, BackendError, Batch, Config, Cpu, Decrypted, Engine, Error, Operation, Plaintexts,
    Prepared, Request,
};
use paillierd_paillier::{KeyShare, Quorum, Share, ShareParts, Split};
use rug::{Integer, integer::Order, ops::Pow};

use crate::{
    meter::Meter,
    support::{Loaded, Subject, bytes, config, kernels},
};

#[test]
fn every_backend_gives_each_quorum_its_own_partials() {
    let meter = Meter::hold();
    // Lengths that fill their top limb or byte to different depths.
    for (p_bits, q_bits) in [(500, 500), (512, 513), (519, 517), (1024, 1024)] {
        let mut subject = Subject::new(p_bits, q_bits);
        let key = subject.share("2-of-3");
        let mut residues = subject.full_width(41);
        residues[..3].clone_from_slice(&[subject.n.clone() - 1, 1.into(), 2.into()]);
        for (cpu, name) in kernels().into_iter().chain([(Cpu::Gmp, "gmp")]) {
            let loaded = load(config(cpu, 2), &key).unwrap();
            // The first share's requests go through the batcher, and on the lanes the other's don't.
            for (share, count) in key.shares().zip([3, 41]) {
                let answer = ask(&loaded, Some(share.quorum), &residues[..count]).unwrap();
                assert_eq!(answer.backends, [(name, count)]);
                assert!(answer.plaintexts == partials(share, &residues[..count]), "{name}");
            }
        }
    }
    assert_eq!(meter.take("faults", &[]), 0);
}

#[test]
fn the_shortest_and_longest_shares_of_the_longest_key_work() {
    let _meter = Meter::hold();
    // The engine's own residues must be units, so n is a power of the prime 2¹²⁸ − 159.
    let n = Integer::from(u128::MAX - 158).pow(64u32);
    let (holder, exponents) =
        (Split::new(2, 3).unwrap().holder(1).unwrap(), vec![1.into(), n.clone() - 1]);
    let parts = ShareParts { n, h_s: 2.into(), mask_bits: None, sums_of: None, holder, exponents };
    let key = KeyShare::new(parts).unwrap();
    assert_eq!(key.public().bits(), 8192);
    let residues = [key.public().n().clone() - 2];
    for (cpu, name) in kernels().into_iter().filter(|(_, name)| *name != "emulated-ifma") {
        let loaded = load(config(cpu, 2), &key).unwrap();
        for share in key.shares() {
            let answer = ask(&loaded, Some(share.quorum), &residues).unwrap();
            assert_eq!(
                (answer.backends, answer.plaintexts),
                (vec![(name, 1)], partials(share, &residues))
            );
        }
    }
}

#[test]
fn a_residue_out_of_range_or_not_a_unit_is_named_and_is_no_fault() {
    let meter = Meter::hold();
    let mut subject = Subject::new(500, 500);
    let key = subject.share("2-of-2");
    let quorum = Some(key.holder().quorums()[0]);
    for (cpu, _) in kernels().into_iter().chain([(Cpu::Gmp, "gmp")]) {
        let loaded = load(config(cpu, 1), &key).unwrap();
        let n = subject.n.clone();
        for bad in [0.into(), n.clone(), n + 1, subject.p.clone(), subject.q.clone() * 5] {
            for (count, index) in [(1, 0), (40, 37)] {
                let mut residues = subject.full_width(count);
                residues[index] = bad.clone();
                let outcome = ask(&loaded, quorum, &residues);
                assert_eq!(outcome.err(), Some(Error::InvalidCiphertext { index }));
            }
        }
    }
    assert_eq!(meter.take("faults", &[]), 0);
}

#[test]
fn a_key_does_nothing_but_its_own_operations() {
    let _meter = Meter::hold();
    let subject = Subject::new(500, 500);
    let share = load(config(Cpu::Auto, 1), &subject.share("2-of-3")).unwrap();
    let whole = Loaded::new(config(Cpu::Auto, 1), &subject);
    let others = Split::new(2, 3).unwrap().quorums().pop();
    for (loaded, quorum) in [(&share, None), (&share, others), (&whole, others)] {
        for residues in [&[][..], &[2.into()]] {
            assert_eq!(ask(loaded, quorum, residues).err(), Some(Error::WrongQuorum));
        }
    }
}

/// y + n is right mod n, so only the range check sees it. A swap leaves the plain product as it
/// was, and a negation would pass under an even weight.
#[test]
fn the_check_catches_a_lying_backend() {
    let meter = Meter::hold();
    // n leaves room for y + n in its top byte.
    let mut subject = Subject::new(501, 501);
    let key = subject.share("2-of-2");
    let share = key.shares().next().unwrap();
    let lies: [Lie; 6] = [
        |results, at, n| results[at] = n.clone() - &results[at],
        |results, at, n| results[at] += n,
        |results, at, _| results[at] += 1,
        |results, at, _| results[at] = 0.into(),
        |results, at, _| results.swap(at, (at + 8) % 17),
        |results, _, _| drop(results.pop()),
    ];
    for ((cpu, name), lie) in kernels().into_iter().flat_map(|k| lies.map(|lie| (k, lie))) {
        for at in [0, 3, 7, 8, 16] {
            let accelerator = Some(Box::new(Card { key: Arc::new(key.clone()), lie, at }) as _);
            let loaded = load(Config { accelerator, ..config(cpu, 1) }, &key).unwrap();
            let residues = subject.full_width(17);
            let honest = ask(&loaded, Some(share.quorum), &residues[..2]).unwrap();
            assert_eq!(honest.backends, [("card", 2)]);
            let answer = ask(&loaded, Some(share.quorum), &residues).unwrap();
            assert_eq!(
                (answer.backends, answer.plaintexts),
                (vec![(name, 17)], partials(share, &residues))
            );
            assert_eq!(meter.take("faults", &["card", "check"]), 1);
        }
    }
}

pub fn load(config: Config, key: &KeyShare) -> Option<Loaded> {
    let engine = Engine::start(config).unwrap();
    let key = block_on(engine.load(key.clone())).ok()?;
    Some(Loaded { engine, key })
}

pub fn ask(
    loaded: &Loaded,
    quorum: Option<Quorum>,
    residues: &[Integer],
) -> Result<Decrypted, Error> {
    let (key, ciphertexts) = (loaded.key.clone(), residues.iter().map(bytes).collect());
    let request = Request { key, quorum, caller: "node".into(), ciphertexts, plaintext_bits: 0 };
    block_on(loaded.engine.decrypt(request))
}

/// The reply that these residues call for.
pub fn partials(share: Share, residues: &[Integer]) -> Vec<Bytes> {
    let partial = |x: &Integer| {
        let mut bytes = vec![0; share.public.plaintext_len()];
        x.clone()
            .pow_mod(share.exponent, share.public.n())
            .unwrap()
            .write_digits(&mut bytes, Order::Msf);
        bytes.into()
    };
    residues.iter().map(partial).collect()
}

/// Lies about the result `at` in any batch of 17.
#[derive(Clone)]
struct Card {
    key: Arc<KeyShare>,
    lie: Lie,
    at: usize,
}

type Lie = fn(&mut Vec<Integer>, usize, &Integer);

impl Backend for Card {
    fn name(&self) -> &'static str {
        "card"
    }

    fn prepare(&self, _: Operation) -> Option<Box<dyn Prepared>> {
        Some(Box::new(self.clone()))
    }
}

impl Prepared for Card {
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>> {
        let (share, width) = (self.key.shares().next().unwrap(), self.key.public().plaintext_len());
        let partial = |x: &Bytes| share.partial(&Integer::from_digits(x, Order::Msf));
        let mut results: Vec<_> = batch.ciphertexts().iter().map(partial).collect();
        if results.len() == 17 {
            (self.lie)(&mut results, self.at, share.public.n());
        }
        let mut partials = Plaintexts::new(vec![0; results.len() * width]);
        for (result, out) in results.iter().zip(partials.chunks_mut(width)) {
            result.write_digits(out, Order::Msf);
        }
        ready(Ok(partials)).boxed()
    }
}
