//! Standard error, which nobody waits for. Lines that it does not take are dropped and counted.

use std::io::{self, Write};
use std::panic;
use std::sync::LazyLock;

use metrics::counter;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::os::blocking::Spool;
use crate::settings::LogFormat;

pub const DROPPED: &str = "paillierd_dropped_log_lines_total";

pub fn start(format: LogFormat, level: LevelFilter) {
    // At their lower levels, libraries may show what passes through them.
    let filter =
        Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("paillierd", level);
    let lines = tracing_subscriber::fmt::layer().with_writer(|| Event).with_target(false);
    let lines = lines.log_internal_errors(false);
    let lines = match format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(filter).init();
    panic::set_hook(Box::new(|panic| print(format!("{panic}\n"))));
}

/// In place of `eprint!`.
pub fn print(text: impl Into<Vec<u8>>) {
    if !STDERR.offer(text.into()) {
        counter!(DROPPED).increment(1);
    }
}

/// Gives the last lines their chance, when dropped.
pub struct FlushAtExit;

impl Drop for FlushAtExit {
    fn drop(&mut self) {
        STDERR.flush();
    }
}

static STDERR: LazyLock<Spool<Vec<u8>>> = LazyLock::new(|| {
    let write = |text: Vec<u8>| {
        if io::stderr().write_all(&text).is_err() {
            counter!(DROPPED).increment(1);
        }
    };
    Spool::start("log", write).expect("a process can start one thread")
});

/// The subscriber writes each event whole, in one call.
struct Event;

impl Write for Event {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        print(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
