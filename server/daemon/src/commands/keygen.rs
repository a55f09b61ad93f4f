//! `paillierd keygen`: makes a key, and writes it whole or deals it out to its holders.

use anyhow::{Result, ensure};
use clap::Args;
use paillierd_keys::Recipient;
use paillierd_paillier::{KeyShare, PrivateKey, Split};

use crate::commands::destination::{self, Destination};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    destination: Destination,
    /// The length of n
    #[arg(long, default_value_t = 2048)]
    bits: u32,
    /// Give the key a short private exponent: faster, under a stronger assumption (docs/keys.md)
    #[arg(long)]
    fast: bool,
    /// Decrypt only sums of at least K contributors, who are enrolled in NAME.contributors
    #[arg(long, value_name = "K")]
    sums_of: Option<u32>,
    /// Deal the key to N holders, any T of whom decrypt, as DIR/holder-1/NAME.key and so on; give
    /// one --seal-to for each holder, in order, or none
    #[arg(long, value_name = "T-of-N")]
    split: Option<Split>,
}

impl Options {
    pub fn run(&self) -> Result<()> {
        // A key can take long to make, so the recipients are checked first.
        let recipients = self.destination.recipients()?;
        match self.split {
            None => self.destination.write(&self.generate()?.into(), &recipients),
            Some(split) => self.write_shares(split, &recipients),
        }
    }

    fn write_shares(&self, split: Split, recipients: &[Recipient]) -> Result<()> {
        let (given, holders) = (recipients.len(), usize::from(split.holders()));
        ensure!(
            [0, holders].contains(&given),
            "give --seal-to once for each of the {holders} holders, or not at all; it has {given}"
        );
        let shares = self.deal(split);
        // The allocator has wiped the primes from the heap, but GMP also computes on the stack.
        zeroize::zeroize_stack::<STACK_TO_WIPE>();

        let (shares, Destination { keys, name, .. }) = (shares?, &self.destination);
        let paths = paillierd_keys::write_shares(keys, name, &shares, recipients)?;
        for (path, share) in paths.iter().zip(&shares) {
            destination::announce(path, share.public());
        }
        println!("Every quorum has decrypted. Give each folder to its holder, and keep no copy.");
        destination::warn_if_weak(&shares[0].clone().into());
        Ok(())
    }

    /// The primes live only as long as this call.
    #[inline(never)]
    fn deal(&self, split: Split) -> Result<Vec<KeyShare>> {
        Ok(self.generate()?.split(split)?)
    }

    fn generate(&self) -> Result<PrivateKey> {
        let generate = if self.fast { PrivateKey::generate_fast } else { PrivateKey::generate };
        let key = generate(self.bits)?;
        Ok(match self.sums_of {
            Some(contributors) => key.with_sums_of(contributors)?,
            None => key,
        })
    }
}

/// GMP takes up to 32 KiB at a time there, a few calls deep.
const STACK_TO_WIPE: usize = 512 << 10;
