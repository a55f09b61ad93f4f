//! Tests of the ledger on real databases.

use futures::executor::block_on;
use paillierd_harness::Postgres;
use paillierd_ledger::{Error, Holder, Ledger, Location, Ticket};

mod postgres;
mod rules;
mod sqlite;

const HOLDER: Holder = Holder { key: [1; 32], number: 0 };

fn at(location: impl ToString) -> anyhow::Result<Ledger> {
    Ledger::open(Some(&Location::from(location.to_string())), None)
}

fn connect(database: &Postgres, url: &str) -> Ledger {
    Ledger::open(Some(&url.to_owned().into()), Some(database.password_file())).unwrap()
}

fn open(ledger: &Ledger) -> Ticket {
    block_on(ledger.open_round(HOLDER, "aggregator", 1000)).unwrap()
}

/// Gives `Ok(true)` if this fixed the cohort, and otherwise the error's text.
fn approve(ledger: &Ledger, ticket: Ticket, cohort: u8) -> Result<bool, String> {
    let both = async { ledger.approve(ledger.find(HOLDER, ticket).await?, [cohort; 32]).await };
    block_on(both).map_err(|error: Error| error.to_string())
}

fn spent() -> Result<bool, String> {
    Err(Error::Spent.to_string())
}

fn unknown() -> Result<bool, String> {
    Err(Error::UnknownRound.to_string())
}

#[track_caller]
fn assert_fails<T>(outcome: Result<T, impl std::fmt::Display>, part: &str) {
    let error = format!("{:#}", outcome.err().expect("it fails"));
    assert!(error.contains(part), "no {part:?} in: {error}");
}
