//! Sharing, turns, cancellation and limits. The only worker is held while requests line up, so no
//! outcome here depends on speed.

use std::{
    pin::Pin,
    sync::{Arc, Barrier, Mutex},
};

use futures::{FutureExt, executor::block_on, future::join_all};
use paillierd_engine::{Backend, Config, Cpu, Error, Operation, Prepared};

use crate::{
    meter::Meter,
    support::{Loaded, PORTABLE, Subject, bytes, config, kernels},
};

#[test]
fn waiting_requests_share_lanes_and_a_check() {
    let meter = Meter::hold();
    let mut scene = Scene::new(config(Cpu::Auto, 1));
    let plaintexts = scene.subject.full_width(8);
    let ciphertexts = scene.subject.encrypt(&plaintexts);
    meter.take("lanes", &[]);
    let calls = scene.hold(|loaded| {
        Vec::from_iter(ciphertexts.chunks(1).map(|one| started(loaded.call("node", one, 0))))
    });
    let answers = block_on(join_all(calls)).into_iter().flat_map(|one| one.unwrap().plaintexts);
    assert_eq!(answers.collect::<Vec<_>>(), scene.subject.residues(&plaintexts));

    // Alone, each would use four lanes: two for itself and two for its check.
    let row = if kernels()[0].1 == "ifma" { 8 } else { 4 };
    assert!(meter.take("lanes", &["used"]) <= SELF_TEST_LANES + 2 * 8 + row);
}

#[test]
fn a_non_unit_fails_its_own_request_and_not_its_neighbours() {
    let meter = Meter::hold();
    let mut scene = Scene::new(config(Cpu::Auto, 1));
    let plaintexts = scene.subject.full_width(2);
    let good = scene.subject.encrypt(&plaintexts);
    let bad = vec![good[0].clone(), bytes(&scene.subject.q)];
    let calls =
        scene.hold(|loaded| [&good, &bad, &good].map(|c| started(loaded.call("node", c, 0))));
    let answers = calls.map(|call| block_on(call).map(|answer| answer.plaintexts));
    let right = Ok(scene.subject.residues(&plaintexts));
    assert_eq!(answers, [right.clone(), Err(Error::InvalidCiphertext { index: 1 }), right]);
    assert_eq!(meter.take("faults", &[]), 0);
}

#[test]
fn a_small_request_passes_a_huge_one_whose_cancellation_ends_its_work() {
    let meter = Meter::hold();
    let mut scene = Scene::new(config(PORTABLE, 1));
    let huge = vec![scene.subject.encrypt(&[1.into()]).remove(0); 100_000];
    for count in [1, 30] {
        let [huge, small] = scene.hold(|loaded| {
            [("a", &huge[..]), ("b", &huge[..count])].map(|(by, c)| started(loaded.call(by, c, 0)))
        });
        assert_eq!(block_on(small).unwrap().plaintexts.len(), count);
        drop(huge);
    }
    // This waits for every job that is left.
    drop(scene);
    assert!(meter.take("lanes", &["used"]) < huge.len() as u64);
}

#[test]
fn the_queue_and_each_callers_quota_are_bounded() {
    let _meter = Meter::hold();
    let limits = Config { max_queued: 10, max_queued_per_caller: 6, ..config(Cpu::Auto, 1) };
    let mut scene = Scene::new(limits);
    let some = vec![scene.subject.encrypt(&[1.into()]).remove(0); 11];
    let admitted = scene.hold(|loaded| {
        let call = |caller, count| loaded.call(caller, &some[..count], 0);
        let refusal = |caller, count| call(caller, count).now_or_never().and_then(Result::err);
        let (a, b) = (started(call("a", 6)), started(call("b", 4)));
        let refusals = [refusal("a", 1), refusal("c", 1)];
        drop(b);
        (refusals, [a, started(call("c", 4))])
    });
    assert_eq!(admitted.0, [Some(Error::QuotaFull), Some(Error::QueueFull)]);
    assert!(block_on(join_all(admitted.1)).iter().all(Result::is_ok));
    // A request that exceeds the limits by itself could never be admitted otherwise.
    assert!(scene.loaded.decrypt(&some, 0).is_ok());
}

#[test]
fn other_work_takes_turns_counts_in_the_queue_and_is_cancelled() {
    let _meter = Meter::hold();
    let limits = Config { max_queued: 10, max_queued_per_caller: 6, ..config(Cpu::Auto, 1) };
    let (scene, ran) = (Scene::new(limits), Arc::new(Mutex::new(String::new())));
    let run = |caller: &'static str, count| {
        let job = |index| {
            let ran = ran.clone();
            move || {
                ran.lock().unwrap().push_str(caller);
                index
            }
        };
        scene.loaded.engine.run(caller.into(), count, (0..3).map(job).collect())
    };
    let (refusals, calls) = scene.hold(|loaded| {
        let (a, cancelled) = (started(run("a", 6)), started(run("x", 4)));
        let decryption = loaded.call("a", &[bytes(&1.into())], 0).now_or_never();
        let other = run("c", 1).now_or_never();
        drop(cancelled);
        let refusals = [decryption.and_then(Result::err), other.and_then(Result::err)];
        (refusals, [a, started(run("b", 4))])
    });
    assert_eq!(refusals, [Some(Error::QuotaFull), Some(Error::QueueFull)]);
    assert_eq!(block_on(join_all(calls)), [Ok(vec![0, 1, 2]), Ok(vec![0, 1, 2])]);
    assert_eq!(*ran.lock().unwrap(), "ababab");

    let panicking = scene.loaded.engine.run::<()>("a".into(), 1, vec![|| panic!("a bug")]);
    assert_eq!(block_on(panicking), Err(Error::Fault));
}

/// What the load that holds the worker uses.
const SELF_TEST_LANES: u64 = 4;

struct Scene {
    subject: Subject,
    loaded: Loaded,
    gate: Arc<Barrier>,
}

impl Scene {
    fn new(config: Config) -> Self {
        let (subject, gate) = (Subject::new(500, 500), Arc::new(Barrier::new(2)));
        let accelerator = Some(Box::new(Gate(gate.clone())) as _);
        Self { loaded: Loaded::new(Config { accelerator, ..config }, &subject), subject, gate }
    }

    /// Runs `line_up` while the worker is stuck in loading another key.
    fn hold<'a, T>(&'a self, line_up: impl FnOnce(&'a Loaded) -> T) -> T {
        let mut load = Box::pin(self.loaded.engine.load(Subject::new(GATE_BITS, 512).key));
        assert!(load.as_mut().now_or_never().is_none());
        self.gate.wait();
        let lined_up = line_up(&self.loaded);
        self.gate.wait();
        block_on(load).unwrap();
        lined_up
    }
}

/// An accelerator that no key fits, and that stops at a barrier for one size of prime.
struct Gate(Arc<Barrier>);

const GATE_BITS: u32 = 499;

impl Backend for Gate {
    fn name(&self) -> &'static str {
        "gate"
    }

    fn prepare(&self, operation: Operation) -> Option<Box<dyn Prepared>> {
        if let Operation::Decrypt(key) = operation
            && key.branches()[0].prime.significant_bits() == GATE_BITS
        {
            self.0.wait();
            self.0.wait();
        }
        None
    }
}

/// Polls a call once, which admits it and queues its work.
fn started<F: Future>(call: F) -> Pin<Box<F>> {
    let mut call = Box::pin(call);
    assert!(call.as_mut().now_or_never().is_none());
    call
}
