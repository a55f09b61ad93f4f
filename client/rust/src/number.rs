//! Numbers as phe and FATE encode them: mantissa · base^exponent, with the exponent in clear.

use std::fmt;

use rug::Integer;
use rug::ops::Pow;

use crate::PublicKey;

/// A decoded value.
#[derive(Clone, Debug, PartialEq)]
pub enum Number {
    /// The exponent was not negative, so the value is exact.
    Integer(Integer),
    /// The exact quotient, rounded once to the nearest double.
    Float(f64),
}

/// Why a residue stands for no number. The caller knows which item it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The residue lies in the middle third of [0, n), which phe keeps empty.
    #[error(
        "the plaintext overflowed, or belongs to another key; \
         each float factor adds about 54 bits, so use fewer, a coarser precision or a longer key"
    )]
    Overflow,
    /// The value is beyond a double, or would be an integer of over a million bits.
    #[error("the value is too large to represent; check its exponent")]
    TooLarge,
    /// The base is 0 or 1.
    #[error("the base must be at least 2")]
    InvalidBase,
}

/// Reads a residue as phe does: signed, with a magnitude below n/3.
///
/// An overflow lands anywhere, so this notices only one in three.
pub fn phe_mantissa(key: &PublicKey, residue: &Integer) -> Result<Integer, DecodeError> {
    let mantissa = key.signed(residue);
    let fits = *mantissa.as_abs() < Integer::from(key.n() / 3);
    if fits { Ok(mantissa) } else { Err(DecodeError::Overflow) }
}

/// The value of mantissa · base^exponent, as phe gives it. phe's own base is 16.
pub fn decode(mantissa: &Integer, base: u32, exponent: i64) -> Result<Number, DecodeError> {
    let base_bits = base.checked_ilog2().filter(|&bits| bits > 0);
    let base_bits = base_bits.ok_or(DecodeError::InvalidBase)?;
    // The exponent is input, and must not decide how much memory is taken.
    let power = |most_bits: u32| {
        let exponent = u32::try_from(exponent.unsigned_abs()).ok()?;
        (exponent <= most_bits / base_bits).then(|| Integer::from(base).pow(exponent))
    };
    if exponent >= 0 {
        let power = power(1 << 20).ok_or(DecodeError::TooLarge)?;
        return Ok(Number::Integer(power * mantissa));
    }
    let value = match power(mantissa.significant_bits().saturating_add(1100)) {
        Some(power) => divide(mantissa, &power),
        None if *mantissa < 0 => -0.0,
        None => 0.0,
    };
    if value.is_finite() { Ok(Number::Float(value)) } else { Err(DecodeError::TooLarge) }
}

/// The double nearest to the exact quotient, ties to even. Too large a quotient is infinite, and
/// a zero denominator gives NaN.
pub fn divide(numerator: &Integer, denominator: &Integer) -> f64 {
    if *denominator == 0 {
        return f64::NAN;
    }
    let sign = if (*numerator < 0) == (*denominator < 0) { 1.0 } else { -1.0 };
    let (a, b) = (numerator.as_abs(), denominator.as_abs());
    let over_power_of_two = |power: i64| {
        let shift = power.unsigned_abs() as usize;
        let (up, down) = if power < 0 { (shift, 0) } else { (0, shift) };
        (Integer::from(&*a << up), Integer::from(&*b << down))
    };

    // 2^top <= a/b < 2^(top + 1), and the result's last place is 2^last.
    let guess = i64::from(a.significant_bits()) - i64::from(b.significant_bits());
    let (x, y) = over_power_of_two(guess);
    let top = guess - i64::from(x < y);
    if top > 1023 {
        return sign * f64::INFINITY;
    }
    let last = (top - 52).max(-1074);

    let (x, y) = over_power_of_two(last);
    let (quotient, remainder) = <(Integer, Integer)>::from(x.div_rem_ref(&y));
    let twice: Integer = remainder << 1;
    let round_up = twice > y || (twice == y && quotient.is_odd());
    // Both factors and their product are exact, unless it overflows.
    sign * (quotient + u32::from(round_up)).to_f64() * power_of_two(last as i32)
}

/// Exactly 2^exponent, for exponents from −1074 to 1023.
pub(crate) fn power_of_two(exponent: i32) -> f64 {
    let is_normal = exponent >= -1022;
    f64::from_bits(if is_normal {
        (exponent as i64 + 1023).cast_unsigned() << 52
    } else {
        1 << (exponent + 1074)
    })
}

/// Prints as Python does, so that the output can be compared with pheutil's.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self {
            Self::Integer(value) => return value.fmt(f),
            Self::Float(value) => format!("{value:?}"),
        };
        match text.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>())) {
            Some((digits, Ok(exponent))) => write!(f, "{digits}e{exponent:+03}"),
            _ => f.write_str(&text),
        }
    }
}
