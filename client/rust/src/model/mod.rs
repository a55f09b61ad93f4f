//! Whole models: many arrays that are encrypted, added and decrypted as one.

mod bytes;
mod manifest;

use std::fmt;
use std::ops::ControlFlow;

use rug::Integer;

pub(crate) use self::manifest::Manifest;
use crate::error::label;
use crate::parallel::unwatched;
use crate::vector::{in_list, slots};
use crate::{EncryptedVector, Error, Key, Layout, PublicKey, Result, Values};

/// One array of a model, in clear.
#[derive(Clone, Debug, PartialEq)]
pub struct Layer {
    /// Unique in its model. Layers that go by position alone all have an empty name.
    pub name: String,
    /// Layers with one layout share ciphertexts.
    pub layout: Layout,
    /// The length of each dimension. A lone number has none.
    pub shape: Vec<usize>,
    /// Of the layout's kind, in row-major order.
    pub values: Values,
}

impl Layer {
    /// Brings the values beyond the layout's bound back to it, and says how many there were.
    ///
    /// NaN and the infinities stay, so that a model which has diverged is still refused.
    pub fn clip(&mut self) -> usize {
        fn clip<'a, T: Copy + PartialOrd + 'a>(
            values: impl Iterator<Item = &'a mut T>,
            (low, high): (T, T),
        ) -> usize {
            let beyond = values.filter(|value| !(low..=high).contains(value));
            beyond.map(|value| *value = if *value < low { low } else { high }).count()
        }
        match (&mut self.values, self.layout.integer_bound()) {
            (Values::Integers(values), Some(bound)) => {
                clip(values.iter_mut(), (-(bound as i64), bound as i64))
            }
            (Values::Floats(values), None) => {
                let bound = self.layout.bound();
                clip(values.iter_mut().filter(|value| value.is_finite()), (-bound, bound))
            }
            _ => 0,
        }
    }

    fn check(&self, position: usize) -> Result<()> {
        let label = || label(&self.name, position);
        let (count, beyond, range) = match (&self.values, self.layout.integer_bound()) {
            (Values::Integers(values), Some(bound)) => {
                let beyond = values.iter().position(|value| value.unsigned_abs() > bound);
                (values.len(), beyond, format!("±{bound}"))
            }
            (Values::Floats(values), None) => {
                let bound = self.layout.bound();
                let beyond = values.iter().position(|value| !(-bound..=bound).contains(value));
                (values.len(), beyond, format!("±{bound:?}"))
            }
            _ => {
                let why = format!("has values of another kind than its layout, {}", self.layout);
                return Err(Error::Mismatch(format!("{} {why}", label())));
            }
        };
        if count != self.shape.iter().product::<usize>() {
            let why = format!("has {count} values, which cannot have the shape {:?}", self.shape);
            return Err(Error::Mismatch(format!("{} {why}", label())));
        }
        let name = self.name.clone();
        beyond.map_or(Ok(()), |index| Err(Error::LayerOutOfRange { position, name, index, range }))
    }
}

/// An encrypted list of arrays, which adds and scales as an [`EncryptedVector`] does.
///
/// Its layers' names, shapes and layouts are in clear. They are trusted, not authenticated.
#[derive(Clone, PartialEq)]
pub struct EncryptedModel {
    manifest: Manifest,
    /// One flat vector for each of the manifest's groups, so at least one. All have one weight.
    vectors: Vec<EncryptedVector>,
}

impl EncryptedModel {
    /// Encrypts the layers on every core, once it has checked them all.
    pub fn encrypt(key: &PublicKey, layers: Vec<Layer>) -> Result<Self> {
        Self::encrypt_with_progress(key, layers, unwatched)
    }

