//! Lists of ciphertexts against GMP, on every kind of lane.

use paillierd_lanes::{Encryptor, Kind, Term};
use rug::{Integer, rand::RandState};

#[test]
fn lists_of_any_length_give_gmps_products() {
    for_each_modulus(|encryptor, square, bases, _| {
        let numbers = encryptor.enter(bases);
        assert!(encryptor.leave(&numbers) == bases);
        let ranges: Vec<_> = [0, 1, 2, 90, 3, 0, 7, 7, 2, 30, 5, 1].map(|len| len / 9..len).into();
        let lists: Vec<_> = ranges.iter().map(|range| &numbers[range.clone()]).collect();
        let horner = |list: &[Integer], shift: u32| {
            let step =
                |x: Integer, y| x.pow_mod(&(1 << shift).into(), square).unwrap() * y % square;
            list.iter().fold(Integer::from(1), step)
        };
        let expected = |shift| ranges.iter().map(move |range| horner(&bases[range.clone()], shift));

        let borrowed: Vec<_> = lists.iter().map(|list| list.iter().collect()).collect();
        assert!(expected(0).eq(encryptor.leave(&encryptor.products(&borrowed))));
        assert!(expected(5).eq(encryptor.leave(&encryptor.pack(&lists, 5))));
        for (range, running) in ranges.iter().zip(encryptor.running_products(&lists)) {
            let prefixes = range.clone().map(|end| horner(&bases[range.start..=end], 0));
            assert!(prefixes.eq(encryptor.leave(&running)));
        }
    });
}

#[test]
fn signed_exponents_of_any_length_give_gmps_powers() {
    for_each_modulus(|encryptor, square, bases, random| {
        let numbers = encryptor.enter(bases);
        for (lengths, bits) in [(&[90, 0, 1, 40][..], 34), (&[1; 50], 9), (&[3, 2], 130), (&[2], 0)]
        {
            let mut any = |_| {
                let bits = bits - random.below(bits / 2 + 1);
                Integer::from(Integer::random_bits(bits + 1, random)) - (Integer::from(1) << bits)
            };
            let exponents: Vec<Vec<_>> =
                lengths.iter().map(|&len| (0..len).map(&mut any).collect()).collect();
            let (mut outputs, mut expected) = (Vec::new(), Vec::new());
            for (start, exponents) in exponents.iter().enumerate() {
                let terms = numbers[start..].iter().zip(exponents).map(|(base, e)| Term {
                    base,
                    exponent: e.as_limbs(),
                    is_negative: *e < 0,
                });
                outputs.push(terms.collect());
                let powers = bases[start..].iter().zip(exponents);
                let powers = powers.map(|(base, e)| base.clone().pow_mod(e, square).unwrap());
                expected.push(powers.fold(Integer::from(1), |x, y| x * y % square));
            }
            let products = encryptor.products_of_powers(&outputs).unwrap();
            assert!(encryptor.leave(&products) == expected, "{lengths:?} of {bits} bits");
        }
    });
}

#[test]
fn a_non_unit_has_no_negative_power() {
    let encryptor = Encryptor::new(Kind::fastest(), &((Integer::from(1) << 1024) - 1)).unwrap();
    let base = &encryptor.enter(&[3.into()])[0];
    for is_negative in [false, true] {
        let terms = vec![Term { base, exponent: &[2], is_negative }];
        assert_eq!(encryptor.products_of_powers(&[terms]).is_none(), is_negative);
    }
}

fn for_each_modulus(test: impl Fn(&Encryptor, &Integer, &[Integer], &mut RandState)) {
    let mut random = RandState::new();
    // 1,036 bits leave IFMA's digits no bit to spare.
    for (kind, bits) in Kind::testable().flat_map(|kind| [(kind, 1036), (kind, 2048)]) {
        let n: Integer = (Integer::from(1) << bits) - 1;
        let square = n.clone().square();
        let mut bases = vec![square.clone() - 1, 1.into(), n.clone() + 1];
        let any = std::iter::repeat_with(|| square.clone().random_below(&mut random));
        bases.extend(any.filter(|x| x.clone().gcd(&n) == 1).take(90));
        test(&Encryptor::new(kind, &n).unwrap(), &square, &bases, &mut random);
    }
}
