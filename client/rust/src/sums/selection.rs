//! Chooses the cohort among the contributions that have passed their checks.

use std::collections::{BTreeMap, BTreeSet};

use paillierd_sums::{ContributionId, Exclusion, Roster, Signer};

use super::spool::Spooled;
use super::terms::Terms;
use crate::{Error, LeftOut, Member, Result};

pub(super) struct Selection {
    /// One from each holder of the round's quorum.
    rosters: Vec<Roster>,
    /// In order of arrival.
    agreements: Vec<Agreement>,
    left_out: Vec<LeftOut>,
}

/// The contributions that have the same terms.
pub(super) struct Agreement {
    pub terms: Terms,
    pub candidates: BTreeMap<Signer, Candidate>,
}

#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub position: usize,
    pub id: ContributionId,
    pub spooled: Spooled,
}

/// A [`LeftOut`]'s cause and reason.
pub(super) type Why = (&'static str, String);

impl Selection {
    pub fn new(rosters: Vec<Roster>) -> Self {
        Self { rosters, agreements: Vec::new(), left_out: Vec::new() }
    }

    /// Whether a contribution could be in the cohort, if its proofs hold.
    pub fn consider(&self, signer: &Signer, terms: &Terms) -> Result<(), Why> {
        if !self.rosters.iter().all(|roster| roster.0.contains_key(signer)) {
            return Err(why(Exclusion::NotEnrolled));
        }
        let agreement = self.agreements.iter().find(|it| it.terms == *terms);
        match agreement.and_then(|it| it.candidates.get(signer)) {
            Some(first) => {
                Err(("duplicate", format!("its signer made contribution {} too", first.position)))
            }
            None => Ok(()),
        }
    }

    pub fn admit(&mut self, signer: Signer, terms: &Terms, candidate: Candidate) {
        let at = self.agreements.iter().take_while(|it| it.terms != *terms).count();
        if at == self.agreements.len() {
            self.agreements.push(Agreement { terms: terms.clone(), candidates: BTreeMap::new() });
        }
        self.agreements[at].candidates.insert(signer, candidate);
    }

    pub fn leave_out(&mut self, position: usize, signer: Option<Signer>, (cause, reason): Why) {
        let member = signer.and_then(|signer| self.rosters.iter().find_map(|it| it.0.get(&signer)));
        let name = member.map(|member| member.name.clone()).unwrap_or_default();
        self.left_out.push(LeftOut { position, signer, name, cause: cause.into(), reason });
    }

    /// The largest cohort that every holder will accept, if it has at least `needed` members, and
    /// the earliest of several. Both lists are in order of position.
    pub fn choose(mut self, needed: u32) -> Result<(Agreement, Vec<Member>, Vec<LeftOut>)> {
        let mut agreements = std::mem::take(&mut self.agreements);
        let exclusions: Vec<_> = agreements.iter().map(|it| self.exclusions(it)).collect();
        let size = |at: &usize| agreements[*at].candidates.len() - exclusions[*at].len();
        let best = (0..agreements.len()).rev().max_by_key(size);
        let remaining = best.as_ref().map_or(0, size);

        for (at, agreement) in agreements.iter().enumerate() {
            for (signer, candidate) in &agreement.candidates {
                let why = match best.filter(|&best| best != at) {
                    Some(best) => {
                        let difference = agreement.terms.difference(&agreements[best].terms);
                        Some((
                            "different_layout",
                            format!("it differs from the rest: {difference}"),
                        ))
                    }
                    None => exclusions[at].get(signer).cloned(),
                };
                why.into_iter()
                    .for_each(|why| self.leave_out(candidate.position, Some(*signer), why));
            }
        }
        self.left_out.sort_by_key(|it| it.position);
        let Some(best) = best.filter(|_| remaining >= needed as usize) else {
            return Err(Error::TooFewContributors { needed, remaining, left_out: self.left_out });
        };

        let mut cohort = agreements.swap_remove(best);
        cohort.candidates.retain(|signer, _| !exclusions[best].contains_key(signer));
        let member = |(&signer, candidate): (&Signer, &Candidate)| {
            let paillierd_sums::Member { name, group } = self.rosters[0].0[&signer].clone();
            Member { position: candidate.position, signer, name, group }
        };
        let mut members: Vec<_> = cohort.candidates.iter().map(member).collect();
        members.sort_by_key(|member| member.position);
        Ok((cohort, members, self.left_out))
    }

    /// Holders may group differently, so leaving out one's group can break another's.
    fn exclusions(&self, Agreement { terms, candidates }: &Agreement) -> BTreeMap<Signer, Why> {
        let (mut cohort, mut excluded) =
            (BTreeSet::from_iter(candidates.keys().copied()), BTreeMap::new());
        loop {
            let by_rosters = self.rosters.iter().flat_map(|roster| roster.exclusions(&cohort));
            let mut more: Vec<_> = by_rosters.map(|(signer, it)| (signer, why(it))).collect();
            if more.is_empty() && cohort.len() as u64 > terms.addends() {
                let last = cohort.iter().max_by_key(|signer| candidates[*signer].position);
                let reason = format!("the layout has room for only {} addends", terms.addends());
                more.extend(last.map(|&signer| (signer, ("no_headroom", reason))));
            }
            if more.is_empty() {
                return excluded;
            }
            excluded.extend(more);
            cohort.retain(|signer| !excluded.contains_key(signer));
        }
    }
}

fn why(exclusion: Exclusion) -> Why {
    match exclusion {
        Exclusion::NotEnrolled => {
            ("not_enrolled", "its signer is not on every holder's roster".into())
        }
        Exclusion::IncompleteGroup(group) => {
            ("incomplete_group", format!("some of its group, {group:?}, are missing or left out"))
        }
    }
}
