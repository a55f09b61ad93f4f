use std::fs;

use futures::executor::block_on;
use paillierd_harness::{Ca, Postgres, wait_until};
use paillierd_ledger::{Error, Ledger};

use crate::{HOLDER, approve, assert_fails, at, connect, open, spent, unknown};

#[test]
fn a_standby_that_takes_over_voids_the_open_rounds() {
    let mut primary = Postgres::create();
    let before = connect(&primary, &primary.url());
    let [replicated, lost, found] = [(); 3].map(|()| open(&before));
    approve(&before, replicated, 1).unwrap();
    let standby = primary.lagging_standby();
    let both = format!("{},{}", standby.addr, primary.addr);
    let ledger = connect(&primary, &primary.url().replace(&primary.addr.to_string(), &both));
    assert_eq!(approve(&ledger, lost, 1), Ok(true));
    let round = block_on(ledger.find(HOLDER, found)).unwrap();

    primary.crash();
    assert!(matches!(block_on(ledger.find(HOLDER, lost)), Err(Error::Unavailable(_))));
    standby.promote();
    assert_eq!(standby.sql("SELECT count(*) FROM paillierd_rounds WHERE cohort IS NULL"), "2");
    assert!(matches!(block_on(ledger.approve(round, [1; 32])), Err(Error::UnknownRound)));
    assert_eq!([2, 1].map(|cohort| approve(&ledger, lost, cohort)), [unknown(), unknown()]);
    assert_eq!([2, 1].map(|cohort| approve(&ledger, replicated, cohort)), [spent(), Ok(false)]);
    // The void rounds count against no limit.
    let fresh = block_on(ledger.open_round(HOLDER, "aggregator", 1)).unwrap();
    assert_eq!(approve(&ledger, fresh, 1), Ok(true));
}

#[test]
fn a_cohort_survives_a_crash_though_commits_are_set_to_be_lazy() {
    let mut database = Postgres::create();
    database.sql("ALTER SYSTEM SET synchronous_commit = off");
    database.sql("ALTER SYSTEM SET wal_writer_delay = '10s'");
    database.crash();
    database.resume();
    let ledger = connect(&database, &database.url());
    let [fixed, unused] = [(); 2].map(|()| open(&ledger));
    approve(&ledger, fixed, 1).unwrap();
    database.crash();
    database.resume();
    assert_eq!([fixed, unused].map(|ticket| approve(&ledger, ticket, 2)), [spent(), Ok(true)]);
}

/// The sample has an open round and an approved one, from another cluster.
#[test]
fn version_1_tables_open_and_a_restored_dump_has_no_open_round() {
    let database = Postgres::create();
    database.sql(&format!("SET ROLE paillierd; {}", include_str!("../samples/v1.sql")));
    let ledger = connect(&database, &database.url());
    assert_eq!([1, 2].map(|cohort| approve(&ledger, [0xaa; 16], cohort)), [Ok(false), spent()]);
    assert_eq!(approve(&ledger, [0xbb; 16], 2), unknown());

    let ticket = open(&ledger);
    let restore = "ALTER TABLE paillierd_rounds RENAME TO old; SET ROLE paillierd;
        CREATE TABLE paillierd_rounds (LIKE old INCLUDING ALL);
        INSERT INTO paillierd_rounds TABLE old";
    database.sql(restore);
    assert_eq!(approve(&ledger, ticket, 1), unknown());
}

#[test]
fn a_database_that_cannot_be_trusted_is_not_used() {
    let database = Postgres::create();
    let check = |url: &str| block_on(connect(&database, url).delete_expired());
    let (url, other) = (database.url(), Ca::generate());
    let root = |ca: &Ca| ca.cert().display().to_string();
    check(&format!("{url}&sslmode=verify-full")).unwrap();
    for mode in ["prefer", "require", "verify-full"] {
        let url = format!("{url}&sslmode={mode}").replace(&root(&database.ca), &root(&other));
        assert_fails(check(&url), "UnknownIssuer");
    }
    let (ip, port) = (database.addr.ip(), database.addr.port());
    let misnamed = url.replace(&format!("{ip}:{port}"), &format!("localhost:{port}"));
    assert_fails(check(&format!("{misnamed}&hostaddr={ip}")), "not valid for name");
    assert_fails(check(&format!("{url}&sslmode=disable")), "no encryption");

    database.sql("UPDATE paillierd_version SET version = 2");
    assert_fails(check(&url), "version 2");
    database.sql("UPDATE paillierd_version SET version = 1");
    database.sql("ALTER SYSTEM SET fsync = off");
    database.sql("SELECT pg_reload_conf()");
    wait_until("fsync to be off", || database.sql("SHOW fsync") == "off");
    assert_fails(check(&url), "fsync off");
}

#[test]
fn credentials_are_read_anew_for_each_connection() {
    let database = Postgres::create();
    database.sql("CREATE ROLE certified LOGIN PASSWORD 'new' IN ROLE paillierd");
    let url = database.url().replace("paillierd@", "certified@");
    let identity = database.ca.issue(&["client"]);
    let (cert, key) = (identity.cert.display(), identity.key.display());
    let ledger = connect(&database, &format!("{url}&sslcert={cert}&sslkey={key}"));
    assert_fails(block_on(ledger.delete_expired()), "password authentication failed");
    fs::write(database.password_file(), "new\r\n").unwrap();
    open(&ledger);
    assert_fails(block_on(connect(&database, &url).delete_expired()), "client certificate");
}

#[test]
fn no_error_quotes_a_password() {
    for (location, cause) in [
        ("postgress://user:s3cret@127.0.0.1/db", "expected the path"),
        ("postgres:/user:s3cret@127.0.0.1/db", "expected the path"),
        ("AGE-SECRET-KEY-1s3cret", "expected the path"),
        ("host=127.0.0.1 password=s3cret", "expected the path"),
        ("postgres://user:a@s3cret@127.0.0.1/db", "%40"),
        ("postgres://user:s3cret/db", "malformed"),
        ("postgres://user@127.0.0.1/db?s3cret=1", "unknown parameter"),
        ("postgres://user@127.0.0.1/db?sslmode=s3cret", "sslmode"),
        ("postgres://user:s3cret@/db", "no host"),
        ("postgres://user:s3cret@127.0.0.1/db?sslrootcert=/no/file", "/no/file"),
    ] {
        let error = format!("{:#}", at(location).err().expect(location));
        assert!(error.contains(cause) && !error.contains("s3cret"), "{location}: {error}");
    }
    let url = "postgres://user@127.0.0.1/db".to_owned().into();
    let error = Ledger::open(Some(&url), Some("s3cret".into())).err().unwrap();
    assert!(!format!("{error:#}").contains("s3cret"));
}
