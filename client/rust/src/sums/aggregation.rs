//! The aggregator's part in a round: check each contribution, add a cohort, and have it approved.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use paillierd_proto::ApproveSumRequest;
use paillierd_sums::{Hash, PIECE_LEN, PieceError, Place, Signer, SumKey};
use rug::Integer;
use sha2::{Digest, Sha256};

use super::approved::ApprovedSum;
use super::calls;
use super::contribution::{Contribution, Parts, piece, sum_key};
use super::round::Round;
use super::selection::{Candidate, Selection, Why};
use super::spool::Spool;
use crate::decryptor::Receipts;
use crate::flow::Payload;
use crate::parallel::{self, off_runtime, unwatched};
use crate::retry::Deadline;
use crate::{EncryptedModel, Error, Key, PublicKey, Result};

/// A round's sum under way, from [`Key::aggregate`]. Nothing is spent before [`approve`](Self::approve).
///
/// Its memory does not grow with the contributions: they wait in a temporary file.
pub struct Aggregation {
    key: Key,
    sum_key: SumKey,
    round: Round,
    /// SHA-256 of the caller's context.
    context: Hash,
    selection: Selection,
    spool: Spool,
    count: usize,
}

/// The contributions to be summed.
struct Cohort {
    round: Round,
    /// What their pieces sign.
    context: Hash,
    members: Vec<(Signer, Candidate)>,
    spool: Spool,
}

impl Key {
    /// Opens a round under a sum-only key. A split key opens it on holders that answer.
    pub async fn open_round(&self) -> Result<Round> {
        let deadline = self.deadline();
        let ask = |holder, quorum: Bytes| async move {
            Ok((quorum, calls::open_round(holder, deadline).await?))
        };
        let join = |answers: Vec<(Bytes, Bytes)>| async move {
            let entries: Vec<_> = answers.iter().map(|(_, entry)| &entry[..]).collect();
            let round = paillierd_sums::Round::parse(&entries.concat()).ok();
            Ok(round.filter(|round| round.quorum() == answers[0].0).map(Round))
        };
        self.holders().ask_any_quorum(ask, join).await
    }

    /// Checks each contribution, adds the largest set that agrees on `context` and on its layouts,
    /// and has the service approve that sum. The rest are left out, each with its cause.
    ///
    /// If too few remain, the round is not spent.
    pub async fn sum(
        &self,
        round: &Round,
        contributions: impl IntoIterator<Item = Contribution>,
        context: &[u8],
    ) -> Result<ApprovedSum> {
        let mut sum = self.aggregate(round, context).await?;
        for contribution in contributions {
            sum = off_runtime(move || sum.add(&contribution).map(|()| sum)).await?;
        }
        sum.approve().await
    }

    /// Begins what [`sum`](Self::sum) does, for contributions that arrive over time or as bytes.
    pub async fn aggregate(&self, round: &Round, context: &[u8]) -> Result<Aggregation> {
        let (sum_key, deadline, quorum) =
            (sum_key(self.public())?, self.deadline(), round.0.quorum());
        let rosters =
            self.holders().ask_quorum(&quorum, |it, _| calls::roster(it, deadline)).await?;
        Ok(Aggregation {
            key: self.clone(),
            round: round.clone(),
            context: Sha256::digest(context).into(),
            selection: Selection::new(rosters),
            spool: Spool::new(&sum_key)?,
            sum_key,
            count: 0,
        })
    }
}

impl Aggregation {
    /// Checks a contribution on every core, which blocks. One that fails is left out, and no error.
    pub fn add(&mut self, contribution: &Contribution) -> Result<()> {
        let Parts { signer, id, terms, model, .. } = &*contribution.0;
        match self.check(contribution)? {
            Ok(records) => {
                let spooled = self.spool.append(&records, model.ciphertexts().len())?;
                let candidate = Candidate { position: self.count, id: *id, spooled };
                self.selection.admit(*signer, terms, candidate);
            }
            Err(why) => self.selection.leave_out(self.count, Some(*signer), why),
        }
        self.count += 1;
        Ok(())
    }

