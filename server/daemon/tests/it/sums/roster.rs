use std::fs;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use paillierd_harness::wait_until;
use paillierd_proto::{ApproveSumRequest, ApproveSumResponse};
use paillierd_sums::SigningKey;
use tempfile::TempDir;
use tonic::Code::FailedPrecondition;

use super::parties::*;
use crate::client::{Client, frame};
use crate::support::{assert_contains, await_metric, refusal};

fn listed(client: &Client) -> Vec<String> {
    let contributors = client.contributors().unwrap();
    let mut names: Vec<_> =
        contributors.iter().map(|it| format!("{}/{}", it.group, it.name)).collect();
    names.sort();
    names
}

fn in_group(group: &str, nodes: impl IntoIterator<Item = usize>) -> String {
    roster(nodes).lines().map(|line| format!("group=\"{group}\" {line}\n")).collect()
}

#[test]
fn keys_from_ssh_keygen_contribute() {
    let dir = TempDir::new().unwrap();
    let ssh_keygen = |arguments: &[&str]| {
        let output = Command::new("ssh-keygen").current_dir(&dir).args(arguments).output();
        let output = output.expect("this test needs ssh-keygen");
        assert!(output.status.success());
        String::from_utf8(output.stdout).unwrap()
    };
    let read = |name: &str| fs::read_to_string(dir.path().join(name)).unwrap();
    let generate = |name: &str, kind: &str| {
        ssh_keygen(&["-t", kind, "-N", "", "-C", &format!("{name} at home"), "-f", name]);
        read(&format!("{name}.pub"))
    };
    let names = ["a", "b", "c", "stranger"];
    let lines = names.map(|name| generate(name, "ed25519"));
    let builder = server();
    write_roster(
        &builder.keys(),
        lines[..3].concat() + &generate("other", "ecdsa") + &read("stranger"),
    );
    let server = builder.start();
    let client = Client::connect(&server);
    assert_eq!(listed(&client), ["/a at home", "/b at home", "/c at home"]);
    server.await_log("line 4: expected a public key");
    assert!(read("stranger").lines().all(|line| !server.log().contains(line)));

    let round = client.open_round().unwrap();
    let [a, b, c, stranger] = &names.map(|name| {
        // Where an Ed25519 key without a passphrase has its seed.
        let text: String = read(name).lines().filter(|line| !line.starts_with('-')).collect();
        let seed = BASE64_STANDARD.decode(text).unwrap()[161..193].try_into().unwrap();
        Update::of([2]).signed(&SigningKey::from_bytes(&seed), &round)
    });
    let status =
        refusal(client.approve(&round, &[a, b, stranger]), FailedPrecondition, "NOT_ENROLLED");
    assert_contains(
        status.message(),
        ssh_keygen(&["-lf", "stranger.pub"]).split(' ').nth(1).unwrap(),
    );
    assert_eq!(client.sum(&round, &[a, b, c]).unwrap(), [6]);
}

#[test]
fn a_bad_line_is_named_and_enrols_nobody() {
    let key = |node| ssh_key(&signer(node));
    let mut identity = [0; 32];
    identity[0] = 1;
    let bad = [
        (key(10)[..60].to_owned(), "the key is damaged"),
        (ssh_key(&[2; 32]), "the key is damaged"),
        (ssh_key(&identity), "anyone could sign"),
        (format!("grop=\\\"x\\\" {}", key(11)), "only group="),
        (format!("cert-authority {}", key(12)), "only group="),
        (format!("{} a{} b", key(13), key(14)), "it has two keys"),
        (format!("group=\"\" {}", key(15)), "the group has no name"),
        (format!("group=north {}", key(16)), "only group="),
        (format!("{} x group=\"south\"", key(17)), "group=\\\"NAME\\\" belongs at the start"),
        (format!("group=\"east\" {}", key(18)), ""),
        (key(18), "line 10 has the same key in another group"),
    ];
    let groups = in_group("north", [20]) + &in_group("south", [21]) + &in_group("east", [22]);
    let good =
        format!("\n# A comment\n{}{} twin\n{}", roster(0..3), key(0), in_group("far west", [3]));
    let builder = server();
    let lines: String = bad.iter().map(|(line, _)| format!("{line}\n")).collect();
    write_roster(&builder.keys(), lines + &groups + &good);
    let server = builder.start();

    assert_eq!(
        listed(&Client::connect(&server)),
        ["/node-0", "/node-1", "/node-2", "far west/node-3"]
    );
    for (number, (_, cause)) in (1..).zip(bad).filter(|(_, (_, cause))| !cause.is_empty()) {
        server.await_log(&format!("sums.contributors: line {number}: {cause}"));
    }
    await_metric(&server, "paillierd_reload_failing", &[("source", "rosters")], 1);
    enrol(&server, roster(0..5), 5);
    await_metric(&server, "paillierd_reload_failing", &[], 0);
}

