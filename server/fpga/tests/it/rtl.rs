//! The RTL of whichever build was compiled, driven through `Device` and compared with GMP.

use std::{io::ErrorKind, mem};

use fastrand::Rng;
use paillierd_fpga::{Build, Pass, Register, Transport, Version, sim::Stalls};
use rug::Integer;

use crate::{
    core::{Core, control, intervals},
    fast::FastKey,
};

#[test]
fn results_come_sooner_than_the_papers() {
    let mut core = Core::new();
    let limit = match core.build {
        Build { width: 1024, stages: 6, version: Version::OneDigit } => 7_567,
        Build { width: 2048, stages: 3, version: Version::OneDigit } => 57_700,
        Build { width: 2048, stages: 8, version: Version::ShortPasses } => 57_700 / 5,
        _ => return eprintln!("skipped: the paper has no such build"),
    };
    let key = core.extreme_key();
    core.load(&key);
    let ciphertexts = core.ciphertexts(&key, core.build.capacity());
    let intervals = intervals(&core.trace(|core| core.decrypt(&key, &ciphertexts, Pass::Full)));
    assert_eq!(intervals.len() + 1, ciphertexts.len());
    assert!(intervals.iter().all(|&cycles| cycles < limit), "{intervals:?}");
}

#[test]
fn stalls_on_both_streams_lose_nothing() {
    let mut core = Core::new();
    let (mut random, mut on_offer) = (Rng::with_seed(2), None);
    core.device.transport().watch(move |outputs, taken| {
        let beat = outputs.result_tvalid.then_some((outputs.result_tdata, outputs.result_tlast));
        let before = mem::replace(&mut on_offer, beat.filter(|_| !taken));
        assert!(before.is_none() || before == beat, "a beat changed before it was taken");
        Stalls { requests: random.u8(..4) > 0, results: random.u8(..4) > 0 }
    });
    let key = core.ordinary_key();
    core.load(&key);
    let ciphertexts = core.ciphertexts(&key, core.build.capacity() + 2);
    core.submit(&ciphertexts, Pass::Full);

    // Nobody reads for so long that every unit ends up waiting for the next.
    let cycles = core.stage_time() * (core.build.capacity() + 1);
    core.device.transport().run(cycles);
    core.expect(&key, &ciphertexts, Pass::Full);
}

#[test]
fn non_units_give_zero_and_spare_their_neighbours() {
    let mut core = Core::new();
    let key = core.extreme_key();
    core.load(&key);
    let (n, [p, q]) = (key.public().n(), key.branches());
    let unit = core.ciphertexts(&key, 1).remove(0);
    let ciphertexts = [
        Integer::from(1),
        unit.clone() * &p.prime % key.public().n_squared(),
        key.public().n_squared().clone() - 1,
        q.square.clone(),
        n.clone() * (n.clone() - 1) + 1,
        n.clone(),
        Integer::ZERO,
        unit,
    ];
    core.decrypt(&key, &ciphertexts, Pass::Full);
}

#[test]
fn no_cycle_depends_on_the_key_or_the_data() {
    let mut core = Core::new();
    let (ordinary, extreme) = (core.ordinary_key(), core.extreme_key());
    let cases = [
        (&ordinary, core.ciphertexts(&ordinary, 2)),
        (&extreme, vec![extreme.branches()[0].prime.clone(), Integer::from(1)]),
    ];
    let [first, second] = cases.map(|(key, ciphertexts)| {
        core.load(key);
        let trace = core.trace(|core| core.decrypt(key, &ciphertexts, Pass::Full));
        trace.iter().map(control).collect::<Vec<_>>()
    });
    assert!(first == second);
}

#[test]
fn a_key_change_drops_the_work_in_flight() {
    let mut core = Core::new();
    let keys = [core.ordinary_key(), core.extreme_key()];
    core.load(&keys[0]);
    // Within the first request, within its preprocessing, and with every unit at work.
    let moments = [3, 100, core.stage_time() * (core.build.stages + 1)];
    for (round, moment) in moments.into_iter().enumerate() {
        let (old, new) = (&keys[round % 2], &keys[1 - round % 2]);
        let doomed = core.ciphertexts(old, core.build.capacity() + 2);
        core.submit(&doomed, Pass::Full);
        core.device.transport().run(moment);
        core.load(new);
        let ciphertexts = core.ciphertexts(new, 1);
        core.decrypt(new, &ciphertexts, Pass::Full);
    }
}

#[test]
fn a_reset_within_a_result_leaves_no_key_and_no_work() {
    let mut core = Core::new();
    let key = core.ordinary_key();
    core.load(&key);
    let ciphertexts = core.ciphertexts(&key, core.build.capacity() + 2);
    core.submit(&ciphertexts, Pass::Full);
    let simulator = core.device.transport();
    assert_eq!(simulator.receive(64).unwrap().len(), 64);

    simulator.reset();
    assert_eq!(simulator.read(Register::KeyLoaded).unwrap(), 0);
    simulator.watch(|outputs, _| {
        assert_eq!((outputs.activity, outputs.result_tvalid), (0, false));
        Stalls::default()
    });
    assert_eq!(core.device.collect().err().unwrap().kind(), ErrorKind::TimedOut);

    core.device.transport().watch(|_, _| Stalls::default());
    core.load(&key);
    core.decrypt(&key, &ciphertexts[..1], Pass::Full);
}

#[test]
fn a_wipe_leaves_nothing_of_the_key_or_the_data() {
    let mut core = Core::new();
    let fast = FastKey::new(core.build.width).key;
    let cases = [(fast, Pass::Short), (core.extreme_key(), Pass::Full)];
    let [first, second] = cases.map(|(key, pass)| {
        core.load(&key);
        // Past the device, since the queue of tags is no secret and keeps what it held.
        for _ in 0..core.build.capacity() {
            let mut record = vec![0; core.build.width / 4 + 64];
            record[8] = pass as u8;
            core.random.fill(&mut record[32..]);
            core.device.transport().send(record);
        }
        let cycles = core.stage_time() * (core.build.stages + 2);
        core.device.transport().run(cycles);
        let at_work = core.device.transport().state();
        core.device.wipe().unwrap();
        core.device.transport().run(core.build.width + 8);
        (at_work, core.device.transport().state())
    });
    let differences = |a: &[u8], b: &[u8]| a.iter().zip(b).filter(|(a, b)| a != b).count();
    assert!(differences(&first.0, &second.0) > core.build.width);
    assert_eq!(differences(&first.1, &second.1), 0);
}

#[test]
fn a_key_can_be_neither_read_nor_altered() {
    let mut core = Core::new();
    let key = core.ordinary_key();
    core.load(&key);
    let Build { width, stages, version } = core.build;
    let known = [u32::from_le_bytes(*b"MESA"), version as u32, width as u32, stages as u32, 1];
    for word in 0..1024 {
        let value = core.device.transport().read_address(4 * word as u32).unwrap();
        assert_eq!(value, *known.get(word).unwrap_or(&0), "word {word}");
    }

    core.device.transport().write(Register::Key, 0).unwrap();
    let ciphertexts = core.ciphertexts(&key, 1);
    core.decrypt(&key, &ciphertexts, Pass::Full);
}
