//! The command-line client of paillierd.

#![forbid(unsafe_code)]

mod bench;
mod contribute;
mod decrypt;
mod encrypt;
mod hint;
mod input;
mod keys;
mod output;
mod service;
mod sum;

use std::io;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use tokio::runtime::Runtime;

use crate::service::Service;

/// Encrypts, and decrypts through a paillierd service
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    service: Service,
}

#[derive(Subcommand)]
enum Command {
    /// List the service's keys, or export a public key
    Keys(keys::Args),
    /// Encrypt integers: one a line, CSV, or a JSON list
    Encrypt(encrypt::Args),
    /// Decrypt ciphertexts: one a line, CSV, pheutil's files, or JSON lists
    Decrypt(decrypt::Args),
    /// Make a contributor's key, and print its line for a sum-only key's roster
    Contributor(contribute::NewContributor),
    /// Open a round under a sum-only key, and print it
    OpenRound,
    /// Encrypt, prove and sign numbers for one round, with no service
    Contribute(contribute::Args),
    /// Check and add a round's contributions, and have the service approve their sum
    Sum(sum::Sum),
    /// Decrypt an approved sum
    DecryptSum(sum::DecryptSum),
    /// Load the service, check every answer, and print throughput and latency
    Bench(bench::Args),
}

fn main() -> ExitCode {
    match run(paillierd_config::flags::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(Cli { command, service }: Cli) -> Result<()> {
    // Calls run on the runtime's own threads, so a command may block this one on its files.
    let runtime = Runtime::new()?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Keys(args) => keys::run(&service, args).await,
            Command::Encrypt(args) => encrypt::run(&service, args).await,
            Command::Decrypt(args) => decrypt::run(&service, args).await,
            Command::Contributor(args) => contribute::new_contributor(args),
            Command::OpenRound => sum::open_round(&service).await,
            Command::Contribute(args) => contribute::run(args),
            Command::Sum(args) => sum::sum(&service, args).await,
            Command::DecryptSum(args) => sum::decrypt_sum(&service, args).await,
            Command::Bench(args) => bench::run(&service, args).await,
        }
    });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

/// Whatever reads the output has had enough, as `head` does.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
