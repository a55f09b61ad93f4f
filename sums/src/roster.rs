//! Who may contribute, and with whom.

use std::collections::{BTreeMap, BTreeSet};

use crate::piece::Signer;

/// The contributors that are enrolled under one key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roster(pub BTreeMap<Signer, Member>);

/// What a roster says of one contributor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// For people to read. It may be empty.
    pub name: String,
    /// A cohort has all of a group or none of it.
    pub group: Option<String>,
}

/// Why a signer may not be in a cohort.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exclusion<'a> {
    /// It is not on the roster.
    NotEnrolled,
    /// The cohort lacks some of its group, which this names.
    IncompleteGroup(&'a str),
}

impl Roster {
    /// Those of `cohort` that may not be in it. The rest make a cohort that this roster accepts.
    pub fn exclusions(&self, cohort: &BTreeSet<Signer>) -> Vec<(Signer, Exclusion<'_>)> {
        let absent = self.0.iter().filter(|(signer, _)| !cohort.contains(*signer));
        let incomplete: BTreeSet<_> = absent.filter_map(|(_, it)| it.group.as_deref()).collect();
        let exclusion = |signer: &Signer| match self.0.get(signer) {
            None => Some(Exclusion::NotEnrolled),
            Some(member) => {
                let group = member.group.as_deref().filter(|group| incomplete.contains(group));
                group.map(Exclusion::IncompleteGroup)
            }
        };
        cohort.iter().filter_map(|signer| Some((*signer, exclusion(signer)?))).collect()
    }
}
