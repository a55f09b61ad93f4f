//! How numbers become slots, and slots become plaintexts.

use std::fmt;
use std::ops::ControlFlow;

use paillierd_lanes::words;
use rug::Integer;
use rug::integer::Order;

use crate::number::power_of_two;
use crate::{Error, Result, parallel};

/// The elements of an array, in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    /// For a layout from [`Layout::floats`].
    Floats(Vec<f64>),
    /// For a layout from [`Layout::integers`].
    Integers(Vec<i64>),
}

/// The range, precision and number of addends that the parties to a sum agree on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    pub(super) range: Range,
    addends: u64,
    /// The largest magnitude of one value, in steps.
    limit: u128,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Range {
    /// Multiples of a step of 2^−scale.
    Floats {
        bound: f64,
        scale: i16,
    },
    Integers {
        bound: u64,
    },
}

impl Layout {
    /// For floats in [−bound, bound], summed with weights whose magnitudes total `addends` at most.
    ///
    /// Values are rounded to the nearest multiple of the largest power of two within `precision`.
    /// A precision so coarse that every value would round to 0 is refused.
    pub fn floats(bound: f64, precision: f64, addends: u64) -> Result<Self> {
        let scale = (-MAX_SCALE..=MAX_SCALE).find(|&scale| step(scale) <= precision);
        let scale = scale.filter(|_| precision.is_finite());
        let scale =
            scale.ok_or_else(|| invalid("the precision must be finite, and 1e-240 or more"))?;
        let layout = Self::new(Range::Floats { bound, scale }, addends)?;
        if bound <= step(scale) / 2.0 {
            // A small whole number was most likely meant as a count of digits.
            let is_count = precision.fract() == 0.0 && precision <= 17.0;
            let digits = if is_count { precision } else { 6.0 };
            return Err(invalid(format!(
                "every value within ±{bound:?} would round to 0. The precision is a step, and must \
                 be below the bound: for {digits} decimal places, give 1e-{digits}"
            )));
        }
        Ok(layout)
    }

    /// For integers in [−bound, bound], summed with weights whose magnitudes total `addends` at
    /// most. The sums must fit an `i64`.
    pub fn integers(bound: u64, addends: u64) -> Result<Self> {
        Self::new(Range::Integers { bound }, addends)
    }

    /// Stored vectors come this way, so it must accept every layout that a release has written.
    pub(super) fn new(range: Range, addends: u64) -> Result<Self> {
        let (limit, bits) = match range {
            Range::Floats { scale, .. } if !(-MAX_SCALE..=MAX_SCALE).contains(&scale) => {
                return Err(invalid("the scale is out of range"));
            }
            // The cast takes NaN and negative bounds to 0, and infinity to the maximum.
            Range::Floats { bound, scale } => ((bound / step(scale)).ceil() as u128, 127),
            Range::Integers { bound } => (bound.into(), 63),
        };
        if limit == 0 || addends == 0 {
            return Err(invalid("the bound and the number of addends must be positive"));
        }
        if limit.checked_mul(addends.into()).is_none_or(|largest_sum| largest_sum >> bits != 0) {
            return Err(invalid(format!("bound × addends / precision must be below 2^{bits}")));
        }
        Ok(Self { range, addends, limit })
    }

    /// The largest magnitude of a value to encrypt.
    pub fn bound(&self) -> f64 {
        match self.range {
            Range::Floats { bound, .. } => bound,
            Range::Integers { bound } => bound as f64,
        }
    }

    /// The bound exactly, which an `f64` may not hold, or `None` for floats.
    pub fn integer_bound(&self) -> Option<u64> {
        match self.range {
            Range::Floats { .. } => None,
            Range::Integers { bound } => Some(bound),
        }
    }

    /// The step that floats are rounded to, or `None` for integers.
    pub fn precision(&self) -> Option<f64> {
        match self.range {
            Range::Floats { scale, .. } => Some(step(scale)),
            Range::Integers { .. } => None,
        }
    }

    /// How many vectors may be added, counting one with weight w as |w|.
    pub fn addends(&self) -> u64 {
        self.addends
    }

    /// The bits that one value takes in a plaintext, its sign included.
    pub fn slot_bits(&self) -> u32 {
        (self.limit * u128::from(self.addends)).ilog2() + 2
    }

