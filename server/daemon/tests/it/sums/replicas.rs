//! Replicas that share a ledger, and what fails under them.

use std::fs;
use std::sync::Barrier;
use std::thread;

use paillierd_harness::{Builder, Postgres, Signal};
use paillierd_proto::ApproveSumResponse;
use tempfile::TempDir;
use tonic::Code::{AlreadyExists, NotFound, Unavailable};

use super::parties::*;
use crate::client::{Client, frame};
use crate::support::{assert_contains, await_metric, refusal};

pub fn on(database: &Postgres) -> Builder {
    server().set("--ledger", database.url()).set("--ledger-password-file", database.password_file())
}

#[test]
fn of_two_replicas_on_one_file_exactly_one_wins() {
    let dir = TempDir::new().unwrap();
    race(|| server().set("--ledger", dir.path().join("ledger")));
}

#[test]
fn of_two_replicas_on_postgresql_exactly_one_wins() {
    let database = Postgres::create();
    race(|| on(&database));
}

fn race(replica: impl Fn() -> Builder) {
    let mut replicas = [(); 2].map(|()| replica().start());
    let mut saved = Vec::new();
    for lap in 0..12 {
        let clients = replicas.each_ref().map(Client::connect);
        let round = clients[lap % 2].open_round().unwrap();
        let [a, b, c, d, _] = &contributions(&round);
        let (cohorts, sums) = ([[a, b, c], [a, b, d]], [[111, 3], [1011, 3]]);
        // Both streams are all but ended, so that little is left before their writes.
        let start = &Barrier::new(2);
        let is_killed = lap % 3 == 2;
        let outcomes = thread::scope(|scope| {
            let racers = [0, 1].map(|i| {
                let message = frame(&approval(&round, &cohorts[i]));
                let stream = clients[i].begin(APPROVE, &[]).unwrap().send_part(message);
                clients[i].contributors().unwrap();
                scope.spawn(move || {
                    start.wait();
                    stream.send(vec![]).reply::<ApproveSumResponse>()
                })
            });
            // The first answer has a write behind it, and the other's may be anywhere.
            while is_killed && !racers.iter().any(|racer| racer.is_finished()) {
                thread::sleep(std::time::Duration::from_micros(200));
            }
            replicas.iter().filter(|_| is_killed).for_each(|replica| replica.signal(Signal::KILL));
            racers.map(|racer| racer.join().unwrap())
        });
        if is_killed {
            replicas = [(); 2].map(|()| replica().start());
        }

        let clients = replicas.each_ref().map(Client::connect);
        let winner = usize::from(clients[0].approve(&round, &cohorts[0]).is_err());
        assert!(outcomes[1 - winner].is_err() && (is_killed || outcomes[winner].is_ok()));
        for client in &clients {
            refusal(client.approve(&round, &cohorts[1 - winner]), AlreadyExists, "ROUND_SPENT");
            let receipt = client.approve(&round, &cohorts[winner]).unwrap();
            saved.push((decryption(&product(&cohorts[winner]), &receipt), sums[winner]));
        }
    }
    // This one shares no ledger with them.
    let stranger = server().start();
    let client = Client::connect(&stranger);
    saved.iter().for_each(|(request, sum)| assert_eq!(client.decrypt(request).unwrap(), sum));
}

#[test]
fn a_ledger_in_memory_knows_only_its_own_rounds() {
    let replicas = [(); 2].map(|()| server().start());
    let [first, second] = replicas.each_ref().map(Client::connect);
    let round = first.open_round().unwrap();
    let [a, b, c, d, _] = &contributions(&round);
    first.approve(&round, &[a, b, c]).unwrap();
    refusal(second.approve(&round, &[a, b, d]), NotFound, "UNKNOWN_ROUND");
}

