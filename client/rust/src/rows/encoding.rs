//! Values as whole numbers of steps, and what arithmetic does to their bounds.
//!
//! A bound follows from layouts and shapes alone. It travels in clear, so one taken from the values
//! would give them away.

use rug::Integer;

use crate::vector::elements;
use crate::{Error, Layout, Result, Values, number};

#[derive(Clone)]
pub(super) struct Encoding {
    /// A step is 2^−scale. Integers have none, and a step of 1.
    pub scale: Option<i32>,
    /// The largest magnitude of a value, in steps. It is positive.
    pub limit: Integer,
}

impl Encoding {
    pub fn of(layout: Layout) -> Self {
        match layout.precision() {
            // The step is a power of two and a normal double, so its exponent is its logarithm.
            Some(step) => Self {
                scale: Some(1023 - (step.to_bits() >> 52) as i32),
                limit: ((layout.bound() / step).ceil() as u128).into(),
            },
            None => Self { scale: None, limit: layout.integer_bound().unwrap_or(1).into() },
        }
    }

    /// Of a sum, and by how many bits each addend moves up to reach its scale.
    pub fn plus(&self, other: &Self) -> (Self, [u32; 2]) {
        let scales = [self, other].map(|addend| addend.scale.unwrap_or(0));
        let finest = scales[0].max(scales[1]);
        let shifts = scales.map(|scale| finest.abs_diff(scale));
        let limit =
            Integer::from(&self.limit << shifts[0]) + Integer::from(&other.limit << shifts[1]);
        (Self { scale: self.scale.or(other.scale).and(Some(finest)), limit }, shifts)
    }

    pub fn times(&self, other: &Self) -> Self {
        let scale = [self.scale, other.scale].into_iter().flatten().reduce(|a, b| a + b);
        Self { scale, limit: Integer::from(&self.limit * &other.limit) }
    }

    pub fn summed(&self, terms: usize) -> Self {
        Self { scale: self.scale, limit: self.limit.clone() * terms.max(1) }
    }

    /// The bits that a value takes, its sign included.
    pub fn bits(&self) -> u32 {
        self.limit.significant_bits() + 1
    }

    /// The double nearest to so many steps.
    pub fn value(&self, steps: &Integer) -> f64 {
        let scale = self.scale.unwrap_or(0);
        let [up, down] = [-scale, scale].map(|bits| bits.max(0).unsigned_abs());
        number::divide(&Integer::from(steps << up), &(Integer::from(1) << down))
    }

    pub fn values(&self, steps: &[Integer]) -> Result<Values> {
        let integer = |(index, x): (_, &Integer)| x.to_i64().ok_or(Error::BeyondI64 { index });
        Ok(match self.scale {
            Some(_) => Values::Floats(steps.iter().map(|steps| self.value(steps)).collect()),
            None => Values::Integers(steps.iter().enumerate().map(integer).collect::<Result<_>>()?),
        })
    }
}

/// Checks an array against its shape and layout, and gives `convert` of each value's steps.
pub(super) fn steps<T>(
    layout: Layout,
    shape: &[usize],
    values: &Values,
    convert: impl Fn(i128) -> T,
) -> Result<Vec<T>> {
    let checked = |(index, steps): (_, Option<_>)| {
        let range = || match layout.integer_bound() {
            Some(bound) => format!("±{bound}"),
            None => format!("±{:?}", layout.bound()),
        };
        steps.map(&convert).ok_or_else(|| Error::OutOfRange { index, range: range() })
    };
    let steps: Result<Vec<_>> = match (values, layout.precision(), layout.integer_bound()) {
        (Values::Floats(values), Some(step), _) => {
            let within = |x: &f64| x.abs() <= layout.bound();
            let steps = |x| within(x).then(|| (x / step).round_ties_even() as i128);
            values.iter().map(steps).enumerate().map(checked).collect()
        }
        (Values::Integers(values), _, Some(bound)) => {
            let steps = |&x: &i64| (x.unsigned_abs() <= bound).then_some(x.into());
            values.iter().map(steps).enumerate().map(checked).collect()
        }
        _ => Err(Error::Mismatch(format!("the values are not of the layout's kind: {layout}"))),
    };
    match steps? {
        steps if elements(shape) == Some(steps.len()) => Ok(steps),
        steps => {
            Err(Error::Mismatch(format!("{} values cannot have the shape {shape:?}", steps.len())))
        }
    }
}
