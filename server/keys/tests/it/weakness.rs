use std::fs;

use paillierd_keys::{Weakness, import};
use paillierd_paillier::PrivateKey;
use rug::Integer;

use crate::{assert_no_secret, vectors};

#[test]
fn the_keys_of_other_libraries_are_at_worst_short() {
    let files = fs::read_dir(vectors()).unwrap().map(|dir| dir.unwrap().path().join("key.json"));
    let keys = files.filter_map(|file| fs::read(file).ok()).map(|json| import(&json).unwrap().key);
    let found: Vec<_> = keys.map(|key| (key.public().bits(), Weakness::all_of(&key))).collect();
    assert!(found.len() > 10);
    for (bits, weaknesses) in found {
        assert_eq!(weaknesses, Vec::from_iter((bits < 2000).then_some(Weakness::Short(bits))));
    }
}

#[test]
fn close_primes_are_noticed_in_either_order() {
    let p = prime(512);
    let beyond = |gap: u32| ((Integer::from(1) << gap) + &p).next_prime();
    assert_eq!(flaws(&p, &beyond(0)), [Weakness::ClosePrimes]);
    assert_eq!(flaws(&beyond(411), &p), [Weakness::ClosePrimes]);
    assert_eq!(flaws(&p, &beyond(412)), []);
}

#[test]
fn uneven_primes_are_noticed_in_either_order() {
    assert_eq!(flaws(&prime(300), &prime(724)), [Weakness::UnevenPrimes]);
    assert_eq!(flaws(&prime(600), &prime(449)), [Weakness::UnevenPrimes]);
    assert_eq!(flaws(&prime(600), &prime(450)), []);
}

/// The weaknesses of a short key, but for its being short.
fn flaws(p: &Integer, q: &Integer) -> Vec<Weakness> {
    let key = PrivateKey::new(p.clone(), q.clone(), None).unwrap().into();
    let mut all = Weakness::all_of(&key);
    all.iter().for_each(|weakness| assert_no_secret(&weakness.to_string()));
    assert_eq!(all.remove(0), Weakness::Short(key.public().bits()));
    all
}

fn prime(bits: u32) -> Integer {
    (Integer::from(3) << (bits - 2)).next_prime()
}
