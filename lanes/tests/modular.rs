//! Arithmetic mod n against GMP, on every kind of lane.

use paillierd_lanes::{Digit, Kind, Modular, words::Words};
use rug::{Integer, integer::Order, rand::RandState};

#[test]
fn each_lane_is_raised_to_its_own_exponent() {
    for_each_modulus(|modular, n, random| {
        let bases = bases(n, modular.lanes(), random);
        let mut exponents = vec![(Integer::from(1) << 130) - 1, Integer::new()];
        exponents.resize_with(bases.len(), || Integer::random_bits(130, random).into());
        let words: Vec<_> = exponents.iter().map(|e| Words::new(e.to_digits(Order::Lsf))).collect();
        let powers = modular.leave(modular.power(&enter(modular, &bases), &words, 130));
        for ((base, exponent), power) in bases.iter().zip(&exponents).zip(powers) {
            assert_eq!(Ok(integer(&power)), base.clone().pow_mod(exponent, n));
        }
    });
}

#[test]
fn a_product_of_powers_is_right_for_any_number_of_bases() {
    for_each_modulus(|modular, n, random| {
        for count in [0, 1, 3, 70] {
            let bases = bases(n, count, random);
            let mut any = || Integer::from(Integer::random_bits(128, random)).to_u128_wrapping();
            let exponents =
                [u128::MAX, 0, 1 << 127].into_iter().chain(std::iter::repeat_with(&mut any));
            let digits: Vec<_> = bases.chunks(modular.lanes()).map(|x| enter(modular, x)).collect();
            let (mut terms, mut expected) = (Vec::new(), Integer::from(1));
            for ((i, base), exponent) in bases.iter().enumerate().zip(exponents) {
                terms.push((&digits[i / modular.lanes()], i % modular.lanes(), exponent));
                expected = expected * base.clone().pow_mod(&exponent.into(), n).unwrap() % n;
            }
            assert_eq!(integer(&modular.product_vartime(&terms)), expected, "{count} bases");
        }
    });
}

fn for_each_modulus(test: impl Fn(&Modular, &Integer, &mut RandState)) {
    let mut random = RandState::new();
    for kind in Kind::testable() {
        // 1,036 and 2,076 bits leave IFMA's digits no bit to spare.
        for bits in [1000, 1036, 2048, 2076] {
            let n = (Integer::from(1) << bits) - 1;
            test(&Modular::new(kind, &n).unwrap(), &n, &mut random);
        }
    }
}

fn bases(n: &Integer, count: usize, random: &mut RandState) -> Vec<Integer> {
    let mut bases = vec![Integer::from(n - 1)];
    bases.resize_with(count, || n.clone().random_below(random));
    bases
}

fn enter(modular: &Modular, numbers: &[Integer]) -> Digit {
    let bytes: Vec<Vec<u8>> = numbers.iter().map(|x| x.to_digits(Order::Msf)).collect();
    modular.enter(bytes.iter().map(Vec::as_slice))
}

fn integer(words: &Words) -> Integer {
    Integer::from_digits(words, Order::Lsf)
}
