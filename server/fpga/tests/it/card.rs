//! Stand-ins for a card's XDMA nodes, with a model of a 1024-bit core behind them.

use std::{
    collections::VecDeque,
    fs,
    io::{self, Read, Write},
    os::unix::fs::FileExt,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

use paillierd_fpga::{Node, Nodes, Version};
use rug::{Integer, integer::Order};

#[derive(Clone)]
pub struct Card(Arc<(Mutex<State>, Condvar)>, Version);

#[derive(Default)]
pub struct State {
    /// A register that reads wrongly, and what it reads.
    pub odd_register: Option<(u64, u32)>,
    /// The node that is to misbehave, after how many more good transfers, and how.
    pub mishap: Option<(Node, usize, Mishap)>,
    /// How many times to refuse to open a stream.
    pub busy_opens: usize,
    /// Reads wait for ever, as they can with `c2h_timeout=0`.
    pub hung: bool,
    /// Every plaintext has a bit flipped.
    pub miscalculates: bool,
    pub delay: Duration,

    pub key: Vec<u8>,
    pub register_writes: usize,
    pub loads: usize,
    pub decryptions: usize,
    /// How many of the decryptions asked for a short pass.
    pub short_passes: usize,

    c2h_is_open: bool,
    requests: Vec<u8>,
    /// Each ends in TLAST, unless a wipe cut it off.
    results: VecDeque<Vec<u8>>,
}

#[derive(Clone, Copy, Debug)]
pub enum Mishap {
    /// The transfer moves so many bytes, and then fails with this errno.
    Fails(usize, i32),
    /// It moves the first number of bytes, and reports the second.
    Short(usize, usize),
    /// A result comes twice.
    Repeats,
}

pub struct File(Card, Node);

impl Card {
    pub fn new(version: Version) -> Self {
        Self(Arc::default(), version)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        // A test that fails with the lock held must not also make the driver panic as it stops.
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state());
        self.0.1.notify_all();
    }

    fn key_len(&self) -> usize {
        2 * branch_len(self.1) + 128
    }
}

impl Nodes for Card {
    type File = File;

    fn open(&self, node: Node) -> io::Result<File> {
        let mut state = self.state();
        if state.busy_opens > 0 || node == Node::C2h && state.c2h_is_open {
            state.busy_opens = state.busy_opens.saturating_sub(1);
            return Err(io::Error::from_raw_os_error(libc::EBUSY));
        }
        state.c2h_is_open |= node == Node::C2h;
        Ok(File(self.clone(), node))
    }
}

impl Drop for File {
    fn drop(&mut self) {
        self.0.change(|state| state.c2h_is_open &= self.1 != Node::C2h);
    }
}

impl FileExt for File {
    fn read_at(&self, word: &mut [u8], offset: u64) -> io::Result<usize> {
        assert_eq!(self.1, Node::User);
        let mut state = self.0.state();
        let (_, outcome) = state.fate(Node::User, word.len());
        let value = match (offset, state.odd_register) {
            (_, Some((odd, value))) if odd == offset => value,
            (0x00, _) => u32::from_le_bytes(*b"MESA"),
            (0x04, _) => self.0.1 as u32,
            (0x08, _) => 1024,
            (0x0c, _) => 6,
            (0x10, _) => (state.key.len() == self.0.key_len()).into(),
            _ => panic!("register {offset} cannot be read"),
        };
        word.copy_from_slice(&value.to_le_bytes());
        outcome
    }

    fn write_at(&self, word: &[u8], offset: u64) -> io::Result<usize> {
        assert_eq!((self.1, word.len()), (Node::User, 4));
        let mut state = self.0.state();
        state.register_writes += 1;
        match offset {
            0x14 => state.wipe(),
            0x18 if state.key.len() < self.0.key_len() => {
                state.key.extend(word);
                state.loads += usize::from(state.key.len() == self.0.key_len());
            }
            _ => panic!("register {offset} cannot be written"),
        }
        state.fate(Node::User, word.len()).1
    }
}

impl Write for File {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        assert_eq!(self.1, Node::H2c);
        assert_fit_for_dma(bytes);
        let mut state = self.0.state();
        let (moved, outcome) = state.fate(Node::H2c, bytes.len());
        if state.key.len() == self.0.key_len() {
            state.requests.extend(&bytes[..moved]);
        }
        while state.requests.len() >= REQUEST_LEN {
            state.decrypt(self.0.1);
        }
        self.0.0.1.notify_all();
        outcome
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        assert_eq!(self.1, Node::C2h);
        assert_fit_for_dma(buffer);
        let delay = self.0.state().delay;
        thread::sleep(delay);
        let changed = &self.0.0.1;
        let state = changed.wait_while(self.0.state(), |state| state.hung).unwrap();
        let waited = changed.wait_timeout_while(state, C2H_TIMEOUT, |s| s.results.is_empty());
        let (mut state, _) = waited.unwrap();

