//! What every database must do.

use std::sync::Barrier;
use std::thread;

use futures::executor::block_on;
use paillierd_harness::Postgres;
use paillierd_ledger::{Error, Holder, Ledger};
use tempfile::TempDir;

use crate::{HOLDER, approve, at, connect, open, spent, unknown};

#[test]
fn sqlite_in_memory_keeps_the_rules_and_shares_nothing() {
    let [ledger, other] = [(); 2].map(|()| Ledger::open(None, None).unwrap());
    one_cohort_for_each_round(&ledger);
    holders_and_aggregators_are_apart(&ledger);
    assert_eq!(approve(&other, open(&ledger), 1), unknown());
}

#[test]
fn an_sqlite_file_keeps_the_rules() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("ledger");
    let sql = |statement: &str| {
        rusqlite::Connection::open(&path).unwrap().execute_batch(statement).unwrap();
    };
    shared_rules(|| at(path.display()).unwrap(), sql, |days| format!("({:.0})", days * 86_400.0));
}

#[test]
fn postgresql_keeps_the_rules() {
    let database = Postgres::create();
    let sql = |statement: &str| drop(database.sql(statement));
    shared_rules(
        || connect(&database, &database.url()),
        sql,
        |days| format!("interval '{days} days'"),
    );
}

fn shared_rules(connect: impl Fn() -> Ledger + Sync, sql: impl Fn(&str), days: fn(f32) -> String) {
    // They race to make the tables too.
    let start = || {
        let ledger = connect();
        block_on(ledger.delete_expired()).unwrap();
        ledger
    };
    let ledgers =
        thread::scope(|scope| [(); 3].map(|()| scope.spawn(start)).map(|it| it.join().unwrap()));
    let ledger = &ledgers[0];
    one_cohort_for_each_round(ledger);
    holders_and_aggregators_are_apart(ledger);
    (0..10).for_each(|_| one_racer_wins(&ledgers));
    a_forgotten_cohort_is_not_replaced(ledger, &sql);
    rounds_last_a_week(ledger, |age| {
        sql(&format!("UPDATE paillierd_rounds SET expires = expires - {}", days(age)));
    });
}

fn one_cohort_for_each_round(ledger: &Ledger) {
    let (ticket, other) = (open(ledger), open(ledger));
    let verdicts = [1, 1, 2, 1].map(|cohort| approve(ledger, ticket, cohort));
    assert_eq!(verdicts, [Ok(true), Ok(false), spent(), Ok(false)]);
    assert_eq!(approve(ledger, other, 2), Ok(true));
    assert_eq!(approve(ledger, [0; 16], 1), unknown());
}

fn holders_and_aggregators_are_apart(ledger: &Ledger) {
    let open = |holder, aggregator| block_on(ledger.open_round(holder, aggregator, 2));
    let [ticket, _] = [(); 2].map(|()| open(HOLDER, "busy").unwrap());
    assert!(matches!(open(HOLDER, "busy"), Err(Error::TooManyRounds(2))));
    open(HOLDER, "idle").unwrap();
    for other in [Holder { number: 1, ..HOLDER }, Holder { key: [2; 32], ..HOLDER }] {
        assert!(matches!(block_on(ledger.find(other, ticket)), Err(Error::UnknownRound)));
        open(other, "busy").unwrap();
    }
    approve(ledger, ticket, 1).unwrap();
    open(HOLDER, "busy").unwrap();
}

/// Every racer has found the round open before any of them writes.
fn one_racer_wins(ledgers: &[Ledger; 3]) {
    let (ticket, start) = (open(&ledgers[0]), &Barrier::new(3));
    let rounds = ledgers.each_ref().map(|ledger| block_on(ledger.find(HOLDER, ticket)).unwrap());
    let verdicts: Vec<_> = thread::scope(|scope| {
        let race = |((ledger, round), cohort): ((_, _), u8)| {
            scope.spawn(move || {
                start.wait();
                block_on(Ledger::approve(ledger, round, [cohort; 32])).map_err(|it| it.to_string())
            })
        };
        let racers: Vec<_> = ledgers.iter().zip(rounds).zip(1..).map(race).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    });
    let count = |wanted| verdicts.iter().filter(|&verdict| *verdict == wanted).count();
    assert_eq!((count(Ok(true)), count(spent())), (1, 2), "{verdicts:?}");
}

/// The server skips the roster for a round that has its cohort, so that request must set none.
fn a_forgotten_cohort_is_not_replaced(ledger: &Ledger, sql: impl Fn(&str)) {
    let ticket = open(ledger);
    approve(ledger, ticket, 1).unwrap();
    let round = block_on(ledger.find(HOLDER, ticket)).unwrap();
    assert!(!round.is_open());
    sql("UPDATE paillierd_rounds SET cohort = NULL");
    assert!(matches!(block_on(ledger.approve(round, [2; 32])), Err(Error::UnknownRound)));
}

fn rounds_last_a_week(ledger: &Ledger, age_by_days: impl Fn(f32)) {
    let open_only = || block_on(ledger.open_round(HOLDER, "weekly", 1));
    let (fixed, unused) = (open(ledger), open_only().unwrap());
    age_by_days(6.9);
    block_on(ledger.delete_expired()).unwrap();
    assert_eq!(approve(ledger, fixed, 1), Ok(true));
    let round = block_on(ledger.find(HOLDER, unused)).unwrap();

    age_by_days(0.2);
    assert!(matches!(block_on(ledger.approve(round, [1; 32])), Err(Error::UnknownRound)));
    assert_eq!([fixed, unused].map(|ticket| approve(ledger, ticket, 1)), [unknown(), unknown()]);
    open_only().unwrap();
    // Once they are deleted, a clock that goes back does not revive them.
    block_on(ledger.delete_expired()).unwrap();
    age_by_days(-1.0);
    assert_eq!(approve(ledger, unused, 1), unknown());
}
