//! Who may decrypt with which key, and who may aggregate. Whatever is not granted is denied.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use paillierd_keys::KeyName;

/// A DNS name, in lower case, or a URI, exactly as a certificate spells it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Identity(Arc<str>);

/// One `KEY=IDENTITY`.
#[derive(Clone, PartialEq)]
pub struct Grant {
    /// `None` is every key.
    key: Option<KeyName>,
    identity: Identity,
}

/// What a grant is for. Neither role includes the other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// May decrypt.
    Decryptor,
    /// May open rounds and have sums approved.
    Aggregator,
}

/// The grants of one role, by identity.
pub struct Rules(HashMap<Identity, Vec<Option<KeyName>>>);

impl Role {
    pub const ALL: [Self; 2] = [Self::Decryptor, Self::Aggregator];

    /// The setting that grants it.
    pub fn setting(self) -> &'static str {
        match self {
            Self::Decryptor => "allow",
            Self::Aggregator => "aggregator",
        }
    }
}

impl Rules {
    pub fn new(grants: &[Grant]) -> Self {
        let mut rules = HashMap::<_, Vec<_>>::new();
        for Grant { key, identity } in grants.iter().cloned() {
            rules.entry(identity).or_default().push(key);
        }
        Self(rules)
    }

    pub fn allow(&self, identities: &[Identity], key: &str) -> bool {
        let mut granted = identities.iter().filter_map(|identity| self.0.get(identity)).flatten();
        granted.any(|name| name.as_ref().is_none_or(|name| name.as_str() == key))
    }

    pub fn allow_any_key(&self, identities: &[Identity]) -> bool {
        identities.iter().any(|identity| self.0.contains_key(identity))
    }
}

impl Grant {
    /// Grants for just what both lists allow.
    pub fn common(first: &[Self], second: &[Self]) -> Vec<Self> {
        let within = |grants: &[Self], others: &[Self]| {
            let is_covered = |grant: &&Self| others.iter().any(|other| other.covers(grant));
            grants.iter().filter(is_covered).cloned().collect::<Vec<_>>()
        };
        let mut common = within(first, second);
        let narrowed = within(second, first).into_iter().filter(|grant| !first.contains(grant));
        common.extend(narrowed);
        common
    }

    fn covers(&self, other: &Self) -> bool {
        self.identity == other.identity && (self.key.is_none() || self.key == other.key)
    }
}

impl FromStr for Grant {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (key, identity) = text.split_once('=').context("expected KEY=IDENTITY")?;
        let key = match key.trim() {
            "*" => None,
            name => Some(name.parse()?),
        };
        Ok(Self { key, identity: identity.trim().parse()? })
    }
}

impl Identity {
    pub fn is_uri(&self) -> bool {
        self.0.contains(':')
    }

    pub fn name(&self) -> &Arc<str> {
        &self.0
    }
}

impl FromStr for Identity {
    type Err = anyhow::Error;

    fn from_str(name: &str) -> Result<Self> {
        ensure!(
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic()),
            "an identity is a DNS name or a URI, in ASCII and without spaces"
        );
        ensure!(!name.contains('*'), "an identity is matched exactly, and cannot hold a wildcard");
        Ok(Self(if name.contains(':') { name.into() } else { name.to_ascii_lowercase().into() }))
    }
}
