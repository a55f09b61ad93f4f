//! `paillierctl decrypt`

use std::cell::RefCell;
use std::collections::VecDeque;
use std::mem;
use std::path::PathBuf;
use std::sync::Once;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use clap::value_parser;
use paillierctl::formats::{Content, Wanted};
use paillierd_client::number::{self, Number};
use paillierd_client::{Error, Hint, Integer, Key, PublicKey};

use crate::hint::{self, Sizes};
use crate::input::{Input, Item};
use crate::output::Output;
use crate::service::{Service, warn_of_suspects};

#[derive(clap::Args)]
pub struct Args {
    /// Files of ciphertexts [default: standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The column of a CSV file to decrypt, by name or by position from 1
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// The column of its exponents, likewise
    #[arg(long, value_name = "NAME", conflicts_with = "exponent")]
    exponent_column: Option<String>,
    /// Hint that every plaintext fits B bits, signed, or `learn` B from the results. That is faster,
    /// but its timing shows their size [default: 0, for no hint]
    #[arg(long, value_name = "B", value_parser = hint::parse)]
    plaintext_bits: Option<Hint>,
    #[command(flatten)]
    reading: Reading,
}

/// How a residue becomes a line of output.
#[derive(clap::Args)]
struct Reading {
    /// Print residues above n/2 as negative numbers
    #[arg(long, conflicts_with = "decode")]
    signed: bool,
    /// Print mantissa × base^exponent, as phe and pheutil do
    #[arg(long)]
    decode: bool,
    /// The base of that encoding, which no file records
    #[arg(long, value_name = "N", default_value = "16", requires = "decode")]
    #[arg(value_parser = value_parser!(u32).range(2..))]
    base: u32,
    /// The exponent of ciphertexts that come without one
    #[arg(long, value_name = "E", requires = "decode", allow_negative_numbers = true)]
    exponent: Option<i64>,
    /// Fail on a plaintext of more than B bits, signed: an overflow, or a wrong key
    #[arg(long, value_name = "B", value_parser = value_parser!(u32).range(1..))]
    max_bits: Option<u32>,
}

pub async fn run(service: &Service, args: Args) -> Result<()> {
    let start = Instant::now();
    let key = service.key().await?.with_hint(args.plaintext_bits.unwrap_or_default());
    let wanted = Wanted {
        content: Content::Ciphertexts(key.public().clone()),
        column: args.column,
        exponent_column: args.exponent_column,
        guess_exponent: args.reading.exponent.is_none(),
    };
    let mut input = Input::open(args.files, wanted)?;
    let mut output = Output::new(input.size());
    let mut sizes = Sizes::default();
    while input.wait()? {
        let key = key.with_timeout(service.timeout.map(|t| t.saturating_sub(start.elapsed())));
        let items = input.ready().inspect(|item| args.reading.warn(key.public(), item));
        let outcome = decrypt(&key, items, &args.reading, &mut sizes, &mut output).await;
        output.flush()?;
        outcome?;
    }
    warn_of_suspects(&key);
    // The progress bar must be gone first.
    drop(output);
    if let (None, Some(advice)) = (args.plaintext_bits, sizes.advice(key.public())) {
        eprintln!("note: {advice}");
    }
    Ok(())
}

async fn decrypt(
    key: &Key,
    items: impl Iterator<Item = Item>,
    reading: &Reading,
    sizes: &mut Sizes,
    output: &mut Output,
) -> Result<()> {
    let (unanswered, mut answered) = (RefCell::new(VecDeque::new()), 0);
    let mut decryption = key.decrypt_iter(items.map(|mut item| {
        let ciphertext = mem::take(&mut item.number);
        unanswered.borrow_mut().push_back(item);
        ciphertext
    }));
    loop {
        let residues = match decryption.next().await {
            Ok(Some(residues)) => residues,
            Ok(None) => return Ok(()),
            Err(Error::InvalidCiphertext { index }) => bail!(
                "{}: not a ciphertext of the key {:?}: it must lie in (0, n²), coprime to n",
                unanswered.borrow()[index - answered].place,
                key.name(),
            ),
            Err(error) => return Err(error.into()),
        };
        answered += residues.len();
        sizes.observe(key.public(), &residues);
        for (item, residue) in unanswered.borrow_mut().drain(..residues.len()).zip(residues) {
            let value = reading.read(key.public(), residue, item.exponent);
            output.push(&item, value.with_context(|| item.place.to_string())?);
        }
        output.flush()?;
    }
}

impl Reading {
    /// Tells, once for each, of the mistakes that give a number and no error.
    fn warn(&self, key: &PublicKey, Item { number, exponent, place, .. }: &Item) {
        static SMALL: Once = Once::new();
        static SCALED: Once = Once::new();
        // 1 encrypts 0. Any other ciphertext is below n only by a chance of 1/n.
        if *number > 1 && number < key.n() {
            let doubt = "numbers this short look like plaintexts, or belong to a shorter key";
            SMALL.call_once(|| eprintln!("warning: {place}: {doubt}"));
        }
        if !self.decode && exponent.is_some_and(|exponent| exponent != 0) {
            let doubt = "the exponent is ignored, so this prints the mantissa; --decode applies it";
            SCALED.call_once(|| eprintln!("warning: {place}: {doubt}"));
        }
    }

    fn read(&self, key: &PublicKey, residue: Integer, exponent: Option<i64>) -> Result<Number> {
        if let Some(bits) = self.max_bits {
            ensure!(
                key.signed(&residue).signed_bits() <= bits,
                "the plaintext has more than {bits} bits: it overflowed, or belongs to another key"
            );
        }
        if !self.decode {
            return Ok(Number::Integer(if self.signed { key.signed(&residue) } else { residue }));
        }
        let exponent = exponent.or(self.exponent);
        let exponent = exponent
            .context("no exponent to decode with; give --exponent, or --exponent-column for CSV")?;
        Ok(number::decode(&number::phe_mantissa(key, &residue)?, self.base, exponent)?)
    }
}