    /// Like [`encrypt`](Self::encrypt), and calls `progress(done, total)`, in ciphertexts, on this
    /// thread as it goes. A `Break` ends the work with [`Error::Cancelled`].
    pub fn encrypt_with_progress(
        key: &PublicKey,
        layers: Vec<Layer>,
        mut progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Self> {
        let manifest = check(&layers)?;
        let packs = pack(key, &manifest, layers, &mut progress)?;
        Ok(Self::from_parts(key, &manifest, 1, key.encrypt_with_progress(&packs, progress)?))
    }

    /// Needs a weight within every layout's addends, and as many ciphertexts as [`pack`] gives.
    pub(crate) fn from_parts(
        key: &PublicKey,
        manifest: &Manifest,
        weight: u64,
        ciphertexts: Vec<Integer>,
    ) -> Self {
        let mut rest = ciphertexts.into_iter();
        let groups = manifest.groups().iter();
        let vectors =
            groups.map(|it| EncryptedVector::flat(key, it.layout, it.size, weight, &mut rest));
        Self { manifest: manifest.clone(), vectors: vectors.collect() }
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Those of all its vectors, end to end.
    pub(crate) fn ciphertexts(&self) -> Vec<&Integer> {
        self.vectors.iter().flat_map(EncryptedVector::ciphertexts).collect()
    }

    /// The elementwise sum of two models with one key, whose layers agree in name, order, shape and
    /// layout.
    pub fn add(&self, other: &Self) -> Result<Self> {
        if self.key() != other.key() {
            return Err(Error::WrongKey("the models were encrypted under different keys".into()));
        }
        if let Some(difference) = self.manifest.difference(&other.manifest) {
            return Err(Error::Mismatch(format!("the models differ: {difference}")));
        }
        let needed = u128::from(self.weight()) + u128::from(other.weight());
        self.derive(needed, self.vectors.iter().zip(&other.vectors).map(|(a, b)| a.add(b)))
    }

    /// Every element times `weight`. The result counts as |weight| times as many addends.
    pub fn multiply(&self, weight: i64) -> Result<Self> {
        self.multiply_with_progress(weight, unwatched)
    }

    /// Like [`multiply`](Self::multiply), with the `progress` of
    /// [`encrypt_with_progress`](Self::encrypt_with_progress).
    pub fn multiply_with_progress(
        &self,
        weight: i64,
        mut progress: impl FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<Self> {
        let needed = u128::from(self.weight()) * u128::from(weight.unsigned_abs());
        let total = self.vectors.iter().map(EncryptedVector::ciphertext_count).sum();
        let mut before = 0;
        let multiply = |vector: &EncryptedVector| {
            let product =
                vector.multiply_with_progress(weight, |done, _| progress(before + done, total));
            before += vector.ciphertext_count();
            product
        };
        self.derive(needed, self.vectors.iter().map(multiply))
    }

    /// The key that it is encrypted under.
    pub fn key(&self) -> &PublicKey {
        self.vectors[0].key()
    }

    /// Each layer's name, layout and shape, in order.
    pub fn layers(&self) -> impl ExactSizeIterator<Item = (&str, Layout, &[usize])> {
        self.manifest.layers()
    }

    /// The sum of the magnitudes of its addends' weights. Divide by it for a weighted mean.
    pub fn weight(&self) -> u64 {
        weight(&self.vectors[0])
    }

    /// How many more freshly encrypted models can be added to it.
    pub fn headroom(&self) -> u64 {
        self.vectors.iter().map(EncryptedVector::headroom).fold(u64::MAX, u64::min)
    }

    /// Cuts the values of its vectors into layers.
    fn split(&self, joined: &[Values]) -> Vec<Layer> {
        let layers = self.layers().zip(self.manifest.entries());
        let layers = layers.map(|((name, layout, shape), entry)| {
            let values = match &joined[entry.group] {
                Values::Floats(all) => Values::Floats(all[entry.span.clone()].to_vec()),
                Values::Integers(all) => Values::Integers(all[entry.span.clone()].to_vec()),
            };
            Layer { name: name.into(), layout, shape: shape.into(), values }
        });
        layers.collect()
    }

    fn derive(
        &self,
        needed: u128,
        vectors: impl Iterator<Item = Result<EncryptedVector>>,
    ) -> Result<Self> {
        let allowed = self.weight() + self.headroom();
        if needed > u128::from(allowed) {
            return Err(Error::NoHeadroom { needed, allowed });
        }
        Ok(Self { manifest: self.manifest.clone(), vectors: vectors.collect::<Result<_>>()? })
    }
}

impl fmt::Debug for EncryptedModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "EncryptedModel({} layers, headroom {})", self.layers().len(), self.headroom())
    }
}

