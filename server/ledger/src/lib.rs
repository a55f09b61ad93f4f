//! The ledger of a sum-only key's rounds. It gives each round one cohort, once and for good.
//!
//! Two sums that differ by one contribution reveal it, so every doubt ends in a refusal. A ledger
//! that forgets a round only loses it. One that remembers a round and forgets its cohort leaks.

#![forbid(unsafe_code)]

use std::path::PathBuf;
use std::sync::mpsc::{self, SyncSender};
use std::thread;

use anyhow::{Context, anyhow};
use tokio::sync::oneshot;

pub use crate::location::Location;
use crate::location::Place;
use crate::postgres::Postgres;
use crate::sqlite::Sqlite;
use crate::store::Store;
pub use crate::store::{Cohort, Holder, Ticket};

mod location;
mod postgres;
mod sqlite;
mod store;

/// A database, and the thread that talks to it. A request whose future is dropped before its turn
/// is never made.
pub struct Ledger(SyncSender<Job>);

/// A round as the ledger had it a moment ago.
pub struct Round {
    holder: Holder,
    ticket: Ticket,
    is_open: bool,
}

/// Why the ledger said no.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// This holder never opened the round here, or it has expired, or a failover has voided it.
    #[error("the round is unknown")]
    UnknownRound,
    /// The round has another cohort.
    #[error("the round is spent")]
    Spent,
    /// The aggregator holds as many open rounds as it may.
    #[error("{0} rounds are open")]
    TooManyRounds(u32),
    /// The database failed. A write may have happened all the same, and may be repeated.
    #[error("{0:#}")]
    Unavailable(#[from] anyhow::Error),
}

type Job = Box<dyn FnOnce(&mut dyn Store) + Send>;

impl Ledger {
    /// Opens the ledger at `location`, or else one in memory. This blocks.
    ///
    /// PostgreSQL is not contacted until the first request, so that a server can start without it.
    /// Its password and certificates are read anew for each connection.
    pub fn open(
        location: Option<&Location>,
        password_file: Option<PathBuf>,
    ) -> anyhow::Result<Self> {
        let mut store: Box<dyn Store> =
            match (location.map(Location::parse).transpose()?, password_file) {
                (Some(Place::Postgres(url)), file) => Box::new(Postgres::new(*url, file)?),
                (_, Some(_)) => return Err(anyhow!("only PostgreSQL takes a password")),
                (Some(Place::File(path)), None) => Box::new(Sqlite::in_file(&path)?),
                (None, None) => Box::new(Sqlite::in_memory()?),
            };
        let (queue, jobs) = mpsc::sync_channel::<Job>(QUEUE);
        let work = move || jobs.into_iter().for_each(|job| job(&mut *store));
        thread::Builder::new().name("ledger".into()).spawn(work)?;
        Ok(Self(queue))
    }

    /// Opens a round, unless `aggregator` has `limit` open ones with this holder. Replicas that ask
    /// PostgreSQL at the same instant may each get the last.
    pub async fn open_round(
        &self,
        holder: Holder,
        aggregator: &str,
        limit: u32,
    ) -> Result<Ticket, Error> {
        let (mut ticket, aggregator) = (Ticket::default(), aggregator.to_owned());
        getrandom::fill(&mut ticket).map_err(|error| anyhow!("no randomness: {error}"))?;
        let insert = self.run(move |store| store.insert(&holder, &ticket, &aggregator, limit));
        if insert.await? { Ok(ticket) } else { Err(Error::TooManyRounds(limit)) }
    }

    /// Looks a round up.
    pub async fn find(&self, holder: Holder, ticket: Ticket) -> Result<Round, Error> {
        let is_open = self.run(move |store| store.is_open(&holder, &ticket)).await?;
        Ok(Round { holder, ticket, is_open: is_open.ok_or(Error::UnknownRound)? })
    }

    /// Succeeds once `cohort` is durably the round's, and tells whether this call made it so.
    ///
    /// A round that was found with a cohort gets no new one, even if the database has forgotten
    /// the first by now: the caller has skipped the checks that a new cohort must pass.
    pub async fn approve(&self, round: Round, cohort: Cohort) -> Result<bool, Error> {
        let Round { holder, ticket, is_open } = round;
        match self.run(move |store| store.approve(&holder, &ticket, &cohort, is_open)).await? {
            Some(approvals) => Ok(approvals == 1),
            None if self.find(holder, ticket).await?.is_open => Err(Error::UnknownRound),
            None => Err(Error::Spent),
        }
    }

    /// Deletes the rounds that have expired. It also shows whether the database takes writes.
    pub async fn delete_expired(&self) -> Result<(), Error> {
        Ok(self.run(|store| store.delete_expired()).await?)
    }

    async fn run<T: Send + 'static>(
        &self,
        request: impl FnOnce(&mut dyn Store) -> anyhow::Result<T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let (sender, outcome) = oneshot::channel();
        let job = move |store: &mut dyn Store| {
            if !sender.is_closed() {
                drop(sender.send(request(store)));
            }
        };
        self.0.try_send(Box::new(job)).ok().context("too many requests wait for the database")?;
        outcome.await.context("the ledger's thread has stopped")?
    }
}

impl Round {
    /// Whether it had no cohort yet.
    pub fn is_open(&self) -> bool {
        self.is_open
    }
}

/// One request for each of the calls that a server keeps open by default.
const QUEUE: usize = 4096;
