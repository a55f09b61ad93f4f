//! A contributor's signing key, and its file.

use std::fmt;
use std::fs::{File, OpenOptions};
use std::io::{Read, Write};
use std::path::Path;

use paillierd_sums::SigningKey;
use ssh_key::private::{Ed25519Keypair, Ed25519PrivateKey};
use ssh_key::public::Ed25519PublicKey;
use ssh_key::{LineEnding, PrivateKey};
use zeroize::Zeroizing;

use super::contribution::{Contribution, Update};
use super::round::Round;
use crate::masks::draw;
use crate::{Error, PublicKey, Result};

/// A party that adds to sums under a sum-only key. It is an Ed25519 key, and needs no connection.
pub struct Contributor(SigningKey);

impl Contributor {
    /// A new key. The operator of the service must put its [line](Self::roster_line) on the roster.
    pub fn generate() -> Result<Self> {
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *seed).map_err(|error| Error::Random(error.to_string()))?;
        Ok(Self(SigningKey::from_bytes(&seed)))
    }

    /// Reads what [`save`](Self::save) or `ssh-keygen -t ed25519 -N ''` wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        // It never grows, which would leave a copy unwiped.
        let mut file = Zeroizing::new(Vec::with_capacity(LONGEST_FILE + 1));
        let read =
            File::open(path).and_then(|it| it.take(LONGEST_FILE as u64).read_to_end(&mut file));
        let key = read.map_err(|error| error.to_string()).and_then(|_| parse(&file));
        let failed = |why| format!("cannot read the contributor's key {}: {why}", path.display());
        key.map(Self).map_err(|why| Error::Config(failed(why)))
    }

    /// Writes an OpenSSH private key to a new file that only its owner can read.
    pub fn save(&self, path: impl AsRef<Path>, name: &str) -> Result<()> {
        let text = self.openssh(name)?.to_openssh(LineEnding::LF).expect("the key is well-formed");
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.write(true).create_new(true).open(&path);
        let written = file.and_then(|mut it| it.write_all(text.as_bytes()).and(it.sync_all()));
        written.map_err(|why| {
            Error::Config(format!("cannot write {}: {why}", path.as_ref().display()))
        })
    }

    /// Its Ed25519 public key.
    pub fn signer(&self) -> [u8; 32] {
        self.0.verifying_key().to_bytes()
    }

    /// The line that enrols it under this name.
    pub fn roster_line(&self, name: &str) -> Result<String> {
        Ok(self.openssh(name)?.public_key().to_openssh().expect("the key is well-formed"))
    }

    /// Encrypts an update on every core, proves it, and signs it for one round.
    ///
    /// Take `key` from whoever operates the service, and never from the aggregator.
    pub fn contribute(
        &self,
        key: &PublicKey,
        round: &Round,
        update: Update,
    ) -> Result<Contribution> {
        Contribution::new(key, round, &self.0, update, draw)
    }

    fn openssh(&self, name: &str) -> Result<PrivateKey> {
        if name.chars().any(char::is_control) {
            return Err(Error::Config("a contributor's name must be one line of text".into()));
        }
        let private = Ed25519PrivateKey::from_bytes(self.0.as_bytes());
        let pair = Ed25519Keypair { public: Ed25519PublicKey(self.signer()), private };
        Ok(PrivateKey::new(pair.into(), name).expect("the key is not encrypted"))
    }
}

/// Shows nothing of the private key.
impl fmt::Debug for Contributor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Contributor({})", base16ct::lower::encode_string(&self.signer()))
    }
}

fn parse(file: &[u8]) -> Result<SigningKey, String> {
    // The file is ASCII. Editors and shells add marks, UTF-16's zeros and space around its lines.
    let mut text = Zeroizing::new(Vec::with_capacity(2 * file.len() + 1));
    let mut ascii = Zeroizing::new(file.to_vec());
    ascii.retain(|&byte| byte != 0 && byte.is_ascii());
    for line in ascii.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii) {
        text.extend(line.iter().chain((!line.is_empty()).then_some(&b'\n')));
    }
    if text.starts_with(b"ssh-") {
        return Err("it is a public key; give the private one, whose name has no .pub".into());
    }
    let remedy = "make one with `paillierctl contributor` or `ssh-keygen -t ed25519 -N ''`";
    let key = PrivateKey::from_openssh(&*text);
    let key = key.map_err(|_| format!("it is damaged, or no OpenSSH Ed25519 key; {remedy}"))?;
    if key.is_encrypted() {
        return Err("it has a passphrase; remove that with `ssh-keygen -p -N ''`".into());
    }
    let pair = key.key_data().ed25519().ok_or(format!("it is not an Ed25519 key; {remedy}"))?;
    let signing_key = SigningKey::from_bytes(pair.private.as_ref());
    match signing_key.verifying_key().to_bytes() == pair.public.0 {
        true => Ok(signing_key),
        false => Err("it is damaged: its two halves do not match".into()),
    }
}

const LONGEST_FILE: usize = 32 << 10;