#[test]
fn a_roster_is_read_as_editors_save_it() {
    let server = server().start();
    let client = Client::connect(&server);
    let text = in_group("g", [0]) + &roster([1]);
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for file in [
        text.trim_end().into(),
        text.replace('\n', "\r").into_bytes(),
        format!("\u{feff}{}", text.replace('\n', " \r\n\u{feff}")).into(),
        format!("  {}", text.replace(' ', " \t")).into(),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
        utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n"))),
    ] {
        enrol(&server, "", 0);
        enrol(&server, file, 2);
        assert_eq!(listed(&client), ["/node-1", "g/node-0"]);
    }
}

#[test]
fn a_removed_contributor_joins_no_new_cohort_and_spoils_no_fixed_one() {
    let server = server().start();
    let client = Client::connect(&server);
    let [fixed, open] = [(); 2].map(|()| client.open_round().unwrap());
    let ([a, b, c, ..], late) = (&contributions(&fixed), &contributions(&open));
    client.approve(&fixed, &[a, b, c]).unwrap();
    let early = frame(&approval(&open, &[&late[0], &late[1]]));
    let stream = client.begin(APPROVE, &[]).unwrap().send_part(early);
    client.contributors().unwrap();

    enrol(&server, roster(1..4), 3);
    let reply = stream.send(frame(&more(&[&late[2]]))).reply::<ApproveSumResponse>();
    refusal(reply, FailedPrecondition, "NOT_ENROLLED");
    let next = [(a, 0), (b, 1), (c, 2)]
        .map(|(first, node)| Update::of([5]).following(first, node, (&fixed, 1)));
    client.stream(&[ApproveSumRequest { index: 1, ..approval(&fixed, &next.each_ref()) }]).unwrap();

    fs::remove_file(server.keys().join("sums.contributors")).unwrap();
    wait_until("the roster to go", || listed(&client).is_empty());
    server.await_log("there is no such roster");
    let rest = [&late[1], &late[2], &late[3]];
    refusal(client.approve(&open, &rest), FailedPrecondition, "NOT_ENROLLED");
    enrol(&server, roster(1..4), 3);
    assert_eq!(client.sum(&open, &rest).unwrap(), [1110, 3]);
}

#[test]
fn a_group_counts_only_whole() {
    let builder = server();
    write_roster(&builder.keys(), in_group("north", 0..3) + &in_group("south", 3..5));
    let server = builder.start();
    let client = Client::connect(&server);
    let round = client.open_round().unwrap();
    let [a, b, c, d, e] = &contributions(&round);
    for (cohort, group) in [(&[a, b, c, d], "south"), (&[a, b, d, e], "north")] {
        let status =
            refusal(client.approve(&round, cohort), FailedPrecondition, "INCOMPLETE_GROUP");
        assert_contains(status.message(), group);
    }
    assert_eq!(client.sum(&round, &[a, b, c]).unwrap(), [111, 3]);

    // With K the whole roster there is no second cohort either.
    enrol(&server, roster(0..3), 3);
    enrol(&server, roster(0..2), 2);
    server.await_log("fewer are enrolled than the key asks for");
    assert!(!server.log().contains("can differ by one"));
    enrol(&server, in_group("north", 0..3) + &in_group("alone", [3]), 4);
    server.await_log("two cohorts can differ by one contributor");
}
