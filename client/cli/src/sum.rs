//! `paillierctl open-round`, `sum` and `decrypt-sum`: a round under a sum-only key, with files.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use paillierd_client::{ApprovedSum, Error, Layer, LeftOut, Round, Values};

use crate::output::{CANNOT_WRITE, print_line};
use crate::service::Service;

#[derive(clap::Args)]
pub struct Sum {
    /// The contributions
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// What `paillierctl open-round` printed
    #[arg(long)]
    round: Round,
    /// The text that the contributors gave
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    context: String,
    /// Where to write the approved sum
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

#[derive(clap::Args)]
pub struct DecryptSum {
    /// What `paillierctl sum` wrote
    file: PathBuf,
    /// Print the weighted mean in place of the weighted sum
    #[arg(long)]
    mean: bool,
}

pub async fn open_round(service: &Service) -> Result<()> {
    print_line(service.key().await?.open_round().await?)
}

pub async fn sum(service: &Service, args: Sum) -> Result<()> {
    let mut sum = service.key().await?.aggregate(&args.round, args.context.as_bytes()).await?;
    for path in &args.files {
        sum.add_bytes(&read(path)?)?;
    }
    let warn = |left_out: &[LeftOut]| {
        for LeftOut { position, reason, .. } in left_out {
            eprintln!("warning: {} is left out: {reason}", args.files[*position].display());
        }
    };
    let total = match sum.approve().await {
        Err(Error::TooFewContributors { needed, remaining, left_out }) => {
            warn(&left_out);
            bail!(Error::TooFewContributors { needed, remaining, left_out: Vec::new() })
        }
        total => total?,
    };
    warn(total.left_out());
    // The same files are approved again, so a failure here does not lose the round.
    let written = fs::write(&args.output, total.to_bytes());
    written.with_context(|| format!("cannot write {}", args.output.display()))?;
    let names = total.contributors().iter().map(|member| member.name.escape_debug().to_string());
    let names: Vec<_> = names.collect();
    print_line(format_args!(
        "Approved the sum of {} contributors: {}",
        names.len(),
        names.join(", ")
    ))
}

pub async fn decrypt_sum(service: &Service, args: DecryptSum) -> Result<()> {
    let (bytes, key) = (read(&args.file)?, service.key().await?);
    let total = ApprovedSum::from_bytes(key.public(), &bytes);
    let total = total.with_context(|| args.file.display().to_string())?;
    let layers = match args.mean {
        true => key.mean(&total, |_, _| {}).await?.0,
        false => key.decrypt_sum(&total, |_, _| {}).await?,
    };
    print(&layers, total.is_array()).context(CANNOT_WRITE)
}

/// One number a line. Each layer of a model begins with a comment.
fn print(layers: &[Layer], is_array: bool) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    for Layer { name, shape, values, .. } in layers {
        if !is_array {
            writeln!(out, "# {name:?} {shape:?}")?;
        }
        match values {
            Values::Floats(values) => values.iter().try_for_each(|x| writeln!(out, "{x}"))?,
            Values::Integers(values) => values.iter().try_for_each(|x| writeln!(out, "{x}"))?,
        }
    }
    out.flush()
}

fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}
