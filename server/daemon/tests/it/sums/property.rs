//! Random calls, replicas and restarts. Each contribution encrypts a bit of its own, so a released
//! plaintext says exactly what went into it.

use std::collections::BTreeSet;

use bytes::Bytes;
use paillierd_harness::{Builder, Postgres};
use rug::Integer;
use tempfile::TempDir;
use tonic::Code;

use super::parties::*;
use super::replicas::on;
use crate::client::Client;

#[test]
fn released_sums_share_no_contribution_with_ledgers_in_memory() {
    play(1, server);
}

#[test]
fn released_sums_share_no_contribution_with_a_file() {
    let dir = TempDir::new().unwrap();
    play(2, || server().set("--ledger", dir.path().join("ledger")));
}

#[test]
fn released_sums_share_no_contribution_with_postgresql() {
    let database = Postgres::create();
    play(3, || on(&database));
}

struct Contribution {
    round: Bytes,
    node: usize,
    sent: Sent,
}

fn play(seed: u64, replica: impl Fn() -> Builder) {
    let mut random = fastrand::Rng::with_seed(seed);
    let start = || {
        let server = replica().start();
        (Client::connect(&server), server)
    };
    let mut replicas = [start(), start()];
    let (mut all, mut receipts) = (Vec::<Contribution>::new(), vec![Bytes::new()]);
    let (mut released, mut spent) = (BTreeSet::new(), 0);
    for _ in 0..300 {
        let replica = &mut replicas[random.usize(..2)];
        if random.u8(..50) == 0 {
            // The old process gets SIGKILL.
            *replica = start();
        }
        let client = &replica.0;
        if all.is_empty() || random.u8(..12) == 0 {
            let round = client.open_round().unwrap();
            // Node 0 contributes twice, and node 4 is not enrolled.
            for node in [0, 0, 1, 2, 3, 4] {
                let sent = Update::of([Integer::from(1) << all.len()]).sent(node, &round);
                all.push(Contribution { round: round.clone(), node, sent });
            }
        }

        // Mostly a recent round's own contributions, and now and then a stray one.
        let round = &all[random.usize(all.len().saturating_sub(18)..all.len())].round;
        let mut cohort: Vec<_> = all.iter().filter(|it| it.round == round).collect();
        cohort.retain(|it| random.u8(..10) < [3, 8, 8, 8, 1][it.node]);
        cohort.extend((random.u8(..8) == 0).then(|| &all[random.usize(..all.len())]));
        random.shuffle(&mut cohort);
        let cohort: Vec<_> = cohort.iter().map(|it| &it.sent).collect();
        let (first, rest) = cohort.split_at(random.usize(..=cohort.len()));
        let receipt = match client.stream(&[approval(round, first), more(rest)]) {
            Ok(receipt) => receipt,
            Err(status) => {
                assert!(
                    ![Code::Aborted, Code::Internal, Code::Unavailable].contains(&status.code()),
                    "{status}"
                );
                spent += usize::from(status.code() == Code::AlreadyExists);
                receipts[random.usize(..receipts.len())].clone()
            }
        };
        receipts.push(receipt.clone());
        for part in [&cohort[..], first].into_iter().filter(|part| !part.is_empty()) {
            let request = decryption(&product(part), &receipt);
            released.extend(replicas[random.usize(..2)].0.decrypt(&request).into_iter().flatten());
        }
    }

    let mut seen = Integer::new();
    for sum in &released {
        let parts: Vec<_> =
            (0..).zip(&all).filter(|(bit, _)| sum.get_bit(*bit)).map(|(_, it)| it).collect();
        let nodes: BTreeSet<_> = parts.iter().map(|it| it.node).collect();
        assert!(nodes.len() >= 3 && nodes.len() == parts.len() && !nodes.contains(&4), "{nodes:?}");
        assert!(parts.iter().all(|it| it.round == parts[0].round));
        assert_eq!(Integer::from(&seen & sum), 0, "two sums share a contribution");
        seen |= sum;
    }
    assert!(released.len() >= 10 && spent >= 10, "{} sums, {spent} spent", released.len());
}
