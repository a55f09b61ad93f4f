//! Rounds with files, under whole and split keys.

use std::fs;
use std::path::Path;
use std::process::Command;

use paillierd_harness::{Ca, PATIENCE, Server, binary, command};
use tempfile::TempDir;

use crate::{Run, paillierctl};

#[test]
fn each_part_of_a_round_is_played_with_files() {
    let folder = keygen("--sums-of 2");
    let here = |line: &str| within(folder.path(), line);
    let enrol = |node| here(&format!("contributor {node} --name {node}")).succeeds("");
    fs::write(folder.path().join("k.contributors"), ["a", "b", "c"].map(enrol).concat()).unwrap();
    here("contributor a --name again").fails("", "cannot write a");
    let server = Server::builder().set("--keys", folder.path()).start();
    let online = |line: &str| here(&format!("{line} --endpoint {}", server.endpoint()));
    fs::write(folder.path().join("public"), online("keys --export").succeeds("")).unwrap();

    let round = online("open-round").succeeds("");
    let terms = format!("--round {round} --context v1");
    let contribute = |node: &str, options: &str| {
        let files = format!("--public-key public --contributor {node} --output {node}.bin");
        here(&format!("contribute {files} {terms} --bound 2 --addends 3 --max-weight 4 {options}"))
    };
    let floats = "--precision 1e-3 --weight";
    contribute("a", &format!("{floats} 3")).succeeds("\u{feff}0.5\r\n−1e0\r\n\r\n");
    contribute("b", &format!("{floats} 1")).succeeds("[1.5,\n 1]\n");
    contribute("c", "").succeeds("1\n2.0\n");
    for (input, cause) in [
        ("1\n\n2", "line 2: expected one finite number"),
        ("0,5", "line 1: expected one finite number"),
        ("[1, nan]", "item 2"),
        ("1\n0.5", "give --precision"),
        ("1.000", "decimals or thousands"),
        ("1\n3", "number 2 of 2 is outside ±2"),
        ("", "no numbers"),
    ] {
        contribute("c", "").fails(input, cause);
    }

    let sum = |files| online(&format!("sum {terms} --output total {files}"));
    sum("a.bin public").fails("", "public is left out: invalid contribution");
    let approved = sum("a.bin c.bin b.bin").warns("", &["c.bin is left out: it differs"]);
    assert_eq!(approved, "Approved the sum of 2 contributors: a, b\n");
    assert_eq!(online("decrypt-sum total").succeeds(""), "3\n-2\n");
    assert_eq!(online("decrypt-sum total --mean").succeeds(""), "0.75\n-0.5\n");
    online("decrypt-sum a.bin").fails("", "a.bin: invalid approved sum");
    online("decrypt").fails(online("encrypt").succeeds("7"), "receipt");
}

#[test]
fn each_holder_of_a_split_key_has_its_own_endpoint_and_certificates() {
    let folder = keygen("--split 2-of-3");
    let holders = [3, 1].map(|number| {
        let (ca, keys) = (Ca::generate(), folder.path().join(format!("holder-{number}")));
        let server =
            Server::builder().set("--keys", keys).tls(&ca).set("--allow", "k=node").start();
        let (me, endpoint) = (ca.issue(&["node"]), server.endpoint());
        let [authority, cert, key] =
            [&ca.cert(), &me.cert, &me.key].map(|it| it.display().to_string());
        let flags =
            format!("--endpoint {endpoint} --tls-ca {authority} --tls-cert {cert} --tls-key {key}");
        (flags, server, ca)
    });
    let [first, second] = [&holders[0].0, &holders[1].0];
    let both = |line: &str| within(folder.path(), &format!("{line} {first} {second}"));
    assert_eq!(both("decrypt --signed").succeeds(both("encrypt").succeeds("42\n-7\n")), "42\n-7\n");
    assert_eq!(both("keys").succeeds("").matches("of 3 with threshold 2").count(), 2);

    within(folder.path(), &format!("decrypt {first}")).fails("1", "an --endpoint for each");
    within(folder.path(), &format!("decrypt {first} {first}")).fails("1", "are both holder 3");
    both("decrypt --tls-ca x").fails("1", "--tls-ca once for all the holders, or once for each");
}

fn keygen(options: &str) -> TempDir {
    let (folder, mut keygen) = (TempDir::new().unwrap(), command(binary("paillierd")));
    keygen.args("keygen --name k --bits 1024 --keys .".split(' ')).args(options.split(' '));
    assert!(keygen.current_dir(&folder).output().unwrap().status.success());
    folder
}

fn within(folder: &Path, line: &str) -> Command {
    let mut command = paillierctl(&line.split_whitespace().collect::<Vec<_>>());
    command.current_dir(folder).env("PAILLIERCTL_RETRY_FOR", PATIENCE.as_secs().to_string());
    command
}
