//! Sealed key files: a key file of any version, byte for byte, inside the age format.

use std::io::{Read, Write};
use std::str::FromStr;

use age::armor::{ArmoredReader, ArmoredWriter, Format};
use age::{DecryptError, Decryptor, Encryptor, IdentityFile};
use zeroize::Zeroizing;

use crate::file;

/// The public half of an age identity, to which keys are sealed.
pub struct Recipient {
    key: Box<dyn age::Recipient>,
    /// Its one spelling, by which recipients are compared.
    text: String,
}

/// The identities of one age identity file.
pub(crate) struct Identities(Vec<Box<dyn age::Identity + Send + Sync>>);

/// Why a key could not be sealed or unsealed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SealError {
    /// The text is no recipient that we know.
    #[error(
        "a recipient is an age public key, age1…, as `age-keygen -y` prints it; \
         SSH keys and plugins are not supported"
    )]
    Recipient,
    /// The list of recipients is unusable.
    #[error("give at least one recipient, and do not mix post-quantum ones with others")]
    Recipients,
    /// The identity file holds something else.
    #[error(
        "not an age identity file, which has AGE-SECRET-KEY-… lines as `age-keygen` writes them; \
         SSH keys, plugins and passphrases are not supported"
    )]
    Identity,
    /// There is nothing to unseal with.
    #[error("the key is sealed: give the server its age identity with --unseal-with")]
    NoIdentity,
    /// It was sealed to others.
    #[error("the key is not sealed to any identity in the file of --unseal-with")]
    WrongIdentity,
    /// It was sealed with `age --passphrase`.
    #[error("the key is sealed with a passphrase: seal it to a recipient instead")]
    Passphrase,
    /// It does not start as an age file does.
    #[error("not in the age format, though its name says so")]
    Foreign,
    /// It changed after it was written.
    #[error("the sealed file is damaged")]
    Damaged,
}

impl FromStr for Recipient {
    type Err = SealError;

    #[allow(deprecated, reason = "X25519 is not post-quantum, and neither is Paillier")]
    fn from_str(text: &str) -> Result<Self, SealError> {
        let classic = text.parse().map(|key: age::x25519::Recipient| Box::new(key) as _);
        let hybrid = |_| text.parse().map(|key: age::pq::Recipient| Box::new(key) as _);
        let key = classic.or_else(hybrid).or(Err(SealError::Recipient))?;
        Ok(Self { key, text: text.to_ascii_lowercase() })
    }
}

impl PartialEq for Recipient {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// The result is armoured, so that it survives whatever handles it as text.
pub(crate) fn seal(plain: &[u8], recipients: &[Recipient]) -> Result<Vec<u8>, SealError> {
    let encryptor = Encryptor::with_recipients(recipients.iter().map(|each| &*each.key));
    let encryptor = encryptor.or(Err(SealError::Recipients))?;
    let sealed = ArmoredWriter::wrap_output(Vec::new(), Format::AsciiArmor).and_then(|armour| {
        let mut stream = encryptor.wrap_output(armour)?;
        stream.write_all(plain)?;
        stream.finish()?.finish()
    });
    Ok(sealed.expect("a vector takes every write"))
}

/// Whether `content` starts as an age file does, armoured or not.
pub(crate) fn is_sealed(content: &[u8]) -> bool {
    let starts = [b"age-encryption.org/".as_slice(), b"-----BEGIN AGE ENCRYPTED FILE-----"];
    starts.iter().any(|start| trim_start(content).starts_with(start))
}

impl Identities {
    pub fn parse(content: &[u8]) -> Result<Self, SealError> {
        let file = IdentityFile::from_buffer(trim_start(content)).ok();
        let all = file.and_then(|file| file.into_identities().ok());
        all.filter(|all| !all.is_empty()).map(Self).ok_or(SealError::Identity)
    }

    pub fn unseal(&self, sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>, SealError> {
        if !is_sealed(sealed) {
            return Err(SealError::Foreign);
        }
        let decryptor = Decryptor::new_buffered(ArmoredReader::new(trim_start(sealed)));
        let decryptor = decryptor.or(Err(SealError::Damaged))?;
        if decryptor.is_scrypt() {
            return Err(SealError::Passphrase);
        }
        let stream = match decryptor.decrypt(self.0.iter().map(|each| &**each as _)) {
            Ok(stream) => stream,
            Err(DecryptError::NoMatchingKeys) => return Err(SealError::WrongIdentity),
            Err(_) => return Err(SealError::Damaged),
        };
        // The buffer never grows, since growing would leave a copy that is not wiped.
        let mut plain = Zeroizing::new(Vec::with_capacity(file::MAX_LEN + 1));
        stream.take(file::MAX_LEN as u64).read_to_end(&mut plain).or(Err(SealError::Damaged))?;
        Ok(plain)
    }
}

/// Drops what an editor or a templating tool may have put before the text.
fn trim_start(content: &[u8]) -> &[u8] {
    content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(content).trim_ascii_start()
}
