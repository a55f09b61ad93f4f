//! `paillierd certs`: a trial CA, and certificates for a server and its nodes.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use clap::Args;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, SanType,
};

use crate::policy::access::Identity;

#[derive(Args)]
pub struct Options {
    /// The folder to write to; no file is overwritten
    #[arg(long, value_name = "DIR", default_value = "certs")]
    out: PathBuf,
    /// A DNS name or IP address by which clients reach the server
    #[arg(long, value_name = "NAME", default_values = ["localhost", "127.0.0.1", "::1"])]
    server: Vec<String>,
    /// A node's DNS name or URI
    #[arg(long, value_name = "IDENTITY", default_values = DEFAULT_NODES)]
    node: Vec<Identity>,
    /// An aggregator's DNS name or URI
    #[arg(long, value_name = "IDENTITY")]
    aggregator: Vec<Identity>,
    /// How long the certificates last
    #[arg(long, default_value_t = 90, value_parser = clap::value_parser!(u16).range(1..))]
    days: u16,
}

struct File {
    name: String,
    mode: u32,
    pem: String,
}

pub fn run(options: &Options) -> Result<()> {
    let files = options.issue()?;
    for (index, File { name, .. }) in files.iter().enumerate() {
        let path = options.out.join(name);
        ensure!(!path.exists(), "{} exists already", path.display());
        let is_unique = files[..index].iter().all(|other| other.name != *name);
        ensure!(is_unique, "two certificates would both be written to {}", path.display());
    }
    for File { name, mode, pem } in &files {
        let path = options.out.join(name);
        fs::create_dir_all(&options.out)
            .and_then(|()| OpenOptions::new().write(true).create_new(true).mode(*mode).open(&path))
            .and_then(|mut file| file.write_all(pem.as_bytes()))
            .with_context(|| format!("cannot write {}", path.display()))?;
        println!("Wrote {}", path.display());
    }

    let out = options.out.display();
    println!("\nThe CA's own key was not kept, so it can issue nothing more. Start the server:\n");
    println!("  paillierd serve --keys keys --client-ca {out}/ca.pem \\");
    print!("    --tls-cert {out}/server.pem --tls-key {out}/server-key.pem");
    options.rules().iter().for_each(|rule| print!(" \\\n    {rule}"));
    println!(
        "\n\nGive --allow only to nodes that may read what they are sent. An aggregator that may"
    );
    println!("decrypt with an ordinary key can read each node's update.");
    Ok(())
}

impl Options {
    /// Names no certificate as one that may decrypt unless it is known not to be the aggregator's.
    fn rules(&self) -> Vec<String> {
        let are_default = self.node.iter().map(|node| &**node.name()).eq(DEFAULT_NODES);
        if self.aggregator.is_empty() && !are_default {
            return vec!["--allow 'KEY=IDENTITY'".into()];
        }
        let nodes = self.node.iter().map(|node| format!("--allow '*={}'", node.name()));
        let aggregators =
            self.aggregator.iter().map(|one| format!("--aggregator '*={}'", one.name()));
        nodes.chain(aggregators).collect()
    }

    fn issue(&self) -> Result<Vec<File>> {
        let mut ca = self.params("paillierd trial CA");
        ca.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        ca.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate()?)?;
        let mut files = vec![File { name: "ca.pem".into(), mode: 0o644, pem: ca.pem() }];

        let server = CertificateParams::new(self.server.clone())?.subject_alt_names;
        let mut holders = vec![("server", server, ExtendedKeyUsagePurpose::ServerAuth)];
        for node in self.node.iter().chain(&self.aggregator) {
            let name = &**node.name();
            let kind = if node.is_uri() { SanType::URI } else { SanType::DnsName };
            let stem = name.rsplit(['/', ':']).find(|part| !part.is_empty()).unwrap_or("node");
            holders.push((stem, vec![kind(name.try_into()?)], ExtendedKeyUsagePurpose::ClientAuth));
        }
        for (stem, names, purpose) in holders {
            let mut params = self.params(stem);
            params.subject_alt_names = names;
            params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
            params.extended_key_usages = vec![purpose];
            params.use_authority_key_identifier_extension = true;
            let key = KeyPair::generate()?;
            let pem = params.signed_by(&key, &ca)?.pem();
            files.push(File { name: format!("{stem}.pem"), mode: 0o644, pem });
            let pem = key.serialize_pem();
            files.push(File { name: format!("{stem}-key.pem"), mode: 0o600, pem });
        }
        Ok(files)
    }

    fn params(&self, common_name: &str) -> CertificateParams {
        const HOUR: Duration = Duration::from_secs(60 * 60);
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, common_name);
        // Allow for a machine whose clock is behind.
        params.not_before = (SystemTime::now() - HOUR).into();
        params.not_after = (SystemTime::now() + HOUR * 24 * self.days.into()).into();
        params
    }
}

const DEFAULT_NODES: [&str; 3] = ["node-1", "node-2", "node-3"];
