//! One contributor's update, encrypted, proved and signed.

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use bytes::Bytes;
use paillierd_lanes::words::Words;
use paillierd_sums::{ContributionId, Hash, PIECE_LEN, Piece, Place, Signer, SigningKey, SumKey};
use rug::Integer;
use sha2::{Digest, Sha256};

use super::round::Round;
use super::terms::{Terms, weigh, weight_layer};
use crate::parallel::{self, unwatched};
use crate::public_key::padded;
use crate::{EncryptedModel, Error, Layer, Layout, PublicKey, Result, Values, lanes, model};

/// What a contributor has to add to a sum, in clear.
///
/// The `addends` of its layouts count contributors, whatever their weights.
#[must_use]
pub struct Update<'a> {
    layers: Vec<Layer>,
    is_array: bool,
    unweighted: Vec<String>,
    weight: f64,
    max_weight: f64,
    context: Hash,
    progress: Box<dyn FnMut(usize, usize) -> ControlFlow<()> + 'a>,
}

/// An [`Update`] for one round, from [`Contributor::contribute`](crate::Contributor::contribute).
/// Clones are cheap.
///
/// Its signer, and its layers' names, shapes and layouts, are in clear. Its weight is not.
#[derive(Clone)]
pub struct Contribution(pub(super) Arc<Parts>);

pub(super) struct Parts {
    pub round: Round,
    pub signer: Signer,
    pub id: ContributionId,
    /// SHA-256 of the caller's own context.
    pub context: Hash,
    pub terms: Terms,
    pub model: EncryptedModel,
    /// One for each piece of the model's ciphertexts.
    pub proofs: Vec<Proof>,
}

/// A [`Piece`], less what can be worked out from the rest of its contribution.
pub(super) struct Proof {
    pub commitment: Bytes,
    pub response: Bytes,
    pub signature: [u8; 64],
}

impl<'a> Update<'a> {
    /// One array, in row-major order.
    pub fn array(layout: Layout, shape: &[usize], values: Values) -> Self {
        let layer = Layer { name: String::new(), layout, shape: shape.into(), values };
        Self { is_array: true, ..Self::model(vec![layer]) }
    }

    /// A model. Layers with names are added by name, and come back sorted by it.
    pub fn model(layers: Vec<Layer>) -> Self {
        let (context, progress) = (Sha256::digest([]).into(), Box::new(unwatched));
        let unweighted = Vec::new();
        Self {
            layers,
            is_array: false,
            unweighted,
            weight: 1.0,
            max_weight: 1.0,
            context,
            progress,
        }
    }

    /// With a weight above 0 and at most `max_weight`, on which all contributors must agree. Both
    /// are 1 by default.
    ///
    /// What is encrypted is x · weight / max_weight, rounded to the layout's step.
    pub fn with_weight(self, weight: f64, max_weight: f64) -> Self {
        Self { weight, max_weight, ..self }
    }

