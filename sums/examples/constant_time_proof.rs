//! Runs under valgrind, which reports each branch or address that depends on a nonce or an exponent.
//!
//! Both are marked as undefined here. Only a commitment and a response are marked as defined.

use paillierd_lanes::{Kind, valgrind, words::Words};
use paillierd_sums::{Place, Round, SigningKey, SumKey};
use rug::{Integer, integer::Order};

fn main() {
    let n = (Integer::from(3) << 1022) + 1;
    let round = Round::parse(&[0; 17]).expect("it has one entry");
    let place = Place { round: &round, context: &[0; 32], index: 0 };
    for kind in [Kind::Avx2, Kind::Portable] {
        let Some(key) = SumKey::new(kind, &n, &2.into(), Some(64), 2) else {
            eprintln!("skipped: this CPU cannot run {} lanes", kind.name());
            continue;
        };
        let mut residues = vec![0; 2 * key.width()];
        for (residue, exponent) in residues.chunks_mut(key.width()).zip([7u32, 300]) {
            (Integer::from(1) << exponent).write_digits(residue, Order::Msf);
        }
        let mut secrets = [vec![7], vec![300], vec![u64::MAX; 5]].map(Words::new);
        secrets.iter_mut().for_each(|words| valgrind::mark_secret(words));

        let (exponents, nonce) = (&secrets[..2], key.commit(&secrets[2..]).remove(0));
        let signer = (&SigningKey::from_bytes(&[1; 32]), [0; 16]);
        let piece = key.prove(place, signer, residues.into(), exponents, nonce);
        assert_eq!(key.verify(place, &piece), Ok(()));
        println!("{}: proved", kind.name());
    }
}
