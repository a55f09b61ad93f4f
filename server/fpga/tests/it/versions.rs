//! The driver and the engine on a stand-in card of each version, with ordinary and fast keys.

use std::{pin::pin, time::Duration};

use futures::{FutureExt, executor::block_on};
use paillierd_engine::{Error, Guess};
use paillierd_fpga::{Device, Image, Version, Xdma};
use paillierd_harness::{PATIENCE, Vector, wait_until};
use paillierd_paillier::PrivateKey;
use rug::Integer;
use sha2::{Digest, Sha256};

use crate::{
    card::Card,
    fast::{FastKey, INSIDE, OUTSIDE},
    rig::Rig,
};

const SHORT: Option<Guess> = Some(Guess::Short);

/// A bitstream outlives the driver that it came with, so these must never change.
#[test]
fn each_version_keeps_its_layout_of_the_key() {
    let Vector { p, q, .. } = Vector::named("phe-1024");
    let (ordinary, fast) = (PrivateKey::new(p, q, None).unwrap(), FastKey::new(1024).key);
    for (version, key, digest) in [
        (Version::OneDigit, &ordinary, "4d8a1e71133cadf5b689b90abb8d2e06"),
        (Version::TwoDigits, &ordinary, "5095553d676f564d58968d40991d4d93"),
        (Version::ShortPasses, &fast, "3d9876b631699175f19efcf29ebec9c8"),
    ] {
        let card = Card::new(version);
        let mut device = Device::open(Xdma::open(&card, PATIENCE).unwrap()).unwrap();
        device.load(&Image::new(key, device.build()).unwrap()).unwrap();
        assert_eq!(format!("{:.32x}", Sha256::digest(&card.state().key)), digest, "{version:?}");
    }
}

#[test]
fn an_older_core_runs_a_fast_key_in_full_and_gets_no_guess() {
    let mut fast = FastKey::new(1024);
    for version in [Version::OneDigit, Version::TwoDigits] {
        let rig = Rig::with(version, PATIENCE);
        assert_eq!(block_on(rig.decrypt(&rig.load("phe-1024"), 20)), "fpga");

        let key = rig.load_key(fast.key.clone());
        let (plaintexts, ciphertexts) = values(&mut fast, 9);
        assert_eq!(block_on(rig.call(&key, &ciphertexts)), Ok((plaintexts, "fpga")));
        assert_eq!((rig.batches(), rig.card.state().short_passes), (vec![None], 0));
    }
}

#[test]
fn an_ordinary_key_gets_no_guess() {
    let rig = Rig::new();
    assert_eq!(block_on(rig.decrypt(&rig.load("phe-1024"), 20)), "fpga");
    assert_eq!((rig.batches(), rig.card.state().short_passes), (vec![None], 0));
}

#[test]
fn a_miss_costs_two_whole_passes_wherever_and_however_it_arose() {
    let (rig, mut fast) = (Rig::new(), FastKey::new(1024));
    let key = rig.load_key(fast.key.clone());
    for position in [0, 4, 8] {
        for under in OUTSIDE.into_iter().chain([INSIDE]) {
            let (mut plaintexts, mut ciphertexts) = values(&mut fast, 9);
            // Zero is what a full pass gives for a power that is not 1.
            plaintexts[position] = Integer::ZERO;
            ciphertexts[position] = fast.encrypt(&Integer::ZERO, under);
            rig.card.change(|card| (card.short_passes, card.decryptions) = (0, 0));

            assert_eq!(block_on(rig.call(&key, &ciphertexts)), Ok((plaintexts, "fpga")));
            let card = rig.card.state();
            let full_passes = card.decryptions - card.short_passes;
            assert_eq!((card.short_passes, full_passes), (9, if under == INSIDE { 0 } else { 9 }));
        }
    }
}

#[test]
fn a_non_unit_is_named_and_a_foreign_mask_before_it_is_not() {
    let (rig, mut fast) = (Rig::new(), FastKey::new(1024));
    let key = rig.load_key(fast.key.clone());
    let (_, mut ciphertexts) = values(&mut fast, 9);
    ciphertexts[2] = fast.ciphertext(OUTSIDE[0]);
    ciphertexts[5] = fast.key.branches()[1].prime.clone();
    assert_eq!(block_on(rig.call(&key, &ciphertexts)), Err(Error::InvalidCiphertext { index: 5 }));
    assert_eq!(rig.batches(), [SHORT]);
}

#[test]
fn a_change_of_pass_does_not_load_the_key_again() {
    let (rig, mut fast) = (Rig::new(), FastKey::new(1024));
    let key = rig.load_key(fast.key.clone());
    let (plaintexts, mut ciphertexts) = values(&mut fast, 9);
    let background = ciphertexts.clone();
    ciphertexts[3] = fast.encrypt(&plaintexts[3], OUTSIDE[2]);

    // An idle core gives up its key, so other work keeps it busy.
    rig.card.change(|card| card.delay = Duration::from_millis(3));
    let mut busy = pin!(rig.call(&key, background.iter().cycle().take(8_000)));
    assert!(busy.as_mut().now_or_never().is_none());
    wait_until("the other work to start", || rig.card.state().short_passes > 0);
    let loads = rig.card.state().loads;

    assert_eq!(block_on(rig.call(&key, &ciphertexts)), Ok((plaintexts, "fpga")));
    assert!(rig.batches().contains(&None));
    assert_eq!(rig.card.state().loads, loads);
}

/// Plaintexts, and their ciphertexts with masks inside the subgroup.
fn values(fast: &mut FastKey, count: usize) -> (Vec<Integer>, Vec<Integer>) {
    let value = |_| {
        let m = fast.plaintext();
        (m.clone(), fast.encrypt(&m, INSIDE))
    };
    (0..count).map(value).unzip()
}
