//! Where `keygen` and `import` put a key, and what they say of it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use paillierd_keys::{KeyName, Recipient, Weakness};
use paillierd_paillier::{PublicKey, SecretKey};

use crate::keyring::Fingerprint;

#[derive(Args)]
pub struct Destination {
    /// The folder of key files
    #[arg(long, env = "PAILLIERD_KEYS", value_name = "DIR")]
    pub keys: PathBuf,
    /// The name that callers will use
    #[arg(long)]
    pub name: KeyName,
    /// Write NAME.key.age, sealed to this age public key, and nothing in clear; may be repeated
    // Text, since clap would quote a bad value, and it may be an identity given by mistake.
    #[arg(long, value_name = "AGE_RECIPIENT", value_delimiter = ',')]
    seal_to: Vec<String>,
}

impl Destination {
    pub fn write(&self, key: &SecretKey, recipients: &[Recipient]) -> Result<()> {
        let path = match recipients {
            [] => paillierd_keys::write(&self.keys, &self.name, key)?,
            all => paillierd_keys::write_sealed(&self.keys, &self.name, key, all)?,
        };
        announce(&path, key.public());
        warn_if_weak(key);
        let plain = path.with_extension("");
        if paillierd_keys::is_sealed(&path) && plain.exists() {
            let plain = plain.display();
            eprintln!("warning: now remove {plain}: a server loads no name that has both forms");
        }
        Ok(())
    }

    pub fn recipients(&self) -> Result<Vec<Recipient>> {
        let parse = |(text, number): (&String, u32)| {
            text.trim().parse().with_context(|| format!("cannot use recipient {number}"))
        };
        self.seal_to.iter().zip(1..).map(parse).collect()
    }
}

pub fn announce(path: &Path, key: &PublicKey) {
    let (path, bits, fingerprint) = (path.display(), key.bits(), Fingerprint::of(key));
    let holder = key.holder().map(|holder| format!("{holder}, ")).unwrap_or_default();
    let sums = key.sums_of().map(|k| format!("only sums of {k} or more, ")).unwrap_or_default();
    println!("Wrote {path}: {bits} bits, {holder}{sums}fingerprint {fingerprint}");
}

pub fn warn_if_weak(key: &SecretKey) {
    for weakness in Weakness::all_of(key) {
        eprintln!("warning: {weakness}");
    }
}
