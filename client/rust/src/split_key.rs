//! A key that no one service holds.

use std::ops::Deref;

use crate::holders::Holders;
use crate::{Client, Key, Result};

/// A key from `paillierd keygen --split`. It dereferences to a [`Key`], and does all that one does.
///
/// It asks a quorum of holders at once, and checks what they give, so a holder cannot cause a wrong
/// number. When one is down, slow or wrong it moves to another quorum, except within a sum-only
/// round, whose quorum is fixed.
#[derive(Clone, Debug)]
pub struct SplitKey(Key);

impl SplitKey {
    /// Fetches the key from its holders, given one client for each in any order.
    ///
    /// A quorum must answer, and all that answer must agree on the whole public key. The others are
    /// asked again when they are needed.
    pub async fn connect(clients: &[Client], name: &str) -> Result<Self> {
        let callers: Vec<_> = clients.iter().map(Client::caller).collect();
        Ok(Self(Key::new(Holders::of_split_key(&callers, name).await?)))
    }
}

impl Deref for SplitKey {
    type Target = Key;

    fn deref(&self) -> &Key {
        &self.0
    }
}

impl From<SplitKey> for Key {
    fn from(key: SplitKey) -> Self {
        key.0
    }
}
