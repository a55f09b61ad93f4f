//! The key file: a version line, one `name hex` line a number, and a SHA-256 of those lines.
//!
//! Hex is converted in constant time, and every buffer that holds a prime is wiped.

use paillierd_paillier::{KeyError, PrivateKey};
use rug::Integer;
use rug::integer::Order;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

/// Why a file's content is not a usable key file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// The first line is not ours.
    #[error("not a paillierd key file; `paillierd import` converts other libraries' keys")]
    Foreign,
    /// A later release wrote it.
    #[error("the key file has version {0}, and this release reads only version {VERSION}")]
    Version(u8),
    /// It changed after it was written.
    #[error("the key file is damaged: {0}")]
    Damaged(&'static str),
    /// It is whole, but its numbers are no Paillier key.
    #[error("the key is not valid: {0}")]
    Key(KeyError),
}

pub(crate) fn encode(key: &PrivateKey) -> Zeroizing<Vec<u8>> {
    let [p, q] = key.branches().each_ref().map(|branch| &branch.prime);
    let mut file = Zeroizing::new(Vec::with_capacity(MAX_LEN));
    file.extend(format!("{MAGIC} {VERSION}\n").bytes());
    let numbers = [("p", p), ("q", q), ("g", key.public().g())];
    for (name, number) in numbers.into_iter().chain(key.public().h_s().map(|h_s| ("h_s", h_s))) {
        push_line(&mut file, name, &Zeroizing::new(number.to_digits(Order::Msf)));
    }
    let checksum = Sha256::digest(&*file);
    push_line(&mut file, "sha256", &checksum);
    file
}

pub(crate) fn decode(file: &[u8]) -> Result<PrivateKey, FileError> {
    // Editors and templating tools change the space around lines, so it does not count.
    let file = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file);
    let lines = file.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    let lines: Vec<&[u8]> = lines.filter(|line| !line.is_empty()).collect();

    let header = lines.first().ok_or(FileError::Damaged("it is empty"))?;
    let version = value(header, MAGIC).ok_or(FileError::Foreign)?;
    match str::from_utf8(version).ok().and_then(|version| version.parse().ok()) {
        Some(VERSION) => {}
        Some(other) => return Err(FileError::Version(other)),
        None => return Err(FileError::Damaged("its version is unreadable")),
    }

    let (last, body) = lines.split_last().expect("there is a header");
    let stated = bytes(last, "sha256").filter(|stated| stated.len() == Sha256::output_size());
    let stated = stated.ok_or(FileError::Damaged("it does not end in a whole checksum"))?;
    let hash = body.iter().fold(Sha256::new(), |hash, l| hash.chain_update(l).chain_update("\n"));
    if hash.finalize()[..] != stated[..] {
        return Err(FileError::Damaged("its checksum does not match"));
    }

    let (p, q, g, h_s) = match *body {
        [_, p, q, g] => (p, q, g, None),
        [_, p, q, g, h_s] => (p, q, g, Some(h_s)),
        _ => return Err(MISPLACED_LINE),
    };
    let key = PrivateKey::new(number(p, "p")?, number(q, "q")?, Some(number(g, "g")?));
    let h_s = h_s.map(|h_s| number(h_s, "h_s")).transpose()?;
    match h_s {
        Some(h_s) => key.and_then(|key| key.with_h_s(h_s)),
        None => key,
    }
    .map_err(FileError::Key)
}

fn push_line(file: &mut Vec<u8>, name: &str, value: &[u8]) {
    let mut hex = Zeroizing::new(vec![0; 2 * value.len()]);
    base16ct::lower::encode(value, &mut hex).expect("two digits a byte");
    file.extend([name.as_bytes(), b" ", &hex, b"\n"].into_iter().flatten());
}

fn number(line: &[u8], name: &str) -> Result<Integer, FileError> {
    Ok(Integer::from_digits(&bytes(line, name).ok_or(MISPLACED_LINE)?, Order::Msf))
}

fn bytes(line: &[u8], name: &str) -> Option<Zeroizing<Vec<u8>>> {
    let hex = value(line, name)?;
    let mut bytes = Zeroizing::new(vec![0; hex.len() / 2]);
    base16ct::lower::decode(hex, &mut bytes).ok()?;
    Some(bytes)
}

fn value<'a>(line: &'a [u8], name: &str) -> Option<&'a [u8]> {
    line.strip_prefix(name.as_bytes())?.strip_prefix(b" ")
}

/// The file of an 8,192-bit key is a third as long.
pub(crate) const MAX_LEN: usize = 32 << 10;
const MAGIC: &str = "paillierd-key";
const VERSION: u8 = 1;
const MISPLACED_LINE: FileError = FileError::Damaged("its lines are not p, q, g and h_s in hex");
