//! What the ledger asks of a database. Each request is one statement, and so atomic.

use std::time::Duration;

use anyhow::{Result, ensure};

/// Whose rounds these are. Keys and holders may share a database, and never see each other's rows.
#[derive(Clone, Copy)]
pub struct Holder {
    /// A digest of the whole public key.
    pub key: [u8; 32],
    /// Which holder of a split key this is, or 0.
    pub number: u8,
}

/// A round's random name.
pub type Ticket = [u8; 16];

/// A digest of who contributed what to a round.
pub type Cohort = [u8; 32];

/// Every method ignores the rounds that have expired, by the database's clock.
pub trait Store: Send {
    /// Adds an open round, or gives `false` if the aggregator has `limit` of them.
    fn insert(
        &mut self,
        holder: &Holder,
        ticket: &Ticket,
        aggregator: &str,
        limit: u32,
    ) -> Result<bool>;

    /// Gives `None` if there is no such round.
    fn is_open(&mut self, holder: &Holder, ticket: &Ticket) -> Result<Option<bool>>;

    /// Counts an approval if the round has this cohort, or has none and `may_set` holds. Gives the
    /// new count.
    ///
    /// The count makes each approval a write that is flushed. So no receipt rests on another
    /// process's write, which may have been seen and yet not have reached the disk.
    fn approve(
        &mut self,
        holder: &Holder,
        ticket: &Ticket,
        cohort: &Cohort,
        may_set: bool,
    ) -> Result<Option<i64>>;

    fn delete_expired(&mut self) -> Result<()>;
}

pub fn check_version(found: i32) -> Result<()> {
    ensure!(
        found == VERSION,
        "its tables have version {found}, and this release knows only {VERSION}: upgrade paillierd"
    );
    Ok(())
}

/// Of the tables, in either database.
pub const VERSION: i32 = 1;

/// How long a round lasts: a week.
pub const LIFETIME_SECONDS: i64 = 7 * 24 * 60 * 60;

/// How long a request waits for a lock, a connection or an answer.
pub const TIMEOUT: Duration = Duration::from_secs(10);
