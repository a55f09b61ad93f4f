//! Results on standard output, and progress on standard error if that is a terminal.

use std::fmt::{Display, Write as _};
use std::io::{self, IsTerminal, Write as _};
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::input::Item;

/// One line of output for each item of input.
pub struct Output {
    lines: String,
    count: u64,
    bar: ProgressBar,
}

impl Output {
    /// The bar fills as `size` bytes of input get their answers. With no size, it only counts.
    pub fn new(size: Option<u64>) -> Self {
        let template = match size {
            Some(_) => "{wide_bar} {percent:>3}%, {msg}, {eta} left",
            None => "{spinner} {msg}",
        };
        let bar = size
            .map_or_else(ProgressBar::no_length, ProgressBar::new)
            .with_style(ProgressStyle::with_template(template).expect("the template is valid"))
            .with_message("0 values")
            .with_finish(ProgressFinish::AndClear);
        // Lines that are typed in would be drawn over.
        if size.is_none() && io::stdin().is_terminal() {
            bar.set_draw_target(indicatif::ProgressDrawTarget::hidden());
        }
        bar.enable_steady_tick(Duration::from_millis(100));
        Self { lines: String::new(), count: 0, bar }
    }

    pub fn push(&mut self, item: &Item, answer: impl Display) {
        writeln!(self.lines, "{answer}").expect("a string takes any text");
        self.count += 1;
        self.bar.set_position(item.bytes_read);
    }

    pub fn flush(&mut self) -> Result<()> {
        let speed = self.count as f64 / self.bar.elapsed().as_secs_f64();
        self.bar.set_message(format!("{} values, {speed:.0} a second", self.count));
        let write = || io::stdout().write_all(self.lines.as_bytes());
        let written = if io::stdout().is_terminal() { self.bar.suspend(write) } else { write() };
        self.lines.clear();
        written.context(CANNOT_WRITE)
    }
}

/// Like `println!`, but a closed pipe or a full disk is an error and not a panic.
pub fn print_line(line: impl Display) -> Result<()> {
    writeln!(io::stdout(), "{line}").context(CANNOT_WRITE)
}

pub const CANNOT_WRITE: &str = "cannot write the output";
