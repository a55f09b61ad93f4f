use std::fs;
use std::os::unix::fs::PermissionsExt;

use futures::executor::block_on;
use paillierd_ledger::{Error, Ledger};
use rusqlite::Connection;
use tempfile::TempDir;

use crate::{HOLDER, approve, assert_fails, at, open, spent};

/// The sample has an open round and an approved one, which expire in the year 2200.
#[test]
fn a_version_1_file_opens_whole() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("ledger");
    fs::write(&path, include_bytes!("../samples/v1.sqlite")).unwrap();
    let ledger = at(path.display()).unwrap();
    let opened = block_on(ledger.open_round(HOLDER, "aggregator", 1));
    assert!(matches!(opened, Err(Error::TooManyRounds(1))));
    assert_eq!([1, 2].map(|cohort| approve(&ledger, [0xaa; 16], cohort)), [Ok(false), spent()]);
    assert_eq!(approve(&ledger, [0xbb; 16], 2), Ok(true));
}

#[test]
fn a_file_is_private_and_outlasts_its_process() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("ledger");
    let reopen = || at(path.display()).unwrap();
    let ticket = open(&reopen());
    assert_eq!([1, 2].map(|cohort| approve(&reopen(), ticket, cohort)), [Ok(true), spent()]);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn other_files_are_refused_and_left_as_they_are() {
    let dir = TempDir::new().unwrap();
    let [text, foreign, newer] = ["text", "foreign", "newer"].map(|name| dir.path().join(name));
    fs::write(&text, "not a database\n".repeat(100)).unwrap();
    Connection::open(&foreign).unwrap().execute_batch("CREATE TABLE other (x)").unwrap();
    drop(at(newer.display()).unwrap());
    Connection::open(&newer).unwrap().execute_batch("PRAGMA user_version = 2").unwrap();
    for (path, cause) in
        [(text, "not a database"), (foreign, "another program"), (newer, "version 2")]
    {
        let before = fs::read(&path).unwrap();
        assert_fails(at(path.display()), cause);
        assert_eq!(fs::read(&path).unwrap(), before);
    }
    assert_fails(at(dir.path().join("no/folder").display()), "no/folder");
    assert_fails(Ledger::open(None, Some("password".into())), "only PostgreSQL");
}

#[test]
fn an_approval_whose_commit_fails_is_none() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("ledger");
    let ledger = at(path.display()).unwrap();
    let ticket = open(&ledger);
    // The write goes through, and breaks a constraint that is checked only at the commit.
    let trap = "CREATE TABLE parent (id PRIMARY KEY);
        CREATE TABLE child (id REFERENCES parent DEFERRABLE INITIALLY DEFERRED);
        CREATE TRIGGER trap AFTER UPDATE ON paillierd_rounds BEGIN INSERT INTO child VALUES (1); END";
    let other = Connection::open(&path).unwrap();
    other.execute_batch(trap).unwrap();
    assert_fails(approve(&ledger, ticket, 1), "FOREIGN KEY");
    other.execute_batch("DROP TRIGGER trap").unwrap();
    assert_eq!(approve(&ledger, ticket, 2), Ok(true));
}
