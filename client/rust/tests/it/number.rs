use paillierd_client::Integer;
use paillierd_client::number::{DecodeError, Number, decode, divide};
use rug::ops::Pow;

#[test]
fn a_quotient_is_rounded_once_as_a_decimal_parser_rounds_it() {
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..5000 {
        let (mantissa, exponent) = (rng.i128(..) >> rng.u32(..127), rng.u32(..370));
        let expected: f64 = format!("{mantissa}e-{exponent}").parse().unwrap();
        let quotient = divide(&mantissa.into(), &Integer::from(10).pow(exponent));
        assert_eq!(quotient.to_bits(), expected.to_bits(), "{mantissa}e-{exponent}");
    }
}

#[test]
fn ties_go_to_even_at_both_ends_of_the_range() {
    let two = |power: u32| Integer::from(1) << power;
    assert_eq!(divide(&(two(53) + 1), &1.into()), 9007199254740992.0);
    assert_eq!(divide(&(two(53) + 3), &1.into()), 9007199254740996.0);
    assert_eq!(divide(&1.into(), &two(1075)), 0.0);
    assert_eq!(divide(&3.into(), &two(1075)), 1e-323);
    assert_eq!(divide(&(two(1024) - two(970) - 1), &1.into()), f64::MAX);
    assert_eq!(divide(&(two(1024) - two(970)), &(-1).into()), f64::NEG_INFINITY);
}

#[test]
fn extreme_mantissas_and_exponents_give_a_number_or_an_error() {
    let huge = Integer::from(1) << 1100;
    assert_eq!(decode(&huge, 16, -275), Ok(Number::Float(1.0)));
    assert_eq!(decode(&huge, 16, -1), Err(DecodeError::TooLarge));
    assert_eq!(decode(&huge, 16, i64::MAX), Err(DecodeError::TooLarge));
    assert_eq!(decode(&-huge, 16, i64::MIN).unwrap().to_string(), "-0.0");
    assert_eq!(decode(&3.into(), 16, 2), Ok(Number::Integer(768.into())));
    assert_eq!(decode(&3.into(), 1, 2), Err(DecodeError::InvalidBase));
}

#[test]
fn floats_print_as_in_python() {
    for text in ["1.0", "0.0001", "1e-05", "-1.5e-07", "9999999999999998.0", "1e+16", "5e-324"] {
        assert_eq!(Number::Float(text.parse().unwrap()).to_string(), text);
    }
}
