//! `paillierctl encrypt`

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use paillierctl::formats::{Content, Wanted};
use paillierd_client::{Error, PublicKey};

use crate::input::{Input, Item};
use crate::output::Output;
use crate::service::Service;

#[derive(clap::Args)]
pub struct Args {
    /// Files of integers in (-n/2, n): one a line, CSV, or a JSON list [default: standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The column of a CSV file to encrypt, by name or by position from 1
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// Use a key from `keys --export` or `pheutil extract`, and no service
    #[arg(long, value_name = "FILE")]
    public_key: Option<PathBuf>,
}

pub async fn run(service: &Service, args: Args) -> Result<()> {
    let key = match &args.public_key {
        Some(path) => read_key(path).with_context(|| path.display().to_string())?,
        None => service.key().await?.public().clone(),
    };
    let wanted = Wanted { column: args.column, ..Wanted::new(Content::Plaintexts) };
    let mut input = Input::open(args.files, wanted)?;
    let mut output = Output::new(input.size());
    while input.wait()? {
        let batch: Vec<_> = input.ready().take(BATCH).collect();
        encrypt(&key, &batch, &mut output)?;
    }
    Ok(())
}

fn encrypt(key: &PublicKey, batch: &[Item], output: &mut Output) -> Result<()> {
    let plaintexts: Vec<_> = batch.iter().map(|item| item.number.clone()).collect();
    let ciphertexts = match key.encrypt(&plaintexts) {
        Err(Error::OutOfRange { index, range }) => {
            encrypt(key, &batch[..index], output)?;
            bail!("{}: the number is outside {range}", batch[index].place);
        }
        ciphertexts => ciphertexts?,
    };
    for (item, ciphertext) in batch.iter().zip(ciphertexts) {
        output.push(item, ciphertext);
    }
    output.flush()
}

pub fn read_key(path: &Path) -> Result<PublicKey> {
    let mut file = Vec::new();
    File::open(path)?.take(LONGEST_KEY).read_to_end(&mut file)?;
    Ok(PublicKey::from_json_bytes(&file)?)
}

/// Enough to keep every core busy, and little enough that output flows.
const BATCH: usize = 256;
const LONGEST_KEY: u64 = 1 << 20;
