//! `paillierd import`: takes in another library's key, or copies or seals one of our own.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;

use crate::commands::destination::Destination;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    destination: Destination,
    /// The private key, or - for standard input; the plainest form is {"p": "...", "q": "..."}
    file: PathBuf,
}

impl Options {
    pub fn run(&self) -> Result<()> {
        let recipients = self.destination.recipients()?;
        let failed = || format!("cannot import {}", self.file.display());
        let contents = read_key(&self.file).with_context(failed)?;
        let imported = paillierd_keys::import(&contents).with_context(failed)?;
        println!("Read a key in the {} format", imported.format);
        self.destination.write(&imported.key, &recipients)
    }
}

/// Stops well past the size of any key, so that a wrong path cannot fill the memory.
fn read_key(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut contents = Vec::new();
    source.take(16 << 20).read_to_end(&mut contents)?;
    Ok(contents)
}
