//! A secret that is given in the wrong place is not echoed.

use std::fs;
use std::process::{Command, Output};

use paillierd_harness::Server;
use tempfile::TempDir;

use crate::commands::{complaint, paillierd, printed};
use crate::support::*;

/// Each has [`MARK`] in it.
const SECRETS: [&str; 6] = [
    "AGE-SECRET-KEY-1QQ7Z9S3CR3T0QQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQQ",
    "# created: today\nAGE-SECRET-KEY-1QQ7Z9S3CR3T0QQ\n",
    "-----BEGIN PRIVATE KEY-----\nMIG7Z9S3CR3T0/AgEA\n-----END PRIVATE KEY-----",
    "LS0tLS1CRUdJTiBQUklW7Z9S3CR3T0/QVRFIEtFWS0tLS0tCk1JR0g=",
    "postgres://paillierd:7Z9S3CR3T0@127.0.0.1:1/ledger",
    r#"{"p": "7Z9S3CR3T0", "q": "5"}"#,
];
const MARK: &str = "7z9s3cr3t0";

/// No server starts, since none is given both keys and a way to tell its callers.
#[test]
fn no_setting_is_echoed_from_a_flag_a_variable_or_the_file() {
    let dir = TempDir::new().unwrap();
    let serve = || paillierd(dir.path(), "serve");
    let help = printed(serve().arg("-h").output().unwrap());
    let flags: Vec<_> = help
        .split("\n      --")
        .skip(1)
        .map(|flag| flag.split_whitespace().next().unwrap())
        .collect();
    assert!(flags.len() > 30, "{help}");
    for (flag, secret) in flags.iter().flat_map(|flag| SECRETS.map(|secret| (flag, secret))) {
        let field = flag.replace('-', "_");
        let variable = format!("PAILLIERD_{}", field.to_uppercase());
        fs::write(dir.path().join("config.toml"), format!("{field} = {secret:?}")).unwrap();
        refuses_in_silence(serve().arg(format!("--{flag}={secret}")));
        refuses_in_silence(serve().env(&variable, secret));
        refuses_in_silence(serve().arg("--config=config.toml"));
    }
    let variables =
        flags.iter().map(|flag| format!("PAILLIERD_{}", flag.replace('-', "_").to_uppercase()));
    assert_silent(
        &serve().arg("--help").envs(variables.map(|name| (name, MARK))).output().unwrap(),
    );
}

#[test]
fn contents_in_place_of_a_path_are_refused_before_the_log_can_name_them() {
    for flag in ["--unseal-with", "--ledger-password-file", "--tls-key", "--audit-file", "--config"]
    {
        let passwords: &[&str] = match flag {
            "--unseal-with" => &[MARK],
            "--ledger-password-file" => &[MARK, "a.7z9s3cr3t0", "/7z9s3cr3t0", "a/7z9s3cr3t0"],
            _ => &[],
        };
        for secret in SECRETS.iter().chain(passwords) {
            let variable = format!("PAILLIERD_{}", flag[2..].replace('-', "_").to_uppercase());
            let server = Server::builder().env(&variable, secret);
            let message = server.try_start().err().unwrap();
            assert!(!message.to_lowercase().contains(MARK), "{message}");
            assert_contains(&message, flag);
            assert_contains(&message, "give a file's path, and not its contents");
        }
    }
}

#[test]
fn a_stray_argument_is_not_echoed() {
    let dir = TempDir::new().unwrap();
    for secret in SECRETS {
        for line in [
            "serve",
            "serve --dev",
            "serve --unseal-with",
            "keygen",
            "import --keys . --name k",
            "help",
        ] {
            refuses_in_silence(paillierd(dir.path(), line).arg(secret));
        }
        fs::write(dir.path().join("config.toml"), format!("{secret:?} = 1")).unwrap();
        refuses_in_silence(&mut paillierd(dir.path(), "serve --config config.toml"));
    }
    let misspelt = complaint(paillierd(dir.path(), "serve --wrokers=2").output().unwrap());
    assert_contains(&misspelt, "'--wrokers'");
    assert_contains(&misspelt, "'--workers'");
}

#[track_caller]
fn refuses_in_silence(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_silent(&output);
    complaint(output)
}

#[track_caller]
fn assert_silent(output: &Output) {
    assert!(!format!("{output:?}").to_lowercase().contains(MARK), "{output:?}");
}