#[test]
fn a_round_that_was_open_when_a_lagging_standby_took_over_is_refused() {
    let mut primary = Postgres::create();
    let before = on(&primary).start();
    let round = Client::connect(&before).open_round().unwrap();
    let standby = primary.lagging_standby();
    let hosts = format!("{},{}", primary.addr, standby.addr);
    let url = primary.url().replace(&primary.addr.to_string(), &hosts);
    let server = server()
        .set("--ledger", url)
        .set("--ledger-password-file", primary.password_file())
        .start();
    let client = Client::connect(&server);
    let [a, b, c, d, _] = &contributions(&round);
    assert_eq!(client.sum(&round, &[a, b, c]).unwrap(), [111, 3]);

    primary.crash();
    standby.promote();
    assert_eq!(standby.sql("SELECT count(*) FROM paillierd_rounds WHERE cohort IS NULL"), "1");
    refusal(client.approve(&round, &[a, b, c, d]), NotFound, "UNKNOWN_ROUND");
    let round = client.open_round().unwrap();
    let [a, b, c, d, _] = &contributions(&round);
    assert_eq!(client.sum(&round, &[a, b, c, d]).unwrap(), [1111, 4]);
}

#[test]
fn while_the_database_is_down_receipts_still_decrypt() {
    let mut database = Postgres::create();
    let running = on(&database).start();
    let client = Client::connect(&running);
    let [fixed, open] = [(); 2].map(|()| client.open_round().unwrap());
    let ([a, b, c, ..], late) = (&contributions(&fixed), &contributions(&open));
    let saved = decryption(&product(&[a, b, c]), &client.approve(&fixed, &[a, b, c]).unwrap());

    database.crash();
    let servers = [running, on(&database).start()];
    for server in &servers {
        let client = Client::connect(server);
        refusal(client.open_round(), Unavailable, "LEDGER_UNAVAILABLE");
        refusal(client.approve(&fixed, &[a, b, c]), Unavailable, "LEDGER_UNAVAILABLE");
        refusal(
            client.approve(&open, &Vec::from_iter(&late[..3])),
            Unavailable,
            "LEDGER_UNAVAILABLE",
        );
        assert_eq!(client.decrypt(&saved).unwrap(), [111, 3]);
        server.await_log("the ledger is down");
        await_metric(server, "paillierd_ledger_up", &[], 0);
        assert_eq!(server.get("/readyz").0, 200);
    }
    database.resume();
    for server in &servers {
        await_metric(server, "paillierd_ledger_up", &[], 1);
        assert_eq!(
            Client::connect(server).sum(&open, &Vec::from_iter(&late[..4])).unwrap(),
            [1111, 4]
        );
    }
}

#[test]
fn a_password_reaches_no_log_and_no_command_line() {
    let database = Postgres::create();
    let with = |password: &str| database.url().replace('@', &format!(":{password}@"));
    let (url, config) = (with(Postgres::PASSWORD), database.password_file().with_extension("toml"));
    fs::write(&config, format!("ledger = '{url}'")).unwrap();
    for (builder, works) in [
        (on(&database), true),
        (server().env("PAILLIERD_LEDGER", &url), true),
        (server().set("--config", &config), true),
        (server().env("PAILLIERD_LEDGER", with(&Postgres::PASSWORD.repeat(2))), false),
    ] {
        let server = builder.set("--log-level", "trace").start();
        let outcome = Client::connect(&server).open_round();
        assert_eq!(outcome.is_ok(), works);
        server.await_log(if works { "finished" } else { "password authentication failed" });
        let command_line = fs::read_to_string(format!("/proc/{}/cmdline", server.pid())).unwrap();
        for text in [
            server.log(),
            server.stdout(),
            server.metrics().0,
            command_line,
            format!("{outcome:?}"),
        ] {
            assert!(!text.contains(Postgres::PASSWORD), "{text}");
        }
    }
    for (builder, cause) in [
        (server().set("--ledger", &url), "--ledger-password-file"),
        (server().arg(format!("--ledger={url}")), "--ledger-password-file"),
        (server().env("PAILLIERD_LEDGER", format!("{url}&typo=1")), "unknown parameter"),
    ] {
        let log = builder.try_start().err().unwrap();
        assert_contains(&log, cause);
        assert!(!log.contains(Postgres::PASSWORD), "{log}");
    }
    let mut help = paillierd_harness::command(paillierd_harness::binary("paillierd"));
    let help =
        help.args(["serve", "--help"]).env("PAILLIERD_LEDGER", &url).output().unwrap().stdout;
    let help = String::from_utf8(help).unwrap();
    assert!(help.contains("PAILLIERD_LEDGER") && !help.contains(Postgres::PASSWORD));
}
