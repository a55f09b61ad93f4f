//! Reads every block of a PEM file, or says what is wrong with it.
//!
//! The usual readers skip whatever is not a marker alone on its line. After `cat a.pem b.pem` that
//! can be a whole block, if a file began with a byte-order mark or did not end its last line. A
//! revocation list that is skipped lets a revoked caller in.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use zeroize::Zeroizing;

/// One `BEGIN` to `END`.
pub struct Block {
    /// What its label says that it is.
    pub kind: Kind,
    /// Its contents.
    pub der: Zeroizing<Vec<u8>>,
}

/// The labels that we know. One file may hold several kinds, for several readers.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// An X.509 certificate.
    Certificate,
    /// An X.509 revocation list.
    RevocationList,
    /// A private key in PKCS #8.
    Pkcs8Key,
    /// An RSA key in PKCS #1.
    RsaKey,
    /// An elliptic-curve key in SEC 1.
    EcKey,
    /// A private key under a passphrase, whose contents are left out.
    EncryptedKey,
    /// What tools write beside those, such as a curve's name or a signing request.
    Unneeded,
}

/// Why a part of a file cannot be read. Blocks count from 1.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Its markers do not pair up, or what lies between them is not base64.
    #[error("its PEM is damaged or cut short, at block {0}")]
    Damaged(usize),
    /// It has a label that we do not know, and so may hold something that matters.
    #[error(
        "block {0} of its PEM is not a plain certificate, revocation list or private key: convert \
         it with `openssl x509`, `openssl pkcs7 -print_certs` or `openssl pkey`"
    )]
    UnknownKind(usize),
    /// There is binary data outside the blocks.
    #[error(
        "it has binary data, such as DER or PKCS #12, where PEM belongs: convert it with openssl"
    )]
    Binary,
}

/// The blocks of `file` in order, with an error in the place of each that cannot be read.
pub fn blocks(file: &[u8]) -> Vec<Result<Block, Error>> {
    let text = ascii_without_comments(file);
    let mut parts = text.split("-----BEGIN ");
    let mut blocks =
        Vec::from_iter(check_outside(parts.next().unwrap_or_default(), 1).err().map(Err));
    for (part, number) in parts.zip(1..) {
        let Some((label, body, rest)) = split(part) else {
            blocks.push(Err(Error::Damaged(number)));
            continue;
        };
        blocks.push(decode(label, body, number));
        blocks.extend(check_outside(rest, number + 1).err().map(Err));
    }
    blocks
}

/// PEM is ASCII. Keeping only that undoes byte-order marks and UTF-16, also where files were joined.
fn ascii_without_comments(file: &[u8]) -> Zeroizing<String> {
    let mut text = Zeroizing::new(String::with_capacity(file.len() + 1));
    for line in file.split(|byte| b"\r\n".contains(byte)) {
        let start = text.len();
        text.extend(line.iter().filter(|byte| (1..0x80).contains(*byte)).map(|&b| char::from(b)));
        // A certificate that has been commented out must stay out.
        if text[start..].trim_start().starts_with('#') {
            text.truncate(start);
        }
        text.push('\n');
    }
    text
}

/// The label and the body of a block whose `-----BEGIN ` has been read, and what follows it.
fn split(part: &str) -> Option<(&str, &str, &str)> {
    let (label, part) = part.split_once("-----")?;
    let (body, rest) = part.split_once("-----END ")?;
    Some((label, body, rest.strip_prefix(label)?.strip_prefix("-----")?))
}

fn decode(label: &str, body: &str, number: usize) -> Result<Block, Error> {
    let kind = match label {
        _ if label == "ENCRYPTED PRIVATE KEY" || body.contains("Proc-Type: 4,ENCRYPTED") => {
            return Ok(Block { kind: Kind::EncryptedKey, der: Zeroizing::default() });
        }
        "CERTIFICATE" | "X509 CERTIFICATE" => Kind::Certificate,
        "X509 CRL" => Kind::RevocationList,
        "PRIVATE KEY" => Kind::Pkcs8Key,
        "RSA PRIVATE KEY" => Kind::RsaKey,
        "EC PRIVATE KEY" => Kind::EcKey,
        _ if ["PARAMETERS", "PUBLIC KEY", "REQUEST"].iter().any(|end| label.ends_with(end)) => {
            Kind::Unneeded
        }
        _ => return Err(Error::UnknownKind(number)),
    };
    let mut digits = Zeroizing::new(String::with_capacity(body.len()));
    digits.extend(body.split_ascii_whitespace());
    let mut der = Zeroizing::new(Vec::new());
    STANDARD.decode_vec(&*digits, &mut der).or(Err(Error::Damaged(number)))?;
    Ok(Block { kind, der })
}

/// Tools describe a block in the text around it. What is left of a damaged one is no such text.
fn check_outside(text: &str, next_block: usize) -> Result<(), Error> {
    // DER is full of these, as the tags of integers, strings and identifiers.
    if text.contains(|c| ('\x01'..='\x06').contains(&c)) {
        return Err(Error::Binary);
    }
    if text.lines().any(is_part_of_a_marker) { Err(Error::Damaged(next_block)) } else { Ok(()) }
}

/// A word processor turns a marker's hyphens into dashes, which are not ASCII.
fn is_part_of_a_marker(line: &str) -> bool {
    let bare = line.trim_start_matches(['-', ' ', '\t']);
    let is_bare_marker = ["BEGIN ", "END "].iter().any(|word| bare.starts_with(word))
        && !bare.contains(|c: char| c.is_ascii_lowercase());
    is_bare_marker || line.contains("--END ") || line.contains("--BEGIN") || line.contains("-----B")
}
