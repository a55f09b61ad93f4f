//! One core: its identity, its key, and the records that go in and come out.

use std::{io, ops::Range};

use zeroize::{Zeroize, Zeroizing};

use crate::{Image, Register, Transport, transport::BEAT};

/// A MESA core. It is wiped when opened and when dropped, and must be wiped after any error.
pub struct Device<T: Transport> {
    transport: T,
    build: Build,
    /// The tags of the results to come. They start at random and never repeat, so that no remnant
    /// of an earlier key or process can pass for an answer.
    owed: Range<u64>,
    /// Received and not yet used.
    unread: Zeroizing<Vec<u8>>,
}

/// The parameters that a core was built with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Build {
    /// The most bits in n. Each prime may have half as many.
    pub width: usize,
    /// ME units in each of the two branches.
    pub stages: usize,
    /// Its interface, which tells the kind of ME unit.
    pub version: Version,
}

/// The interfaces that a core can have. Each has its own layout of the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// The ME units hold a number whole, modulo a multiple of p², as in the paper.
    OneDigit = 1,
    /// They hold it as two digits, in a base that is a multiple of p. Only older bitstreams have
    /// this version.
    TwoDigits = 2,
    /// Two digits, and each request chooses its [`Pass`].
    ShortPasses = 3,
}

/// Which exponent a ciphertext is raised to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    /// A multiple of p − 1, which removes every mask.
    Full = 0,
    /// A multiple of a fast key's short exponent, which removes the powers of h_s. For any other
    /// mask the answer is all ones, which is no residue. A key or a core that has no short exponent
    /// takes the full one.
    Short = 1,
}

/// What the core made of one ciphertext. Nothing has checked it yet.
pub struct Answer {
    /// Big-endian, and as wide as the build.
    pub plaintext: Zeroizing<Vec<u8>>,
    /// A full pass found that the ciphertext shares a factor with n, and the plaintext is zero.
    pub refused: bool,
}

impl<T: Transport> Device<T> {
    /// Makes sure that the transport leads to a core that this driver knows, before any write.
    pub fn open(mut transport: T) -> io::Result<Self> {
        let magic = transport.read(Register::Magic)?;
        if magic.to_le_bytes() != MAGIC {
            return Err(invalid(format!("it is not a MESA core: register 0 reads {magic:#010x}")));
        }
        let version = match transport.read(Register::Version)? {
            1 => Version::OneDigit,
            2 => Version::TwoDigits,
            3 => Version::ShortPasses,
            version => return Err(invalid(format!("the core has version {version}, not 1 to 3"))),
        };
        let width = transport.read(Register::Width)? as usize;
        let stages = transport.read(Register::Stages)? as usize;
        if !matches!((width, stages), (1024 | 2048 | 4096, 1..=64)) {
            return Err(invalid(format!("no core is built with {width} bits and {stages} stages")));
        }

        let build = Build { width, stages, version };
        let first = getrandom::u64().map_err(|error| io::Error::other(error.to_string()))? / 2;
        // With room for two records it never grows, which would leave a copy unwiped.
        let unread = Zeroizing::new(Vec::with_capacity(2 * build.result_len()));
        let mut device = Self { transport, build, owed: first..first, unread };
        device.wipe()?;
        Ok(device)
    }

    /// What the core says of itself.
    pub fn build(&self) -> Build {
        self.build
    }

    /// The transport underneath.
    pub fn transport(&mut self) -> &mut T {
        &mut self.transport
    }

    /// Erases the key, and gives up every result that is owed.
    pub fn wipe(&mut self) -> io::Result<()> {
        self.owed.start = self.owed.end;
        self.unread.zeroize();
        self.transport.write(Register::Wipe, 1)?;
        // The read also waits for the write, which PCIe only posts.
        if self.transport.read(Register::KeyLoaded)? != 0 {
            return Err(invalid("the core did not wipe its key"));
        }
        self.transport.drain()
    }

    /// Wipes the core, and gives it a key that was made for its build.
    pub fn load(&mut self, key: &Image) -> io::Result<()> {
        self.wipe()?;
        for &word in key.words() {
            self.transport.write(Register::Key, word)?;
        }
        match self.transport.read(Register::KeyLoaded)? {
            1 => Ok(()),
            _ => Err(invalid("the core did not take the key")),
        }
    }

    /// Queues a big-endian ciphertext, which must have at most twice the build's width.
    pub fn submit(&mut self, ciphertext: &[u8], pass: Pass) {
        let mut record = vec![0; self.build.request_len()];
        record[..8].copy_from_slice(&self.owed.end.to_le_bytes());
        record[8] = pass as u8;
        let number = &mut record[BEAT..][..self.build.width / 4][..ciphertext.len()];
        number.copy_from_slice(ciphertext);
        number.reverse();
        self.owed.end += 1;
        self.transport.send(record);
    }

    /// Waits for the oldest result that is owed.
    pub fn collect(&mut self) -> io::Result<Answer> {
        let tag = self.owed.next().ok_or_else(|| invalid("no result is owed"))?;
        let header = [&tag.to_le_bytes()[..], &MAGIC].concat();
        let len = self.build.result_len();

        // The DMA engine can still hold results from before a wipe, whole or in part.
        let mut skipped = 0;
        while !self.peek(BEAT)?.starts_with(&header) {
            self.unread.drain(..BEAT);
            skipped += BEAT;
            if skipped > MOST_STALE_BYTES {
                return Err(invalid("the core sends what was not asked for"));
            }
        }

        // The trailer repeats the header, and is out of place if any bytes between them were lost.
        let record = self.peek(len)?;
        if record[..BEAT] != record[len - BEAT..] {
            return Err(invalid("a result record is damaged"));
        }
        let plaintext = record[BEAT..len - BEAT].iter().rev().copied().collect();
        let answer =
            Answer { plaintext: Zeroizing::new(plaintext), refused: record[header.len()] != 0 };
        self.unread.drain(..len);
        Ok(answer)
    }

    fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        while self.unread.len() < len {
            self.unread.extend_from_slice(&self.transport.receive(self.build.result_len())?);
        }
        Ok(&self.unread[..len])
    }
}

impl<T: Transport> Drop for Device<T> {
    fn drop(&mut self) {
        if let Err(error) = self.wipe() {
            tracing::warn!(backend = T::NAME, %error, "the core may still hold a key");
        }
    }
}

impl Build {
    /// The most records in the core: one in each ME stage, and a request, a base, a quotient and a
    /// result.
    pub fn capacity(self) -> usize {
        self.stages + 4
    }

    /// How many digits the ME units make of a number.
    pub fn digits(self) -> u8 {
        if self.version == Version::OneDigit { 1 } else { 2 }
    }

    fn request_len(self) -> usize {
        self.width / 4 + 2 * BEAT
    }

    fn result_len(self) -> usize {
        self.width / 8 + 2 * BEAT
    }
}

fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

const MAGIC: [u8; 4] = *b"MESA";

/// More than the results of any build's full pipeline.
const MOST_STALE_BYTES: usize = 1 << 16;
