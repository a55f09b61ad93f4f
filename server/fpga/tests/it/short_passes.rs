//! Short passes on the RTL.

use paillierd_fpga::{Build, Pass, Version};
use rug::Integer;

use crate::{
    core::{Core, control, intervals},
    fast::{FastKey, INSIDE, OUTSIDE},
};

#[test]
fn a_miss_gives_all_ones_with_no_flag_and_in_the_time_of_a_hit() {
    let Some(mut core) = core() else { return };
    let mut fast = FastKey::new(core.build.width);
    let hits = (0..core.build.capacity()).map(|_| fast.ciphertext(INSIDE)).collect::<Vec<_>>();

    // The least and the greatest orders of that length.
    let orders = [power_of_two(255).next_prime(), (power_of_two(256) - 200u32).next_prime()];
    let mut other = FastKey::with_orders(core.build.width, orders);
    let mut mixed = OUTSIDE.map(|under| other.ciphertext(under)).to_vec();
    mixed
        .extend([other.encrypt(&Integer::ZERO, OUTSIDE[0]), other.key.branches()[1].prime.clone()]);
    mixed.resize_with(hits.len(), || other.ciphertext(INSIDE));

    let [first, second] = [(fast.key, hits), (other.key, mixed)].map(|(key, ciphertexts)| {
        core.load(&key);
        core.trace(|core| core.decrypt(&key, &ciphertexts, Pass::Short))
    });
    assert!(first.iter().map(control).eq(second.iter().map(control)));
    if let Build { width: 2048, stages: 8, .. } = core.build {
        assert!(intervals(&first).iter().all(|&cycles| cycles < 3_200), "{:?}", intervals(&first));
    }
}

#[test]
fn both_kinds_of_pass_share_the_row_under_one_load_of_the_key() {
    let Some(mut core) = core() else { return };
    let mut fast = FastKey::new(core.build.width);
    core.load(&fast.key);
    // A short pass meets a full one in each of its units, before it and behind it.
    let stages = core.build.stages;
    let runs = [(stages, Pass::Short), (2, Pass::Full), (1, Pass::Short), (1, Pass::Full)];
    let runs = runs.into_iter().chain([(stages + 1, Pass::Short)]).map(|(count, pass)| {
        let mask = if pass == Pass::Short { INSIDE } else { OUTSIDE[2] };
        ((0..count).map(|_| fast.ciphertext(mask)).collect::<Vec<_>>(), pass)
    });
    let runs: Vec<_> = runs.collect();
    let intervals = intervals(&core.trace(|core| {
        runs.iter().for_each(|(ciphertexts, pass)| core.submit(ciphertexts, *pass));
        runs.iter().for_each(|(ciphertexts, pass)| core.expect(&fast.key, ciphertexts, *pass));
    }));
    // The rounds are short again as soon as the last full pass has left.
    let (long, short) = intervals.split_at(stages + 3);
    assert!(long.iter().min() > short.iter().max(), "{intervals:?}");
}

#[test]
fn the_key_sets_the_number_of_windows() {
    let Some(mut core) = core() else { return };
    // The longer order counts, whichever prime it belongs to.
    let cycles = [[256, 259], [260, 256], [256, 440]].map(|lengths| {
        let orders = lengths.map(|bits| (power_of_two(bits) - 1000u32).next_prime());
        let mut fast = FastKey::with_orders(core.build.width, orders);
        let ciphertexts = [fast.ciphertext(INSIDE)];
        core.load(&fast.key);
        core.trace(|core| core.decrypt(&fast.key, &ciphertexts, Pass::Short)).len()
    });
    assert!(cycles.is_sorted() && cycles[0] < cycles[2], "{cycles:?}");

    // An ordinary key has a full pass's.
    let key = core.ordinary_key();
    let ciphertexts = core.ciphertexts(&key, 1);
    core.load(&key);
    core.decrypt(&key, &ciphertexts, Pass::Short);
}

fn core() -> Option<Core> {
    let core = Some(Core::new()).filter(|core| core.build.version == Version::ShortPasses);
    core.or_else(|| {
        eprintln!("skipped: this build has no short passes");
        None
    })
}

fn power_of_two(bits: u32) -> Integer {
    Integer::from(1) << bits
}
