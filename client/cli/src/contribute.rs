//! `paillierctl contributor` and `paillierctl contribute`, which need no service.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use paillierctl::formats;
use paillierd_client::{Contributor, Error, Layout, Round, Update, Values};

use crate::encrypt::read_key;
use crate::output::print_line;

#[derive(clap::Args)]
pub struct NewContributor {
    /// The private key to write, which must not exist yet
    file: PathBuf,
    /// Its name on the roster
    #[arg(long)]
    name: String,
}

#[derive(clap::Args)]
pub struct Args {
    /// The numbers: one a line, or a JSON list [default: standard input]
    file: Option<PathBuf>,
    /// The sum-only key, from `keys --export`; take it from the operator, never the aggregator
    #[arg(long, value_name = "FILE")]
    public_key: PathBuf,
    /// The private key from `paillierctl contributor` or `ssh-keygen -t ed25519`
    #[arg(long, value_name = "FILE")]
    contributor: PathBuf,
    /// What `paillierctl open-round` printed
    #[arg(long)]
    round: Round,
    /// The largest magnitude of a number
    #[arg(long, value_name = "B")]
    bound: f64,
    /// The step that numbers are rounded to [default: they are integers]
    #[arg(long, value_name = "STEP")]
    precision: Option<f64>,
    /// The most contributors that the sum may have
    #[arg(long, value_name = "N")]
    addends: u64,
    /// This contribution's weight, which is encrypted too
    #[arg(long, value_name = "W", default_value_t = 1.0)]
    weight: f64,
    /// The largest weight, the same for all contributors
    #[arg(long, value_name = "W", default_value_t = 1.0)]
    max_weight: f64,
    /// Any text that all contributors and the aggregator must agree on
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    context: String,
    /// Where to write the contribution
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

pub fn new_contributor(NewContributor { file, name }: NewContributor) -> Result<()> {
    let contributor = Contributor::generate()?;
    contributor.save(file, &name)?;
    print_line(contributor.roster_line(&name)?)
}

pub fn run(args: Args) -> Result<()> {
    let key = read_key(&args.public_key).with_context(|| args.public_key.display().to_string())?;
    let (contributor, layout) = (Contributor::load(&args.contributor)?, args.layout()?);
    let name = args.file.as_ref().map_or("standard input".into(), |path| path.to_string_lossy());
    let values = args.read(layout).with_context(|| name.to_string())?;
    let count = match &values {
        Values::Floats(values) => values.len(),
        Values::Integers(values) => values.len(),
    };
    let update = Update::array(layout, &[count], values).with_context(args.context.as_bytes());
    let update = update.with_weight(args.weight, args.max_weight);
    let contribution = match contributor.contribute(&key, &args.round, update) {
        Err(Error::LayerOutOfRange { index, range, .. }) => {
            bail!("{name}: number {} of {count} is outside {range}", index + 1)
        }
        contribution => contribution?,
    };
    let written = fs::write(&args.output, contribution.to_bytes());
    written.with_context(|| format!("cannot write {}", args.output.display()))
}

impl Args {
    fn layout(&self) -> Result<Layout> {
        Ok(match self.precision {
            Some(precision) => Layout::floats(self.bound, precision, self.addends)?,
            None if self.bound.fract() == 0.0 => Layout::integers(self.bound as u64, self.addends)?,
            None => bail!("without --precision the numbers are integers, and so must --bound be"),
        })
    }

    fn read(&self, layout: Layout) -> Result<Values> {
        let source: Box<dyn Read> = match self.file.as_ref().filter(|path| *path != "-") {
            Some(path) => Box::new(File::open(path)?),
            None => Box::new(io::stdin()),
        };
        formats::read_array(source, layout.precision().is_some())
    }
}