    /// The same for its byte form. Bytes that are no contribution are left out too.
    pub fn add_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        match Contribution::from_bytes(self.key.public(), bytes) {
            Ok(contribution) => return self.add(&contribution),
            Err(error) => {
                self.selection.leave_out(self.count, None, ("malformed", error.to_string()))
            }
        }
        self.count += 1;
        Ok(())
    }

    /// Adds the cohort, and spends the round on it. The same cohort may be approved again.
    pub async fn approve(self) -> Result<ApprovedSum> {
        let Self { key, sum_key, round, context, selection, spool, .. } = self;
        let (agreement, contributors, left_out) = selection.choose(sum_key.sums_of())?;
        let (terms, members) = (agreement.terms, agreement.candidates.into_iter().collect());
        let (context, quorum) = (terms.context(&context), round.0.quorum());
        let cohort = Arc::new(Cohort { round, context, members, spool });

        let (public, adder) = (key.public().clone(), cohort.clone());
        let ciphertexts = off_runtime(move || adder.product(&public)).await?;
        let (pieces, addends) = (ciphertexts.len().div_ceil(PIECE_LEN), contributors.len() as u64);
        let model = EncryptedModel::from_parts(key.public(), &terms.manifest, addends, ciphertexts);

        // The first piece goes alone, since it fixes the cohort and is the one that may be refused.
        let deadline = key.deadline();
        let approve = |index| cohort.approve(&key, &quorum, index, deadline);
        let mut by_piece = vec![approve(0).await?];
        let rest = stream::iter(1..pieces).map(approve).buffered(PIECES_AT_ONCE);
        by_piece.append(&mut rest.try_collect().await?);
        let receipts = Arc::new(Receipts { quorum, by_piece });
        Ok(ApprovedSum { terms, model, receipts, contributors, left_out })
    }

    /// Gives its records for the spool. The cheap checks come first.
    fn check(&self, contribution: &Contribution) -> Result<Result<Vec<Vec<u8>>, Why>> {
        let Parts { round, signer, context, terms, model, proofs, .. } = &*contribution.0;
        let faults = [
            (model.key() != self.key.public(), "malformed", "it is under another key"),
            (*round != self.round, "wrong_round", "it was made for another round"),
            (*context != self.context, "wrong_context", "it was made for another context"),
        ];
        let fault = faults.into_iter().find(|fault| fault.0);
        let fault = fault.map_or(Ok(()), |(_, cause, reason)| Err((cause, reason.into())));
        if let Err(why) = fault.and_then(|()| self.selection.consider(signer, terms)) {
            return Ok(Err(why));
        }
        let (ciphertexts, context) = (model.ciphertexts(), terms.context(context));
        let verify = |index: usize| {
            let ciphertexts = &ciphertexts[piece(index, ciphertexts.len())];
            let place = Place { round: &round.0, context: &context, index: index as u64 };
            let piece = contribution.piece(index, ciphertexts);
            self.sum_key.verify(place, &piece)?;
            self.spool.record(ciphertexts, &piece).ok_or(PieceError::Range)
        };
        let verdicts =
            parallel::map(proofs.len(), 1, |it| Ok(it.map(verify).collect()), unwatched)?;
        let records: Result<_, PieceError> = verdicts.into_iter().collect();
        Ok(records.map_err(|error| ("invalid_proof", error.to_string())))
    }
}

impl fmt::Debug for Aggregation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Aggregation({} contributions to {:?})", self.count, self.round)
    }
}

impl Cohort {
    fn product(&self, key: &PublicKey) -> Result<Vec<Integer>> {
        let product = |pieces: Range<usize>| {
            let read = |(_, it): &(_, Candidate)| self.spool.ciphertexts(it.spooled, pieces.start);
            let mut product = read(&self.members[0])?;
            for members in self.members[1..].chunks(ADDENDS_AT_ONCE) {
                let pieces = members.iter().map(read).collect::<Result<Vec<_>>>()?;
                let addends: Vec<_> = pieces.iter().chain([&product]).map(Vec::as_slice).collect();
                product = key.sum(&addends)?;
            }
            Ok(product)
        };
        parallel::map(self.members[0].1.spooled.count.div_ceil(PIECE_LEN), 1, product, unwatched)
    }

    /// The receipts for one piece, from each holder of the quorum.
    async fn approve(
        self: &Arc<Self>,
        key: &Key,
        quorum: &[u8],
        index: usize,
        deadline: Deadline,
    ) -> Result<Vec<Bytes>> {
        let (count, width) = (self.members.len(), self.spool.piece_len());
        let (cohort, name, each) =
            (self.clone(), key.name().to_owned(), MESSAGE_LEN.div_ceil(width));
        let read = move |at: usize| {
            let members = cohort.members.iter().skip(at * each).take(each);
            let piece = |(signer, it): &(Signer, Candidate)| {
                let (signer, id) = (signer.to_vec().into(), it.id.to_vec().into());
                Ok::<_, Error>(paillierd_proto::Piece {
                    signer,
                    id,
                    ..cohort.spool.piece(it.spooled, index)?
                })
            };
            let pieces = members.map(piece).collect::<Result<_>>()?;
            Ok(match at {
                0 => ApproveSumRequest {
                    key: name.clone(),
                    round: cohort.round.0.as_bytes().to_vec().into(),
                    context: cohort.context.to_vec().into(),
                    index: index as u64,
                    pieces,
                },
                _ => ApproveSumRequest { pieces, ..Default::default() },
            })
        };
        let payload = Payload { count, width, is_chunk: false };
        let ask = |holder, _| {
            calls::approve(holder, (count.div_ceil(each), read.clone()), payload, deadline)
        };
        key.holders().ask_quorum(quorum, ask).await
    }
}

const PIECES_AT_ONCE: usize = 4;
/// In bytes, give or take a piece. The service takes up to 1 MiB.
const MESSAGE_LEN: usize = 256 << 10;

/// The pieces that a core holds in memory, to add them together.
const ADDENDS_AT_ONCE: usize = 15;
