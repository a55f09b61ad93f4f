//! The real binary, against real servers.

mod bench;
mod files;
mod phe;
mod service;
mod streaming;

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
    /// Gives standard output, and the message of a run that failed.
    fn run(&mut self, input: impl AsRef<[u8]>) -> (String, Option<String>);

    #[track_caller]
    fn succeeds(&mut self, input: impl AsRef<[u8]>) -> String {
        let (output, error) = self.run(input);
        assert_eq!(error, None);
        output
    }

    /// Gives what was printed before the failure.
    #[track_caller]
    fn fails(&mut self, input: impl AsRef<[u8]>, cause: &str) -> String {
        let (output, error) = self.run(input);
        let error = error.unwrap_or_else(|| panic!("it succeeded, and should say {cause:?}"));
        assert!(error.contains(cause), "{error:?} does not say {cause:?}");
        output
    }
}

impl Run for Command {
    fn run(&mut self, input: impl AsRef<[u8]>) -> (String, Option<String>) {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_ref()).and_then(|()| file.rewind()).unwrap();
        let output = self.stdin(file).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        assert!(matches!(output.status.code(), Some(0..=2)), "it crashed: {stderr}");
        (stdout, (!output.status.success()).then_some(stderr))
    }
}

fn lines(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| format!("{item}\n")).collect()
}
