//! The real binary, against real servers.

mod bench;
mod files;
mod hint;
mod json;
mod phe;
mod service;
mod settings;
mod streaming;
mod sums;
mod tables;
mod tls_files;

use std::fmt::Display;
use std::io::{Seek, Write};
use std::process::Command;

use paillierd_harness::{PATIENCE, Server, command};

/// The smallest key, and so the quickest.
const KEY: &str = "phe-1024";

fn paillierctl(args: &[&str]) -> Command {
    let mut command = command(env!("CARGO_BIN_EXE_paillierctl"));
    command.env_clear().args(args);
    command
}

fn against(server: &Server, args: &[&str]) -> Command {
    let mut command = paillierctl(args);
    command.args(["--endpoint", &server.endpoint()]);
    command.env("PAILLIERCTL_RETRY_FOR", PATIENCE.as_secs().to_string());
    command
}

trait Run {
    /// Gives standard output, and standard error: as `Ok` if the run succeeded.
    fn run(&mut self, input: impl AsRef<[u8]>) -> (String, Result<String, String>);

    #[track_caller]
    fn succeeds(&mut self, input: impl AsRef<[u8]>) -> String {
        let (output, outcome) = self.run(input);
        outcome.unwrap();
        output
    }

    /// Succeeds with one warning for each of `doubts`, and no other.
    #[track_caller]
    fn warns(&mut self, input: impl AsRef<[u8]>, doubts: &[&str]) -> String {
        let (output, outcome) = self.run(input);
        let warnings = outcome.unwrap();
        assert_eq!(warnings.lines().count(), doubts.len(), "{warnings}");
        assert!(doubts.iter().all(|doubt| warnings.contains(doubt)), "{warnings}");
        output
    }

    /// Gives what was printed before the failure.
    #[track_caller]
    fn fails(&mut self, input: impl AsRef<[u8]>, cause: &str) -> String {
        let (output, error) = self.run(input);
        let error = error.expect_err(cause);
        assert!(error.contains(cause), "{error:?} does not say {cause:?}");
        output
    }
}

impl Run for Command {
    fn run(&mut self, input: impl AsRef<[u8]>) -> (String, Result<String, String>) {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_ref()).and_then(|()| file.rewind()).unwrap();
        let output = self.stdin(file).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        assert!(matches!(output.status.code(), Some(0..=2)), "it crashed: {stderr}");
        (stdout, if output.status.success() { Ok(stderr) } else { Err(stderr) })
    }
}

fn lines(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| format!("{item}\n")).collect()
}
