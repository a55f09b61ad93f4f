//! The engine, the driver and the XDMA transport on stand-in nodes.

use std::{fs, io::ErrorKind, pin::pin, time::Duration};

use futures::{
    FutureExt,
    executor::block_on,
    future::{Either, join_all, select},
};
use libc::{EBUSY, EIO, ETIMEDOUT};
use paillierd_engine::Error;
use paillierd_fpga::{Fpga, Node, Register, Transport, Version, Xdma};
use paillierd_harness::{PATIENCE, wait_until};
use paillierd_paillier::PrivateKey;
use rug::Integer;

use crate::{
    card::{Card, Mishap},
    rig::{Loaded, Rig},
};

#[test]
fn the_card_takes_the_keys_that_fit_and_the_cpu_the_rest() {
    let rig = Rig::new();
    for (name, backend) in [("phe-1024", "fpga"), ("tno-1536", "gmp"), ("fate-1024", "fpga")] {
        assert_eq!(block_on(rig.decrypt(&rig.load(name), 50)), backend);
    }

    // n is short enough, but one prime is not.
    let prime = |bits: u32| (Integer::from(1) << (bits - 1)).next_prime();
    let lopsided = PrivateKey::new(prime(513), prime(500), None).unwrap();
    assert_eq!(rig.load_key(lopsided).backend(), "gmp");
}

#[test]
fn a_non_unit_is_the_callers_fault() {
    let rig = Rig::new();
    let loaded @ Loaded(key, vector) = &rig.load("phe-1024");
    for _ in 0..4 {
        let answer = rig.call(key, [&vector.ciphertexts[0], &vector.p]);
        assert_eq!(block_on(answer).err(), Some(Error::InvalidCiphertext { index: 1 }));
    }
    assert_eq!(block_on(rig.decrypt(loaded, 1)), "fpga");
}

#[test]
fn no_mishap_loses_or_repeats_a_result() {
    use Mishap::{Fails, Repeats, Short};
    let rig = Rig::new();
    let keys = ["phe-1024", "fate-1024"].map(|name| rig.load(name));
    let mut random = fastrand::Rng::with_seed(1);

    let on_either_stream = [
        Fails(0, ETIMEDOUT),
        Fails(96, ETIMEDOUT),
        Fails(4096, ETIMEDOUT),
        Fails(0, EBUSY),
        Fails(32, EIO),
        Short(0, 0),
        Short(64, 64),
        Short(128, 64),
        Short(4096, 32),
    ];
    let mishaps = on_either_stream.iter().flat_map(|&m| [(Node::H2c, m), (Node::C2h, m)]).chain([
        (Node::C2h, Repeats),
        (Node::User, Fails(0, EIO)),
        (Node::User, Short(0, 0)),
    ]);
    for (node, mishap) in mishaps {
        for after in [0, random.usize(1..60), 60] {
            rig.card.change(|card| card.mishap = Some((node, after, mishap)));
            let calls = [(0, 40), (1, 17), (0, 3), (1, 1)].map(|(k, n)| rig.decrypt(&keys[k], n));
            let backends = block_on(join_all(calls));
            assert_eq!(backends, ["fpga"; 4], "{mishap:?} on {node:?} after {after}");
            assert!(rig.card.state().mishap.is_none(), "the mishap never happened");
        }
    }
}

#[test]
fn a_node_that_is_busy_for_a_while_is_opened_again() {
    let rig = Rig::new();
    let key = rig.load("phe-1024");
    for node in [Node::H2c, Node::C2h] {
        rig.card.change(|card| card.mishap = Some((node, 5, Mishap::Fails(0, EBUSY))));
        rig.card.change(|card| card.busy_opens = 10);
        assert_eq!(block_on(rig.decrypt(&key, 30)), "fpga");
        assert_eq!(rig.card.state().busy_opens, 0);
    }
}

#[test]
fn the_work_of_a_hung_card_goes_to_the_cpu() {
    let rig = Rig::with(Version::ShortPasses, Duration::from_millis(50));
    rig.card.change(|card| card.hung = true);
    let key = rig.load("phe-1024");
    assert_eq!(block_on(rig.decrypt(&key, 30)), "gmp");
    assert!(rig.card.state().loads > 1, "it was never reset");
}

#[test]
fn the_work_of_a_card_that_miscalculates_goes_to_the_cpu() {
    let rig = Rig::new();
    let key = rig.load("phe-1024");
    rig.card.change(|card| card.miscalculates = true);
    assert_eq!(block_on(rig.decrypt(&key, 30)), "gmp");
}

