//! The fields that only the lines about a round have.

use std::collections::BTreeSet;
use std::sync::Arc;

use base16ct::lower::encode_string as hex;
use paillierd_sums::{Hash, Roster, Signer};
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::policy::roster::fingerprint;

#[derive(Clone, Default)]
pub struct SumFields {
    pub round: Option<Vec<u8>>,
    pub piece: Option<u64>,
    pub cohort: Option<Hash>,
    pub contributors: Option<Contributors>,
}

/// Shown as each signer's fingerprint and its name, which is null once it has left the roster.
#[derive(Clone)]
pub struct Contributors(pub Arc<BTreeSet<Signer>>, pub Arc<Roster>);

impl Serialize for SumFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_map(None)?;
        self.round.iter().try_for_each(|round| fields.serialize_entry("round", &hex(round)))?;
        self.piece.iter().try_for_each(|piece| fields.serialize_entry("piece", piece))?;
        self.cohort.iter().try_for_each(|cohort| fields.serialize_entry("cohort", &hex(cohort)))?;
        self.contributors.iter().try_for_each(|all| fields.serialize_entry("contributors", all))?;
        fields.end()
    }
}

impl Serialize for Contributors {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(signers, roster) = self;
        let name = |signer| roster.0.get(signer).map(|member| &member.name);
        serializer.collect_map(signers.iter().map(|signer| (fingerprint(signer), name(signer))))
    }
}
