//! Opens the ledger, watches its health, and words its refusals.

use std::env;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use metrics::gauge;
use paillierd_ledger::{Error, Ledger};
use tokio::time::{sleep, timeout};
use tracing::{error, info, warn};

use crate::os::blocking::off_thread;
use crate::refusal::Refusal;
use crate::settings::Settings;
use crate::transport::peer::Caller;

/// A database that is down does not stop the start, since receipts decrypt without it.
pub async fn start(settings: &Settings) -> Result<Arc<Ledger>> {
    let (location, password_file) =
        (settings.ledger.clone(), settings.ledger_password_file.clone());
    let shows_password =
        |argument: &str| location.as_ref().is_some_and(|it| it.shows_password_in(argument));
    ensure!(
        !env::args_os().any(|argument| shows_password(&argument.to_string_lossy())),
        "--ledger has a password, which other users can read on a command line: change it, and \
         give it with --ledger-password-file, or give the URL in PAILLIERD_LEDGER"
    );
    let open = move || Ledger::open(location.as_ref(), password_file);
    let ledger = Arc::new(off_thread(open).await.context("cannot open the ledger")?);
    tokio::spawn(watch(ledger.clone(), settings.reload_interval));
    Ok(ledger)
}

/// Makes a request in the caller's turn. Each caller has one at the database at a time, so that a
/// flood from one holds up no other.
pub async fn ask<T>(
    caller: &Caller,
    request: impl Future<Output = Result<T, Error>>,
) -> Result<T, Refusal> {
    let in_turn = async {
        let _turn = caller.ledger_turn.lock().await;
        request.await
    };
    in_time(in_turn).await.map_err(|error| match error {
        Error::UnknownRound => Refusal::UnknownRound,
        Error::Spent => Refusal::RoundSpent,
        Error::TooManyRounds(limit) => Refusal::TooManyRounds { limit: limit as usize },
        Error::Unavailable(_) => {
            warn!(%error, "a request to the ledger failed");
            Refusal::LedgerUnavailable
        }
    })
}

async fn watch(ledger: Arc<Ledger>, interval: Duration) {
    let mut last_error = None;
    loop {
        let error = in_time(ledger.delete_expired()).await.err().map(|error| error.to_string());
        match &error {
            _ if error == last_error => {}
            Some(error) => error!(error, "the ledger is down, so no sum can be approved"),
            None => info!("the ledger works again"),
        }
        gauge!("paillierd_ledger_up").set(u8::from(error.is_none()));
        last_error = error;
        sleep(interval).await;
    }
}

async fn in_time<T>(request: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    timeout(TIMEOUT, request).await.ok().context("the database did not answer in time")?
}

/// Longer than the ledger waits for a database, which gives the better message.
const TIMEOUT: Duration = Duration::from_secs(15);