        let mut result =
            state.results.pop_front().ok_or(io::Error::from_raw_os_error(libc::ETIMEDOUT))?;
        if let Some((Node::C2h, 0, Mishap::Repeats)) = state.mishap {
            state.results.push_front(result.clone());
        }
        let (moved, outcome) = state.fate(Node::C2h, result.len().min(buffer.len()));
        buffer[..moved].copy_from_slice(result.drain(..moved).as_slice());
        if !result.is_empty() {
            state.results.push_front(result);
        }
        outcome
    }
}

impl State {
    /// How many of a transfer's `len` bytes move, and what its caller hears.
    fn fate(&mut self, node: Node, len: usize) -> (usize, io::Result<usize>) {
        match self.mishap.take_if(|(victim, after, _)| (*victim, *after) == (node, 0)) {
            Some((.., Mishap::Fails(moved, errno))) => {
                (moved.min(len), Err(io::Error::from_raw_os_error(errno)))
            }
            Some((.., Mishap::Short(moved, count))) => (moved.min(len), Ok(count.min(len))),
            _ => {
                if let Some((_, after, _)) = self.mishap.as_mut().filter(|m| m.0 == node) {
                    *after -= 1;
                }
                (len, Ok(len))
            }
        }
    }

    /// A result and a half are already in the DMA engine, which a wipe does not reach.
    fn wipe(&mut self) {
        self.key.clear();
        self.requests.clear();
        self.results.truncate(2);
        self.results.iter_mut().skip(1).for_each(|result| result.truncate(96));
    }

    fn decrypt(&mut self, version: Version) {
        let request: Vec<_> = self.requests.drain(..REQUEST_LEN).collect();
        let (branches, n) = self.key.split_at(2 * branch_len(version));
        let (c, n, short) = (number(&request[32..][..256]), number(n), request[8] & 1 == 1);
        let parts = branches.chunks(branch_len(version)).map(|branch| {
            let p = number(&branch[..64]);
            let (exponent, t, t_shift) = pass(branch, version, short);
            let power = c.clone().pow_mod(&exponent, &p.clone().square()).unwrap();
            let (quotient, remainder) = power.div_rem(p);
            let unshift = (Integer::from(1) << t_shift).invert(&n).unwrap();
            (remainder == 1).then(|| quotient * t * unshift)
        });

        let mut frame = [&request[..8], b"MESA", &[0; 20]].concat();
        let mut plaintext = [0; 128];
        match parts.sum::<Option<Integer>>() {
            Some(sum) => (sum % &n).write_digits(&mut plaintext, Order::Lsf),
            None if short && version == Version::ShortPasses => plaintext.fill(0xff),
            None => frame[12] = 1,
        }
        let mut result = [&frame[..], &plaintext, &frame].concat();
        result[40] ^= u8::from(self.miscalculates);
        self.results.push_back(result);
        self.decryptions += 1;
        self.short_passes += usize::from(short);
    }
}

/// A pass's exponent, its t, and the power of two in that, as docs/fpga.md lays them out.
fn pass(branch: &[u8], version: Version, short: bool) -> (Integer, Integer, u32) {
    let field = |start: usize, len: usize| number(&branch[start..][..len]);
    let exponent = |top: u32, count: u32, windows: Integer| {
        let window = |index: u32| (windows.clone() >> (4 * index)).keep_bits(4);
        (0..count).rev().fold(Integer::from(top), |e, index| e * 16 + window(index) + 1)
    };
    match (version, short) {
        (Version::OneDigit, _) => (field(0, 64) - 1, field(576, 128), 529),
        (Version::TwoDigits, _) => (exponent(16, 128, field(64, 64)), field(328, 128), 548),
        (Version::ShortPasses, false) => (exponent(1, 128, field(64, 64)), field(328, 128), 548),
        (Version::ShortPasses, true) => {
            (exponent(1, field(904, 4).to_u32().unwrap(), field(584, 64)), field(648, 128), 548)
        }
    }
}

fn branch_len(version: Version) -> usize {
    match version {
        Version::OneDigit => 704,
        Version::TwoDigits => 584,
        Version::ShortPasses => 908,
    }
}

fn number(bytes: &[u8]) -> Integer {
    Integer::from_digits(bytes, Order::Lsf)
}

fn assert_fit_for_dma(buffer: &[u8]) {
    assert_eq!((buffer.as_ptr().addr() % 4096, buffer.len() % 64), (0, 0));
    assert!(buffer.len() <= 4096);
    let status = fs::read_to_string("/proc/thread-self/status").unwrap();
    assert!(!status.contains("SigBlk:\t0000000000000000"), "a signal could abort this transfer");
}

const REQUEST_LEN: usize = 320;
const C2H_TIMEOUT: Duration = Duration::from_secs(2);
