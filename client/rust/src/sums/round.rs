//! A round, as the text that an aggregator sends to its contributors.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// A round under a sum-only key, from [`Key::open_round`](crate::Key::open_round). It gives one sum.
///
/// It is no secret. Send it to the contributors as text, which they parse.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Round(pub(super) paillierd_sums::Round);

impl FromStr for Round {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = base16ct::mixed::decode_vec(text.trim_start_matches('\u{feff}').trim()).ok();
        let round = bytes.and_then(|bytes| paillierd_sums::Round::parse(&bytes).ok());
        let expected = "it has 34 hex digits for each holder, as opening a round gives them";
        round.map(Self).ok_or_else(|| Error::Round(format!("this is not a round: {expected}")))
    }
}

impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&base16ct::lower::encode_string(self.0.as_bytes()))
    }
}

impl fmt::Debug for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Round({self})")
    }
}
