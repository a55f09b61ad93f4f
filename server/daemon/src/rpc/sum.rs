//! A sum whose pieces are still arriving. The engine's workers check and multiply them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use paillierd_sums::{ContributionId, Hash, Piece, Place, Product, Round, Signer, cohort};

use crate::keyring::SumOnlyKey;
use crate::policy::receipt;
use crate::policy::roster::fingerprint;
use crate::refusal::Refusal;
use crate::rpc::call::Call;

/// What all the pieces of a sum have in common.
pub struct Header {
    /// The key's.
    pub name: String,
    pub key: Arc<SumOnlyKey>,
    pub round: Round,
    pub context: Hash,
    pub index: u64,
}

pub struct Sum {
    header: Arc<Header>,
    contributions: BTreeMap<Signer, ContributionId>,
    product: Option<Product>,
    /// Of the residues of each piece, in bytes.
    len: usize,
}

/// A sum of enough contributors. Its receipt may leave once the ledger has its cohort.
pub struct Total {
    pub signers: BTreeSet<Signer>,
    pub cohort: Hash,
    pub receipt: Bytes,
}

impl Sum {
    pub fn new(header: Arc<Header>) -> Self {
        Self { header, contributions: BTreeMap::new(), product: None, len: 0 }
    }

    pub fn contributors(&self) -> usize {
        self.contributions.len()
    }

    /// About how many bytes it holds. Limbs and tree nodes are both about half full.
    pub fn memory(&self) -> usize {
        2 * (self.len + self.contributors() * size_of::<(Signer, ContributionId)>())
    }

    /// After an error the sum is of no use.
    pub async fn add(&mut self, call: &Call<'_, '_>, pieces: Vec<Piece>) -> Result<(), Refusal> {
        for piece in &pieces {
            if self.contributions.is_empty() {
                self.len = piece.residues.len();
            }
            if self.contributions.insert(piece.signer, piece.id).is_some() {
                let signer = fingerprint(&piece.signer);
                let cause = format!("{signer} has two pieces, and may have one");
                return Err(Refusal::TooFewContributors(cause));
            }
            if piece.residues.len() != self.len {
                return Err(invalid(piece, "its length differs from the first piece's"));
            }
        }
        let residues = pieces.len() * self.len.div_ceil(self.header.key.proofs.width());
        let checks = pieces.into_iter().map(|piece| {
            let header = self.header.clone();
            move || header.check(&piece)
        });
        let caller = call.caller.name.clone();
        let products = call.service.engine.run(caller, residues, checks.collect()).await?;
        let mut products = products.into_iter().collect::<Result<Vec<_>, _>>()?;
        products.extend(self.product.take());

        let header = self.header.clone();
        let times = move |a: Product, b| a.times(&header.key.proofs, &b).expect("lengths agree");
        self.product = call.compute(move || products.into_iter().reduce(times)).await?;
        Ok(())
    }

    pub async fn finish(self, call: &Call<'_, '_>) -> Result<Total, Refusal> {
        let Self { header, contributions, product, .. } = self;
        let (found, fewest) = (contributions.len(), header.key.proofs.sums_of());
        let Some(product) = product.filter(|_| found >= fewest as usize) else {
            let cause = format!("it has {found}, and the key asks for {fewest}: wait for more");
            return Err(Refusal::TooFewContributors(cause));
        };
        call.compute(move || {
            let Header { key, round, context, .. } = &*header;
            Total {
                cohort: cohort(round, context, &contributions),
                signers: contributions.into_keys().collect(),
                receipt: receipt::issue(&key.key, &round.quorum(), &product.residues(&key.proofs)),
            }
        })
        .await
    }
}

impl Header {
    fn check(&self, piece: &Piece) -> Result<Product, Refusal> {
        let place = Place { round: &self.round, context: &self.context, index: self.index };
        self.key.proofs.verify(place, piece).map_err(|error| invalid(piece, error))?;
        Ok(Product::of(&self.key.proofs, piece))
    }
}

fn invalid(piece: &Piece, cause: impl ToString) -> Refusal {
    Refusal::InvalidPiece { signer: fingerprint(&piece.signer), cause: cause.to_string() }
}
