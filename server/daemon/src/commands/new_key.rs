//! `paillierd keygen` and `paillierd import`, which each add a file to the key folder.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use paillierd_keys::{KeyName, Recipient, Weakness};
use paillierd_paillier::PrivateKey;

use crate::keyring::Fingerprint;

#[derive(Args)]
pub struct Keygen {
    #[command(flatten)]
    target: Target,
    /// The length of n
    #[arg(long, default_value_t = 2048)]
    bits: u32,
    /// Give the key a short private exponent: faster, under a stronger assumption (docs/keys.md)
    #[arg(long)]
    fast: bool,
}

#[derive(Args)]
pub struct Import {
    #[command(flatten)]
    target: Target,
    /// The private key, or - for standard input; the plainest form is {"p": "...", "q": "..."}
    file: PathBuf,
}

#[derive(Args)]
struct Target {
    /// The folder of key files
    #[arg(long, env = "PAILLIERD_KEYS", value_name = "DIR")]
    keys: PathBuf,
    /// The name that callers will use
    #[arg(long)]
    name: KeyName,
    /// Write NAME.key.age, sealed to this age public key, and nothing in clear; may be repeated
    // Text, since clap would quote a bad value, and it may be an identity given by mistake.
    #[arg(long, value_name = "AGE_RECIPIENT", value_delimiter = ',')]
    seal_to: Vec<String>,
}

impl Keygen {
    pub fn run(&self) -> Result<()> {
        let generate = if self.fast { PrivateKey::generate_fast } else { PrivateKey::generate };
        self.target.write(|| Ok(generate(self.bits)?))
    }
}

impl Import {
    pub fn run(&self) -> Result<()> {
        self.target.write(|| {
            let failed = || format!("cannot import {}", self.file.display());
            let contents = read_key(&self.file).with_context(failed)?;
            let imported = paillierd_keys::import(&contents).with_context(failed)?;
            println!("Read a key in the {} format", imported.format);
            Ok(imported.key)
        })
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

impl Target {
    /// Checks the recipients first, since a key can take long to make.
    fn write(&self, make_key: impl FnOnce() -> Result<PrivateKey>) -> Result<()> {
        let recipients = self.recipients()?;
        let key = make_key()?;
        let path = match &recipients[..] {
            [] => paillierd_keys::write(&self.keys, &self.name, &key)?,
            all => paillierd_keys::write_sealed(&self.keys, &self.name, &key, all)?,
        };
        let (bits, fingerprint) = (key.public().bits(), Fingerprint::of(key.public()));
        println!("Wrote {}: {bits} bits, fingerprint {fingerprint}", path.display());
        for weakness in Weakness::all_of(&key) {
            eprintln!("warning: {weakness}");
        }
        let plain = path.with_extension("");
        if paillierd_keys::is_sealed(&path) && plain.exists() {
            let plain = plain.display();
            eprintln!("warning: now remove {plain}: a server loads no name that has both forms");
        }
        Ok(())
    }

    fn recipients(&self) -> Result<Vec<Recipient>> {
        let parse = |(text, number): (&String, u32)| {
            text.trim().parse().with_context(|| format!("cannot use recipient {number}"))
        };
        self.seal_to.iter().zip(1..).map(parse).collect()
    }
}
