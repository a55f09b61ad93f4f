//! Runs under valgrind, which reports each branch or address that depends on the key.
//!
//! The kernel marks its constants as undefined, and the engine marks as defined only a check's
//! verdict and the plaintexts that passed. With the argument `leak`, this program looks at an
//! unreleased result, which valgrind must report.

use std::{env, error::Error};

use futures::executor::block_on;
use paillierd_engine::{Config, Cpu, Engine, Request};
use paillierd_kernel::{Kernel, Kind};
use paillierd_paillier::PrivateKey;
use rug::{Integer, integer::Order};

fn main() -> Result<(), Box<dyn Error>> {
    // The portable lanes have code of their own for 1024-bit primes.
    for (p_bits, q_bits) in [(512, 500), (1024, 1024)] {
        let prime = |top: u32, bits: u32| (Integer::from(top) << (bits - 3)).next_prime();
        let key = PrivateKey::new(prime(6, p_bits), prime(7, q_bits), None)?;
        if env::args().nth(1).as_deref() == Some("leak") {
            leak(&key);
            break;
        }
        decrypt(&key, Cpu::Portable, "portable")?;
        match Kind::Avx2.is_supported() {
            true => decrypt(&key, Cpu::Avx2, "avx2")?,
            false => eprintln!("skipped: this CPU cannot run the avx2 backend"),
        }
    }
    Ok(())
}

/// A lone ciphertext, a batch, a hint that holds, and one that does not.
fn decrypt(key: &PrivateKey, cpu: Cpu, name: &str) -> Result<(), Box<dyn Error>> {
    let engine = Engine::start(Config { cpu, ..Config::default() })?;
    let loaded = block_on(engine.load(key.clone()))?;
    let plaintext = Integer::from(key.public().n() - 1000);
    let ciphertext = key.public().encrypt(&plaintext).to_digits(Order::Msf);
    for (count, plaintext_bits) in [(1, 0), (3, 0), (9, 70), (5, 8)] {
        let ciphertexts = vec![ciphertext.clone().into(); count];
        let request =
            Request { key: loaded.clone(), caller: "".into(), ciphertexts, plaintext_bits };
        let answer = block_on(engine.decrypt(request))?;
        assert_eq!(answer.backends, [(name, count)]);
        assert_eq!(answer.plaintexts, vec![plaintext.to_digits::<u8>(Order::Msf); count]);
    }
    println!("{name}, {}-bit key: decrypted", key.public().bits());
    Ok(())
}

fn leak(key: &PrivateKey) {
    let kernel = Kernel::new(Kind::Portable, key).expect("portable lanes run anywhere");
    let mut plaintext = vec![0; kernel.plaintext_len()];
    kernel.plaintexts(&kernel.power(&kernel.enter(&[[2]])).finish(), &mut plaintext);
    if plaintext[1] % 2 == 1 {
        println!("odd");
    }
}
