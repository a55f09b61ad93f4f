//! An accelerator that lies. Whatever it says, the caller gets the truth from the CPU.

use std::{
    future::ready,
    sync::Arc,
    thread::sleep,
    time::{Duration, Instant},
};

use futures::{FutureExt, executor::block_on, future::BoxFuture};
use paillierd_engine::{
    Backend, BackendError, Batch, Config, Cpu, Operation, Plaintexts, Prepared,
};
use paillierd_paillier::PrivateKey;
use rug::{Integer, integer::Order};

use crate::{
    meter::Meter,
    support::{Loaded, PORTABLE, Subject, config, kernels},
};

#[test]
fn an_honest_accelerator_takes_all_but_hinted_requests() {
    let _meter = Meter::hold();
    let mut subject = Subject::new(500, 500);
    let loaded = load(PORTABLE, &subject, |_| Ok(()));
    for count in [1, 2, 40] {
        let plaintexts = subject.signed(count, 32);
        assert_eq!(loaded.round_trip(&mut subject, &plaintexts, 0), ["card"]);
        assert_eq!(loaded.round_trip(&mut subject, &plaintexts, 32), ["portable"]);
    }
}

/// m + p is right mod p, so only the q branch can see it, and m + n only the range check.
#[test]
fn each_branch_and_the_range_check_catch_what_only_they_can() {
    let meter = Meter::hold();
    // n leaves room for m + n in its top byte.
    let mut subject = Subject::new(501, 501);
    for (cpu, name) in kernels() {
        for error in [subject.p.clone(), subject.q.clone(), subject.n.clone(), 1.into()] {
            for (count, position) in [(1, 0), (2, 1), (7, 2), (7, 3), (7, 6), (37, 36)] {
                let error = error.clone();
                let loaded = load(cpu, &subject, move |results| {
                    results[position] += &error;
                    Ok(())
                });
                let plaintexts: Vec<_> = (0..count).map(Integer::from).collect();
                assert_eq!(loaded.round_trip(&mut subject, &plaintexts, 0), [name]);
                assert_eq!(meter.take("faults", &["card", "check"]), 1);
            }
        }
    }
}

/// These leave a plain sum of the results as it was, so they need the random weights.
#[test]
fn errors_that_cancel_are_caught() {
    let meter = Meter::hold();
    let mut subject = Subject::new(500, 500);
    let plaintexts: Vec<_> = (0..9).map(Integer::from).collect();
    for ((cpu, name), other) in kernels().into_iter().flat_map(|k| [1, 4].map(|other| (k, other))) {
        let loaded = load(cpu, &subject, move |results| {
            results.swap(0, other);
            Ok(())
        });
        assert_eq!(loaded.round_trip(&mut subject, &plaintexts, 0), [name]);
        assert_eq!(meter.take("faults", &["card", "check"]), 1);
    }
}

#[test]
fn the_third_fault_of_any_cause_takes_a_backend_out() {
    let meter = Meter::hold();
    let mut subject = Subject::new(500, 500);
    type Lie = fn(&mut Vec<Integer>) -> Result<(), BackendError>;
    let lies: [(Lie, _); 3] = [
        (|results| results.pop().map(drop).ok_or("no result".into()), "check"),
        (|_| Err("the card timed out".into()), "error"),
        (|_| panic!("the driver has a bug"), "panic"),
    ];
    for (lie, cause) in lies {
        let loaded = load(PORTABLE, &subject, lie);
        for faults in [1, 1, 1, 0] {
            assert_eq!(loaded.round_trip(&mut subject, &[0.into(), 9.into()], 0), ["portable"]);
            assert_eq!(meter.take("faults", &["card", cause]), faults);
        }
        assert!(loaded.engine.is_ready());
    }
}

#[test]
fn a_backend_returns_after_a_pause_and_a_relapse_takes_it_out_for_longer() {
    let _meter = Meter::hold();
    let mut subject = Subject::new(500, 500);
    let loaded = load(PORTABLE, &subject, |_| Err("the card timed out".into()));
    for (incidents, least_pause) in [(3, 1), (1, 2)] {
        let start = Instant::now();
        for _ in 0..incidents {
            assert_eq!(loaded.round_trip(&mut subject, &[0.into()], 0), ["portable"]);
        }
        while loaded.round_trip(&mut subject, &[1.into()], 0) != ["card"] {
            assert!(start.elapsed() < Duration::from_secs(180), "the card never came back");
            sleep(Duration::from_millis(50));
            block_on(loaded.engine.retest(vec![loaded.key.clone()]));
        }
        assert!(start.elapsed() >= Duration::from_secs(least_pause));
    }
}

fn load(
    cpu: Cpu,
    subject: &Subject,
    lie: impl Fn(&mut Vec<Integer>) -> Result<(), BackendError> + Send + Sync + 'static,
) -> Loaded {
    let card = Card { key: subject.key.clone(), lie: Arc::new(lie) };
    Loaded::new(Config { accelerator: Some(Box::new(card)), ..config(cpu, 1) }, subject)
}

/// Lies about any batch that starts with a zero, so the self-test passes.
#[derive(Clone)]
struct Card {
    key: PrivateKey,
    lie: Arc<Lie>,
}

type Lie = dyn Fn(&mut Vec<Integer>) -> Result<(), BackendError> + Send + Sync;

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
        let public = self.key.public();
        let decrypt = |c: Integer| {
            let [p, q] = self.key.branches().each_ref().map(|branch| branch.log(&c) * &branch.t);
            (p + q) % public.n()
        };
        let ciphertexts = batch.ciphertexts().iter().map(|c| Integer::from_digits(c, Order::Msf));
        let mut results: Vec<_> = ciphertexts.map(decrypt).collect();
        let outcome = if results[0] == 0 { (self.lie)(&mut results) } else { Ok(()) };
        let mut plaintexts = Plaintexts::new(vec![0; results.len() * public.plaintext_len()]);
        for (result, out) in results.iter().zip(plaintexts.chunks_mut(public.plaintext_len())) {
            result.write_digits(out, Order::Msf);
        }
        ready(outcome.map(|()| plaintexts)).boxed()
    }
}