    /// With the layers of these names added as they are, whatever the weight, as counts should be.
    pub fn with_unweighted(self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { unweighted: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// With anything else that the contributors must agree on, such as the model that they were
    /// sent. The aggregator must give the same bytes. It is empty by default.
    pub fn with_context(self, context: &[u8]) -> Self {
        Self { context: Sha256::digest(context).into(), ..self }
    }

    /// With `progress(done, total)` called, in ciphertexts, on the contributing thread. A `Break`
    /// ends the work with [`Error::Cancelled`].
    pub fn with_progress(self, progress: impl FnMut(usize, usize) -> ControlFlow<()> + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// The layers to encrypt, and the flags of their [`Terms`].
    fn take_weighted(&mut self) -> Result<(Vec<Layer>, Vec<u8>)> {
        let mut layers = std::mem::take(&mut self.layers);
        // Before they are scaled, so that the weight has no say in whether they are refused.
        model::check(&layers)?;
        let is_absent = |name: &&String| !layers.iter().any(|layer| layer.name == **name);
        if let Some(name) = self.unweighted.iter().find(is_absent) {
            return Err(Error::Mismatch(format!("no layer is named {name:?}, to be unweighted")));
        }
        let weight = weight_layer(&layers, self.weight, self.max_weight)?;
        layers.sort_by(|a, b| a.name.cmp(&b.name));
        let mut flags = vec![self.is_array.into()];
        for layer in &mut layers {
            let is_weighted = !self.unweighted.contains(&layer.name);
            flags.push(is_weighted.into());
            if is_weighted {
                weigh(layer, self.weight / self.max_weight);
            }
        }
        layers.push(weight);
        Ok((layers, flags))
    }
}

impl Contribution {
    /// `draw(count, bits)` gives all the randomness.
    pub(super) fn new(
        key: &PublicKey,
        round: &Round,
        signing_key: &SigningKey,
        mut update: Update,
        mut draw: impl FnMut(usize, u32) -> Result<Vec<Words>>,
    ) -> Result<Self> {
        let sum_key = sum_key(key)?;
        let (layers, flags) = update.take_weighted()?;
        if let Some(layer) =
            layers.iter().find(|it| it.layout.addends() < u64::from(sum_key.sums_of()))
        {
            let (room, needed) = (layer.layout.addends(), sum_key.sums_of());
            let why = format!("it has {room} addends, and this key's sums have at least {needed}");
            return Err(Error::InvalidLayout(why));
        }
        let manifest = model::check(&layers)?;
        let packs = model::pack(key, &manifest, layers, &mut update.progress)?;
        let exponents = draw(packs.len(), sum_key.mask_bits())?;
        let ciphertexts = key.encrypt_with_exponents(&packs, &exponents, update.progress)?;
        let model = EncryptedModel::from_parts(key, &manifest, 1, ciphertexts);
        let terms = Terms::new(&manifest, &flags).expect("the layers end in a weight");
        drop(packs);

        let id = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&draw(1, u128::BITS)?[0]));
        let (ciphertexts, context) = (model.ciphertexts(), terms.context(&update.context));
        let nonces = draw(ciphertexts.len().div_ceil(PIECE_LEN), sum_key.nonce_bits())?;
        let prove = |(index, nonce): (usize, _)| {
            let place = Place { round: &round.0, context: &context, index: index as u64 };
            let span = piece(index, ciphertexts.len());
            let residues = residues(key, &ciphertexts[span.clone()]);
            let Piece { commitment, response, signature, .. } =
                sum_key.prove(place, (signing_key, id), residues, &exponents[span], nonce);
            Proof { commitment, response, signature }
        };
        let job = |part: Range<usize>| {
            Ok(part.clone().zip(sum_key.commit(&nonces[part])).map(prove).collect())
        };
        let proofs = parallel::map(nonces.len(), PROOFS_A_JOB, job, unwatched)?;
        let (round, signer) = (round.clone(), signing_key.verifying_key().to_bytes());
        Ok(Self(Arc::new(Parts {
            round,
            signer,
            id,
            context: update.context,
            terms,
            model,
            proofs,
        })))
    }

    /// The Ed25519 public key that it claims as its signer. Summing it checks that.
    pub fn signer(&self) -> [u8; 32] {
        self.0.signer
    }

    /// All that the service will see of piece `index`, whose ciphertexts these are.
    pub(super) fn piece(&self, index: usize, ciphertexts: &[&Integer]) -> Piece {
        let Parts { signer, id, model, proofs, .. } = &*self.0;
        let Proof { commitment, response, signature } = &proofs[index];
        let (commitment, response) = (commitment.clone(), response.clone());
        let residues = residues(model.key(), ciphertexts);
        Piece { signer: *signer, id: *id, residues, commitment, response, signature: *signature }
    }
}

impl fmt::Debug for Contribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Contribution").field(&self.0.round).finish_non_exhaustive()
    }
}

/// The key as proofs need it, if it is sum-only.
pub(super) fn sum_key(key: &PublicKey) -> Result<SumKey> {
    let (Some(sums_of), Some(h_s)) = (key.sums_of(), key.h_s()) else {
        let remedy = "make one with `paillierd keygen --sums-of K`";
        return Err(Error::WrongKey(format!("it is not a sum-only key; {remedy}")));
    };
    let prepared =
        SumKey::new(lanes::kind_for(PIECE_LEN)?, key.n(), h_s, Some(key.mask_bits()), sums_of);
    Ok(prepared.expect("this CPU has the lanes, and h_s is a unit"))
}

/// The positions of piece `index` among `count` ciphertexts.
pub(super) fn piece(index: usize, count: usize) -> Range<usize> {
    index * PIECE_LEN..count.min((index + 1) * PIECE_LEN)
}

fn residues(key: &PublicKey, ciphertexts: &[&Integer]) -> Bytes {
    let residue = |&c: &&Integer| padded(&(c % key.n()).into(), key.bits().div_ceil(8) as usize);
    ciphertexts.iter().map(residue).collect::<Vec<_>>().concat().into()
}

/// The widest row of lanes.
const PROOFS_A_JOB: usize = 8;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::public_key::Fields;

    /// What the service would be sent, when every random number is fixed by its position.
    fn pieces(value: f64, weight: f64) -> Vec<Piece> {
        let (n, h_s) = ((Integer::from(1) << 1020) + 1, Some(3.into()));
        let key = Fields { n, h_s, sums_of: Some(2), ..Fields::default() };
        let (key, mut random) = (PublicKey::from_fields(key).unwrap(), fastrand::Rng::with_seed(1));
        let draw = |count, bits: u32| {
            let mut number = || (0..bits / 64).map(|_| random.u64(..)).collect::<Vec<_>>();
            Ok((0..count).map(|_| Words::new(number())).collect())
        };
        let layout = Layout::floats(1.0, 1e-15, 3).unwrap();
        let update = Update::array(layout, &[6000], Values::Floats(vec![value; 6000]));
        let (round, signer) = ("00".repeat(17).parse().unwrap(), SigningKey::from_bytes(&[1; 32]));
        let sent = Contribution::new(&key, &round, &signer, update.with_weight(weight, 9.0), draw);
        let sent = sent.unwrap();
        let ciphertexts = sent.0.model.ciphertexts();
        ciphertexts.chunks(PIECE_LEN).enumerate().map(|(i, part)| sent.piece(i, part)).collect()
    }

    #[test]
    fn nothing_that_the_service_sees_depends_on_a_value_or_a_weight() {
        let first = pieces(0.5, 9.0);
        assert_eq!(first.len(), 2);
        assert_eq!(first, pieces(-1.0, 2.0));
    }
}