impl Key {
    /// Decrypts a model through the service, in one operation however many layers it has.
    pub async fn decrypt_model(&self, model: &EncryptedModel) -> Result<Vec<Layer>> {
        self.decrypt_model_with_progress(model, |_, _| {}).await
    }

    /// Like [`decrypt_model`](Self::decrypt_model), and calls `progress(done, total)`, in
    /// ciphertexts, after each chunk.
    pub async fn decrypt_model_with_progress(
        &self,
        model: &EncryptedModel,
        progress: impl FnMut(usize, usize),
    ) -> Result<Vec<Layer>> {
        Ok(self.decrypt_models(&[model], progress).await.map_err(Error::alone)?.remove(0))
    }

    /// Decrypts a list of models, as [`decrypt_vectors`](Self::decrypt_vectors) does vectors.
    pub async fn decrypt_models(
        &self,
        models: &[&EncryptedModel],
        progress: impl FnMut(usize, usize),
    ) -> Result<Vec<Vec<Layer>>> {
        let items: Vec<_> = models.iter().map(|model| &model.vectors[..]).collect();
        let values = self.decrypt_items("model", &items, progress).await.map_err(of_model)?;
        Ok(models.iter().zip(values).map(|(model, joined)| model.split(&joined)).collect())
    }
}

/// Finds every fault of these layers, while each can still be named.
pub(crate) fn check(layers: &[Layer]) -> Result<Manifest> {
    let described = layers.iter().map(|l| (l.name.clone(), l.layout, l.shape.clone()));
    let manifest = Manifest::new(described).map_err(Error::InvalidModel)?;
    layers.iter().enumerate().try_for_each(|(position, layer)| layer.check(position))?;
    Ok(manifest)
}

/// The plaintexts of the layers that gave `manifest`: those of each layout in turn.
pub(crate) fn pack(
    key: &PublicKey,
    manifest: &Manifest,
    layers: Vec<Layer>,
    mut progress: impl FnMut(usize, usize) -> ControlFlow<()>,
) -> Result<Vec<Integer>> {
    let groups = manifest.groups();
    let mut joined: Vec<_> = groups.iter().map(|group| group.layout.no_values()).collect();
    for (layer, entry) in layers.into_iter().zip(manifest.entries()) {
        match (&mut joined[entry.group], layer.values) {
            (Values::Floats(all), Values::Floats(more)) => all.extend(more),
            (Values::Integers(all), Values::Integers(more)) => all.extend(more),
            _ => unreachable!("each layer is of its layout's kind"),
        }
    }
    let total = groups.iter().map(|group| group.size.div_ceil(slots(key, group.layout))).sum();
    let mut packs = Vec::with_capacity(total);
    for (group, values) in groups.iter().zip(joined) {
        packs.extend(
            group.layout.pack(&values, slots(key, group.layout), |_, _| progress(0, total))?,
        );
    }
    Ok(packs)
}

fn weight(vector: &EncryptedVector) -> u64 {
    vector.layout().addends() - vector.headroom()
}

/// Restates the error of one of a model's vectors.
fn of_model(error: Error) -> Error {
    match error {
        Error::InvalidVector(why) => Error::InvalidModel(format!("in one of its vectors, {why}")),
        Error::InList { position, cause } => in_list(position, of_model(*cause)),
        other => other,
    }
}
