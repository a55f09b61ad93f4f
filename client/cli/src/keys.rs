//! `paillierctl keys`

use anyhow::{Result, ensure};
use paillierd_client::KeyInfo;
use serde_json::{Value, json};

use crate::output::print_line;
use crate::service::Service;

#[derive(clap::Args)]
pub struct Args {
    /// Print one public key, as the JSON Web Key that pheutil reads
    #[arg(long)]
    export: bool,
    /// Print the list as JSON
    #[arg(long, conflicts_with = "export")]
    json: bool,
}

pub async fn run(service: &Service, args: Args) -> Result<()> {
    if args.export {
        let key = service.key().await?;
        if !key.public().has_standard_g() {
            eprintln!("warning: this key's g is not n + 1, so phe and pheutil cannot use it");
        }
        return print_line(key.public().to_json());
    }
    let mut keys = Vec::new();
    for holder in service.connect().await? {
        keys.extend(holder.keys().await?);
    }
    if let Some(name) = &service.key {
        keys.retain(|key| key.name == *name);
        ensure!(!keys.is_empty(), "no key is named {name:?}");
    }
    if args.json {
        return print_line(keys.iter().map(object).collect::<Value>());
    }
    let width = keys.iter().map(|key| key.name.len()).fold("NAME".len(), usize::max);
    print_line(format_args!("{:width$}  BITS  {:64}  FAST  MODE", "NAME", "FINGERPRINT"))?;
    for key in &keys {
        let (name, bits, fast) = (&key.name, key.bits, if key.fast { "yes" } else { "no" });
        print_line(format_args!("{name:width$}  {bits:4}  {}  {fast:4}  {}", hex(key), mode(key)))?;
    }
    Ok(())
}

fn object(key: &KeyInfo) -> Value {
    json!({
        "name": key.name,
        "bits": key.bits,
        "fingerprint": hex(key),
        "fast": key.fast,
        "sums_of": key.sums_of,
        "holder": key.holder,
        "holders": key.holders,
        "threshold": key.threshold,
    })
}

fn mode(key: &KeyInfo) -> String {
    let decrypts = key.sums_of.map_or("ordinary".into(), |count| format!("sum-only {count}"));
    match (key.holder, key.holders, key.threshold) {
        (Some(holder), Some(holders), Some(threshold)) => {
            format!("{decrypts}, holder {holder} of {holders} with threshold {threshold}")
        }
        _ => decrypts,
    }
}

fn hex(key: &KeyInfo) -> String {
    key.fingerprint.iter().map(|byte| format!("{byte:02x}")).collect()
}
