//! What every version has: a version line, one `name value` line a field, and a SHA-256 of those.
//!
//! Hex is converted in constant time, and every buffer that holds a secret is wiped.

use std::collections::VecDeque;
use std::str::FromStr;

use rug::Integer;
use rug::integer::Order;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::error::FileError;

pub(super) struct Writer(Zeroizing<Vec<u8>>);

impl Writer {
    pub fn new(version: u8) -> Self {
        // The buffer never grows, since growing would leave a copy that is not wiped.
        let mut file = Self(Zeroizing::new(Vec::with_capacity(MAX_LEN)));
        file.decimal(MAGIC, version);
        file
    }

    pub fn hex(&mut self, name: &str, number: &Integer) {
        self.bytes(name, &Zeroizing::new(number.to_digits(Order::Msf)));
    }

    pub fn decimal(&mut self, name: &str, number: impl Into<u32>) {
        self.0.extend(format!("{name} {}\n", number.into()).bytes());
    }

    pub fn finish(mut self) -> Zeroizing<Vec<u8>> {
        self.bytes("sha256", &Sha256::digest(&*self.0));
        self.0
    }

    fn bytes(&mut self, name: &str, value: &[u8]) {
        let mut hex = Zeroizing::new(vec![0; 2 * value.len()]);
        base16ct::lower::encode(value, &mut hex).expect("two digits a byte");
        self.0.extend([name.as_bytes(), b" ", &hex, b"\n"].into_iter().flatten());
    }
}

/// The fields that are still to be read, of a file whose checksum holds.
pub(super) struct Reader<'a>(VecDeque<&'a [u8]>);

impl<'a> Reader<'a> {
    /// Also gives the version, which is at most `latest`.
    pub fn open(file: &'a [u8], latest: u8) -> Result<(u8, Self), FileError> {
        // Editors and templating tools change the space around lines, so it does not count.
        let file = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file);
        let lines = file.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
        let mut lines: VecDeque<_> = lines.filter(|line| !line.is_empty()).collect();

        let header = lines.front().ok_or(FileError::Damaged("it is empty"))?;
        let version = decimal(value(header, MAGIC).ok_or(FileError::Foreign)?);
        let version = version.ok_or(FileError::Damaged("its version is unreadable"))?;
        if !(1..=latest).contains(&version) {
            return Err(FileError::Version(version));
        }

        let stated = lines.pop_back().and_then(|last| bytes(value(last, "sha256")?));
        let stated = stated.filter(|stated| stated.len() == Sha256::output_size());
        let stated = stated.ok_or(FileError::Damaged("it does not end in a whole checksum"))?;
        let hash = lines.iter().fold(Sha256::new(), |h, l| h.chain_update(l).chain_update("\n"));
        if hash.finalize()[..] != stated[..] {
            return Err(FileError::Damaged("its checksum does not match"));
        }
        lines.pop_front();
        Ok((version, Self(lines)))
    }

    pub fn is_at(&self, name: &str) -> bool {
        self.0.front().is_some_and(|line| value(line, name).is_some())
    }

    pub fn hex(&mut self, name: &str) -> Result<Integer, FileError> {
        Ok(Integer::from_digits(&bytes(self.take(name)?).ok_or(MISPLACED_LINE)?, Order::Msf))
    }

    pub fn decimal<T: FromStr>(&mut self, name: &str) -> Result<T, FileError> {
        decimal(self.take(name)?).ok_or(MISPLACED_LINE)
    }

    pub fn optional_decimal(&mut self, name: &str) -> Result<Option<u32>, FileError> {
        self.is_at(name).then(|| self.decimal(name)).transpose()
    }

    /// A line that is left over could be a restriction, so it is never ignored.
    pub fn finish(self) -> Result<(), FileError> {
        self.0.is_empty().then_some(()).ok_or(MISPLACED_LINE)
    }

    fn take(&mut self, name: &str) -> Result<&'a [u8], FileError> {
        self.0.pop_front().and_then(|line| value(line, name)).ok_or(MISPLACED_LINE)
    }
}

fn value<'a>(line: &'a [u8], name: &str) -> Option<&'a [u8]> {
    line.strip_prefix(name.as_bytes())?.strip_prefix(b" ")
}

fn bytes(hex: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(vec![0; hex.len() / 2]);
    base16ct::lower::decode(hex, &mut bytes).ok()?;
    Some(bytes)
}

fn decimal<T: FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok()?.parse().ok()
}

/// A holder's twenty shares of an 8,192-bit key take three quarters of this.
pub(crate) const MAX_LEN: usize = 64 << 10;
const MAGIC: &str = "paillierd-key";
const MISPLACED_LINE: FileError = FileError::Damaged("its lines are not those of its version");
