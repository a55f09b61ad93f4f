//! The paillierd binary: a gRPC server that decrypts, and the commands that prepare its files.
//!
//! [`serve`] puts the server together. A call passes from [`transport`] to [`rpc`], which takes it
//! through [`policy`], then the [`cache`] or the engine, and then the audit in [`observe`].
//!
//! Imports point one way: `commands`, `rpc`, `reload` and `ledger`, `observe`, `cache` and `keyring`,
//! `transport`, `settings`, `policy`, and last `refusal` and `os`.

use std::env;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use crate::commands::{certs, import, keygen, serve};
use crate::observe::log;
use crate::os::hardening;

mod cache;
mod commands;
mod keyring;
mod ledger;
mod observe;
mod os;
mod policy;
mod refusal;
mod reload;
mod rpc;
mod settings;
mod transport;

/// Holds Paillier private keys, and decrypts over gRPC.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve(Box<settings::Settings>),
    /// Generate a key
    Keygen(keygen::Options),
    /// Import a private key from another library, detecting its format
    Import(import::Options),
    /// Make a trial CA, with certificates for a server and its nodes
    Certs(certs::Options),
}

fn main() -> ExitCode {
    let protected = hardening::apply().context("cannot protect the process");
    let _log = log::FlushAtExit;
    match protected.and_then(|()| run()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log::print(format!("error: {error:#}\n"));
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<()> {
    match paillierd_config::flags::parse::<Cli>().command {
        Command::Serve(settings) => {
            let arguments = env::args_os().skip(1).collect();
            serve::run(settings::sources::Sources { arguments, file: settings.config })
        }
        Command::Keygen(keygen) => keygen.run(),
        Command::Import(import) => import.run(),
        Command::Certs(options) => certs::run(&options),
    }
}