    /// Packs `values` on every core, `slots` a plaintext, the first in the lowest bits.
    ///
    /// It tells `progress` that no ciphertext is done yet, so that the caller can stop it.
    pub(crate) fn pack(
        &self,
        values: &Values,
        slots: usize,
        progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Vec<Integer>> {
        match (self.range, values) {
            (Range::Floats { bound, scale }, Values::Floats(values)) => {
                let steps = |x: f64| (x / step(scale)).round_ties_even() as i128;
                let to_steps = |x: f64| (x.abs() <= bound).then(|| steps(x));
                self.pack_steps(values, slots, bound, to_steps, progress)
            }
            (Range::Integers { bound }, Values::Integers(values)) => {
                let to_steps = |x: i64| (x.unsigned_abs() <= bound).then(|| x.into());
                self.pack_steps(values, slots, bound, to_steps, progress)
            }
            _ => Err(Error::Mismatch(format!("the values are not of the layout's kind: {self}"))),
        }
    }

    fn pack_steps<T: Copy + Sync>(
        &self,
        values: &[T],
        slots: usize,
        bound: impl fmt::Debug + Sync,
        to_steps: impl Fn(T) -> Option<i128> + Sync,
        mut progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Vec<Integer>> {
        let (bits, total) = (self.slot_bits(), values.len().div_ceil(slots));
        let out_of_range = |index| Error::OutOfRange { index, range: format!("±{bound:?}") };
        let pack = |position: usize| {
            let indices = position * slots..values.len().min((position + 1) * slots);
            let (mut packed, mut borrow) = (words::zero(slots * bits as usize / 64 + 3), 0);
            // In two's complement, a negative slot borrows 1 from the next.
            for (slot, i) in indices.clone().enumerate() {
                let field = to_steps(values[i]).ok_or_else(|| out_of_range(i))? - borrow;
                write_field(&mut packed, slot * bits as usize, bits, field);
                borrow = (field < 0).into();
            }
            let pack = Integer::from_digits(&packed, Order::Lsf);
            Ok(pack.keep_signed_bits(indices.len() as u32 * bits))
        };
        let go_on =
            |done, _| if done < total { progress(0, total) } else { ControlFlow::Continue(()) };
        parallel::map(total, JOB_LEN, |part| part.map(pack).collect(), go_on)
    }

    /// Cuts a signed plaintext into `count` slots, in steps. `None` if it is not a sum of `weight`
    /// packs.
    pub(super) fn unpack(&self, pack: Integer, count: usize, weight: u64) -> Option<Vec<i128>> {
        let (bits, mut borrow) = (self.slot_bits(), 0);
        if pack.signed_bits() > count as u32 * bits {
            return None;
        }
        let packed = pack.keep_bits(count as u32 * bits);
        let mut slots = Vec::with_capacity(count);
        for slot in 0..count {
            let field = read_field(packed.as_limbs(), slot * bits as usize, bits);
            slots.push(field.checked_add(borrow)?);
            borrow = (field < 0).into();
        }
        let limit = self.limit * u128::from(weight);
        slots.iter().all(|slot| slot.unsigned_abs() <= limit).then_some(slots)
    }

    /// Appends slots from [`unpack`](Self::unpack) to values from [`no_values`](Self::no_values).
    pub(super) fn extend(&self, values: &mut Values, slots: Vec<i128>) {
        let (slots, step) = (slots.into_iter(), self.precision().unwrap_or(1.0));
        match values {
            Values::Floats(values) => values.extend(slots.map(|slot| slot as f64 * step)),
            Values::Integers(values) => values.extend(slots.map(|slot| slot as i64)),
        }
    }

    pub(crate) fn no_values(&self) -> Values {
        match self.range {
            Range::Floats { .. } => Values::Floats(Vec::new()),
            Range::Integers { .. } => Values::Integers(Vec::new()),
        }
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.range {
            Range::Floats { bound, scale } => {
                write!(f, "floats within ±{bound:?} in steps of 2^{}", -scale)
            }
            Range::Integers { bound } => write!(f, "integers within ±{bound}"),
        }?;
        write!(f, " for {} addends", self.addends)
    }
}

/// Puts the low `bits` bits of `field` at bit `start`, where there are only zeros. Needs two words
/// beyond that bit's.
fn write_field(packed: &mut [u64], start: usize, bits: u32, field: i128) {
    let field = field as u128 & u128::MAX >> (128 - bits);
    for (word, half) in (start / 64..).zip([field as u64, (field >> 64) as u64]) {
        let shifted = u128::from(half) << (start % 64);
        packed[word] |= shifted as u64;
        packed[word + 1] |= (shifted >> 64) as u64;
    }
}

/// The signed number in the `bits` bits from `start` up.
fn read_field(packed: &[u64], start: usize, bits: u32) -> i128 {
    let [low, high] = [start, start + 64].map(|at| i128::from(words::bits(packed, at, 64)));
    (high << 64 | low) << (128 - bits) >> (128 - bits)
}

fn step(scale: i16) -> f64 {
    power_of_two(-i32::from(scale))
}

fn invalid(why: impl Into<String>) -> Error {
    Error::InvalidLayout(why.into())
}

/// The plaintexts that a core packs at once.
const JOB_LEN: usize = 256;

/// Keeps any slot times any step a normal, finite double, so that scaling never rounds.
const MAX_SCALE: i16 = 800;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::unwatched;

    #[test]
    fn a_pack_is_the_sum_of_its_shifted_slots_at_every_width() {
        let mut random = fastrand::Rng::with_seed(1);
        for (power, count) in (1..=126).flat_map(|power| [(power, 1), (power, 7)]) {
            let bound = 2f64.powi(power + 1).next_down().floor();
            let layout = Layout::floats(bound, 1.0, 1).unwrap();
            let pick = |_| [-bound, -1.0, 0.0, 1.0, bound][random.usize(..5)];
            let values: Vec<_> = (0..count).map(pick).collect();
            let (bits, slots) =
                (layout.slot_bits(), Vec::from_iter(values.iter().map(|&x| x as i128)));
            let expected = slots.iter().rfold(Integer::new(), |pack, &slot| (pack << bits) + slot);
            let packs = layout.pack(&Values::Floats(values), 7, unwatched).unwrap();
            assert_eq!(packs, std::slice::from_ref(&expected));
            assert_eq!(layout.unpack(expected.clone(), count, 1), Some(slots));
            let beyond = expected + (Integer::from(1) << (count as u32 * bits));
            assert_eq!(layout.unpack(beyond, count, 1), None);
        }
    }
}
