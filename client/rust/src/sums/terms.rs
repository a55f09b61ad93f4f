//! What all the contributions to a sum must agree on, and how a weight enters and leaves the sum.
//!
//! A contribution is an encrypted model of x · weight / max_weight, with one more layer at its end
//! for the weight. That layer's bound is `max_weight`.

use paillierd_sums::{Hash, digest};

use crate::model::Manifest;
use crate::{Error, Layer, Layout, Result, Values};

#[derive(Clone, PartialEq)]
pub(super) struct Terms {
    pub manifest: Manifest,
    /// The caller gave one array, and not a model of one layer.
    pub is_array: bool,
    /// For each layer but the weight's.
    is_weighted: Vec<bool>,
}

impl Terms {
    /// Takes what [`flags`](Self::flags) gave.
    pub fn new(manifest: &Manifest, flags: &[u8]) -> Option<Self> {
        let (_, layout, shape) = manifest.layers().last()?;
        let flags: Vec<_> =
            flags.iter().map(|&flag| bool::try_from(flag).ok()).collect::<Option<_>>()?;
        let (&is_array, is_weighted) = flags.split_first()?;
        let fits = flags.len() == manifest.layers().len() && flags.len() > 1;
        let has_weight = layout.precision().is_some() && shape.is_empty();
        (fits && has_weight && (!is_array || flags.len() == 2)).then(|| Self {
            manifest: manifest.clone(),
            is_array,
            is_weighted: is_weighted.into(),
        })
    }

    /// A byte for whether it is one array, and one for whether each layer is weighted.
    pub fn flags(&self) -> Vec<u8> {
        [self.is_array].iter().chain(&self.is_weighted).map(|&flag| flag.into()).collect()
    }

    /// What each piece signs. It covers no weight and no value.
    pub fn context(&self, callers_context: &Hash) -> Hash {
        let numbers = |layout: Layout, shape: &[usize]| {
            let bound = layout.integer_bound().unwrap_or(layout.bound().to_bits());
            let layout = [bound, layout.precision().map_or(0, f64::to_bits), layout.addends()];
            let shape = shape.iter().map(|&length| length as u64);
            layout.into_iter().chain(shape).flat_map(u64::to_be_bytes).collect()
        };
        let layers = self.manifest.layers();
        let layers = layers.flat_map(|(name, layout, shape)| [name.into(), numbers(layout, shape)]);
        digest([DOMAIN.to_vec(), callers_context.to_vec(), self.flags()].into_iter().chain(layers))
    }

    /// The most contributions that the layouts have room for.
    pub fn addends(&self) -> u64 {
        self.manifest.layers().map(|(_, layout, _)| layout.addends()).fold(u64::MAX, u64::min)
    }

    pub fn difference(&self, other: &Self) -> String {
        let (ours, theirs) = (self.max_weight(), other.max_weight());
        if ours != theirs {
            return format!("max_weight is {ours} in one and {theirs} in the other");
        }
        let flags = "they weight different layers, or only one is a single array";
        self.manifest.difference(&other.manifest).unwrap_or(flags.into())
    }

    /// Σ weight · x, from the decrypted layers. Integers stay exact where no weight can have rounded
    /// them.
    pub fn sum(&self, mut layers: Vec<Layer>) -> Vec<Layer> {
        layers.pop();
        let max_weight = self.max_weight();
        for (layer, &is_weighted) in layers.iter_mut().zip(&self.is_weighted) {
            if is_weighted && max_weight != 1.0 {
                to_floats(&mut layer.values, |x| x * max_weight);
            }
        }
        layers
    }

    /// The mean over `count` contributors, and their total weight.
    pub fn mean(&self, mut layers: Vec<Layer>, count: u64) -> Result<(Vec<Layer>, f64)> {
        let weight = match layers.pop().map(|layer| layer.values) {
            Some(Values::Floats(weight)) if weight[0] > 0.0 => weight[0],
            _ => return Err(Error::InvalidSum("its total weight is not positive".into())),
        };
        for (layer, &is_weighted) in layers.iter_mut().zip(&self.is_weighted) {
            let divisor = if is_weighted { weight / self.max_weight() } else { count as f64 };
            to_floats(&mut layer.values, |x| x / divisor);
        }
        Ok((layers, weight))
    }

    fn max_weight(&self) -> f64 {
        self.manifest.layers().last().map_or(1.0, |(_, layout, _)| layout.bound())
    }
}

/// Scales values that are within their layout's bound by a `share` in (0, 1].
///
/// Rounding comes afterwards. Otherwise the sum, modulo the others' weight, would be this node's own
/// value. So integers are rounded to whole numbers again.
pub(super) fn weigh(layer: &mut Layer, share: f64) {
    match &mut layer.values {
        Values::Floats(values) => values.iter_mut().for_each(|x| *x *= share),
        Values::Integers(values) => {
            // In fixed point, so that a share of 1 keeps every digit.
            let share = (share * (1u64 << 63) as f64) as i128;
            values
                .iter_mut()
                .for_each(|x| *x = ((i128::from(*x) * share + (1 << 62)) >> 63) as i64);
        }
    }
}

/// The layer that carries a weight, after these `layers`.
pub(super) fn weight_layer(layers: &[Layer], weight: f64, max_weight: f64) -> Result<Layer> {
    if !(1e-100..=1e100).contains(&max_weight) {
        return Err(Error::InvalidLayout("max_weight must be a positive, finite number".into()));
    }
    if !(weight > 0.0 && weight <= max_weight) {
        let range = format!("above 0 and at most max_weight, which is {max_weight}");
        return Err(Error::InvalidLayout(format!("the weight must be {range}")));
    }
    let addends = layers.iter().map(|layer| layer.layout.addends()).fold(u64::MAX, u64::min);
    let has_names = layers.iter().any(|layer| !layer.name.is_empty());
    Ok(Layer {
        name: if has_names { WEIGHT } else { "" }.into(),
        layout: Layout::floats(max_weight, max_weight * f64::EPSILON, addends)?,
        shape: Vec::new(),
        values: Values::Floats(vec![weight]),
    })
}

fn to_floats(values: &mut Values, change: impl Fn(f64) -> f64) {
    match values {
        Values::Floats(floats) => floats.iter_mut().for_each(|x| *x = change(*x)),
        Values::Integers(integers) => {
            *values = Values::Floats(integers.iter().map(|&x| change(x as f64)).collect());
        }
    }
}

const DOMAIN: &[u8] = b"paillierd context 1";
const WEIGHT: &str = "paillierd.weight";
