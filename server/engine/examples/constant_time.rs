//! Runs under valgrind, which reports each branch or address that depends on the key.
//!
//! The kernel marks its constants as undefined, and the engine marks as defined only a check's
//! verdict and the plaintexts that passed. With the argument `leak` or `leak-share`, this program
//! looks at an unreleased result, which valgrind must report.

use std::{env, error::Error};

use futures::executor::block_on;
use paillierd_engine::{Config, Cpu, Engine, Request};
use paillierd_kernel::{Kernel, Kind, ShareKernel};
use paillierd_paillier::{KeyShare, PrivateKey};
use rug::{Integer, integer::Order};

fn main() -> Result<(), Box<dyn Error>> {
    // The portable lanes have code of their own for 1024-bit primes.
    let prime = |top: u32, bits: u32| (Integer::from(top) << (bits - 3)).next_prime();
    let short = PrivateKey::new(prime(6, 512), prime(7, 500), None)?;
    let h_s = short.public().encrypt(&Integer::new());
    let share = short.clone().with_h_s(h_s)?.split("2-of-2".parse()?)?.remove(0);
    match env::args().nth(1).as_deref() {
        Some("leak") => leak(&short),
        Some("leak-share") => leak_share(&share),
        _ => {
            let fast = PrivateKey::generate_fast(2048)?;
            let long_share = fast.clone().split("2-of-2".parse()?)?.remove(1);
            // valgrind hides IFMA from the program that it runs.
            for kind in Kind::ALL.into_iter().filter(|kind| kind.is_supported()) {
                decrypt(&short, kind)?;
                decrypt(&fast, kind)?;
                decrypt_partially(&share, kind, 17)?;
                decrypt_partially(&long_share, kind, 1)?;
            }
        }
    }
    Ok(())
}

/// A lone ciphertext, a batch, a hint that holds, and one that does not. Under a fast key the short
/// exponent misses for the batch, and holds after the hint has missed.
fn decrypt(key: &PrivateKey, kind: Kind) -> Result<(), Box<dyn Error>> {
    let (name, public) = (kind.name(), key.public());
    let engine = Engine::start(Config { cpu: Cpu::Kernel(kind), ..Config::default() })?;
    let loaded = block_on(engine.load(key.clone()))?;
    let plaintext = Integer::from(key.public().n() - 1000);
    let foreign = public.encrypt(&plaintext);
    let own =
        public.h_s().map(|h_s| (plaintext.clone() * public.n() + 1) * h_s % public.n_squared());
    let own = own.as_ref().unwrap_or(&foreign);
    for (ciphertext, count, plaintext_bits) in
        [(own, 1, 0), (&foreign, 3, 0), (own, 9, 70), (own, 5, 8)]
    {
        let ciphertexts = vec![ciphertext.to_digits(Order::Msf).into(); count];
        let request = Request {
            key: loaded.clone(),
            quorum: None,
            caller: "".into(),
            ciphertexts,
            plaintext_bits,
        };
        let answer = block_on(engine.decrypt(request))?;
        assert_eq!(answer.backends, [(name, count)]);
        assert_eq!(answer.plaintexts, vec![plaintext.to_digits::<u8>(Order::Msf); count]);
    }
    println!("{name}, {}-bit key: decrypted", key.public().bits());
    Ok(())
}

fn decrypt_partially(key: &KeyShare, kind: Kind, count: usize) -> Result<(), Box<dyn Error>> {
    let engine = Engine::start(Config { cpu: Cpu::Kernel(kind), ..Config::default() })?;
    let share = key.shares().next().ok_or("there is no share")?;
    let request = Request {
        key: block_on(engine.load(key.clone()))?,
        quorum: Some(share.quorum),
        caller: "".into(),
        ciphertexts: vec![vec![3].into(); count],
        plaintext_bits: 0,
    };
    let answer = block_on(engine.decrypt(request))?;
    assert_eq!(answer.backends, [(kind.name(), count)]);
    for partial in answer.plaintexts {
        assert_eq!(Integer::from_digits(&partial, Order::Msf), share.partial(&3.into()));
    }
    println!("{}, share of a {}-bit key: raised", kind.name(), key.public().bits());
    Ok(())
}

fn leak_share(key: &KeyShare) {
    let kernel = key.shares().find_map(|share| ShareKernel::new(Kind::Portable, share));
    let kernel = kernel.expect("portable lanes run anywhere");
    let mut partial = vec![0; kernel.partial_len()];
    kernel.partials(kernel.power(&kernel.enter([&[2][..]].into_iter())).finish(), &mut partial);
    if partial[1] % 2 == 1 {
        println!("odd");
    }
}

fn leak(key: &PrivateKey) {
    let kernel = Kernel::new(Kind::Portable, key).expect("portable lanes run anywhere");
    let mut plaintext = vec![0; kernel.plaintext_len()];
    let exponent = kernel.full_exponent();
    let logs = kernel.power(&kernel.enter(&[[2]]), exponent).finish();
    kernel.plaintexts(&logs, exponent, &mut plaintext);
    if plaintext[1] % 2 == 1 {
        println!("odd");
    }
}