#[test]
fn a_failure_with_three_calls_open_counts_once() {
    let rig = Rig::new();
    let key = rig.load("phe-1024");
    // The driver waits at its next access to the card, until all three have reached it.
    let mut card = rig.card.state();
    card.odd_register = Some((Register::KeyLoaded as u64, 0));
    card.mishap = Some((Node::C2h, 0, Mishap::Fails(0, EIO)));
    let mut calls = pin!(join_all([20; 3].map(|count| rig.decrypt(&key, count))));
    assert!(calls.as_mut().now_or_never().is_none());
    wait_until("three batches", || rig.batches().len() == 3);
    drop(card);
    assert_eq!(block_on(calls), ["gmp"; 3]);

    // Three incidents would have taken it out of service.
    rig.card.change(|card| (card.odd_register, card.mishap) = (None, None));
    assert_eq!(block_on(rig.decrypt(&key, 20)), "fpga");
}

#[test]
fn the_pipeline_is_filled_before_the_first_result() {
    let rig = Rig::new();
    let key = rig.load("phe-1024");
    rig.card.change(|card| (card.hung, card.decryptions) = (true, 0));
    std::thread::scope(|scope| {
        let call = scope.spawn(|| block_on(rig.decrypt(&key, 100)));
        wait_until("more records than the core holds", || rig.card.state().decryptions > 10);
        rig.card.change(|card| card.hung = false);
        assert_eq!(call.join().unwrap(), "fpga");
    });
}

#[test]
fn a_long_request_gives_way_to_another_key_and_can_be_cancelled() {
    const LONG: usize = 5000;
    let rig = Rig::new();
    let keys = ["phe-1024", "fate-1024"].map(|name| rig.load(name));
    rig.card.change(|card| (card.delay, card.decryptions) = (Duration::from_millis(10), 0));
    {
        let mut long = pin!(rig.decrypt(&keys[0], LONG));
        assert!(long.as_mut().now_or_never().is_none());
        wait_until("the long request to start", || rig.card.state().decryptions > 0);
        let short = pin!(rig.decrypt(&keys[1], 1));
        assert!(matches!(block_on(select(long, short)), Either::Right(("fpga", _))));
    }
    wait_until("the idle card to be wiped", || rig.card.state().key.is_empty());
    assert!(rig.card.state().decryptions < LONG / 2);
}

#[test]
fn stopping_wipes_the_card() {
    let rig = Rig::new();
    let _key = rig.load("phe-1024");
    drop(rig.engine);
    let card = rig.card.state();
    assert_eq!((card.loads, card.key.len()), (1, 0));
}

#[test]
fn a_card_in_use_is_left_alone() {
    let rig = Rig::new();
    let error = Xdma::open(&rig.card, PATIENCE).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::ResourceBusy);
    assert_eq!(block_on(rig.decrypt(&rig.load("phe-1024"), 1)), "fpga");
}

#[test]
fn another_design_is_refused_before_any_write() {
    for (register, value, complaint) in [
        (Register::Magic, u32::MAX, "not a MESA core: register 0 reads 0xffffffff"),
        (Register::Version, 4, "version 4"),
        (Register::Width, 1000, "1000 bits"),
        (Register::Stages, 0, "0 stages"),
    ] {
        let card = Card::new(Version::ShortPasses);
        card.change(|card| card.odd_register = Some((register as u64, value)));
        let error = Fpga::start(Xdma::open(&card, PATIENCE).unwrap()).err().unwrap();
        assert!(error.to_string().contains(complaint), "{error}");
        assert_eq!(card.state().register_writes, 0);
    }
}

#[test]
fn a_core_that_keeps_its_key_is_refused() {
    let card = Card::new(Version::ShortPasses);
    card.change(|card| card.odd_register = Some((Register::KeyLoaded as u64, 1)));
    let error = Fpga::start(Xdma::open(&card, PATIENCE).unwrap()).err().unwrap();
    assert_eq!(error.to_string(), "the core did not wipe its key");
}

#[test]
fn a_path_names_three_nodes() {
    let folder = tempfile::tempdir().unwrap();
    let node = |suffix: &str| folder.path().join(format!("card{suffix}"));
    let error = Xdma::open(&node(""), PATIENCE).err().unwrap();
    assert!(error.to_string().contains("card_c2h_0"), "{error}");

    for (suffix, content) in [("_user", "....1234"), ("_h2c_0", ""), ("_c2h_0", "old")] {
        fs::write(node(suffix), content).unwrap();
    }
    let mut xdma = Xdma::open(&node(""), PATIENCE).unwrap();
    assert_eq!(fs::read(node("_c2h_0")).unwrap(), b"", "it was opened without O_TRUNC");

    assert_eq!(xdma.read(Register::Version).unwrap().to_le_bytes(), *b"1234");
    xdma.write(Register::Width, u32::from_le_bytes(*b"5678")).unwrap();
    assert_eq!(fs::read(node("_user")).unwrap(), b"....12345678");
    xdma.send(vec![1; 64]);
    xdma.drain().unwrap();
    assert_eq!(fs::read(node("_h2c_0")).unwrap(), [1; 64]);
    fs::write(node("_c2h_0"), [2; 32]).unwrap();
    assert_eq!(*xdma.receive(64).unwrap(), [2; 32]);
}
