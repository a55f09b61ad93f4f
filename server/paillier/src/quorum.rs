//! Who holds the shares of a split key, and which of them decrypt together.

use std::{fmt, str::FromStr};

use crate::KeyError;

/// T of N holders decrypt together, with 2 ≤ T ≤ N ≤ 7.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Split {
    threshold: u8,
    holders: u8,
}

impl Split {
    /// Checks the range.
    pub fn new(threshold: u8, holders: u8) -> Result<Self, KeyError> {
        let in_range = (2..=holders).contains(&threshold) && holders <= MOST_HOLDERS;
        in_range.then_some(Self { threshold, holders }).ok_or(KeyError::Split)
    }

    /// T.
    pub fn threshold(self) -> u8 {
        self.threshold
    }

    /// N.
    pub fn holders(self) -> u8 {
        self.holders
    }

    /// The holder with this number, counting from 1.
    pub fn holder(self, number: u8) -> Option<Holder> {
        (1..=self.holders).contains(&number).then_some(Holder { number, split: self })
    }

    /// Every set of T holders, in dictionary order. Share files and receipt keys rely on that.
    pub fn quorums(self) -> Vec<Quorum> {
        let sets = (0..1 << self.holders).map(Quorum);
        let mut quorums: Vec<_> =
            sets.filter(|set| set.0.count_ones() == u32::from(self.threshold)).collect();
        quorums.sort_by_key(|quorum| quorum.to_bytes());
        quorums
    }
}

impl FromStr for Split {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let numbers = text.split_once("-of-").and_then(|(t, n)| t.parse().ok().zip(n.parse().ok()));
        let (threshold, holders) = numbers.ok_or(KeyError::Split)?;
        Self::new(threshold, holders)
    }
}

impl fmt::Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-of-{}", self.threshold, self.holders)
    }
}

/// One of a split key's holders.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Holder {
    number: u8,
    split: Split,
}

impl Holder {
    /// Which one it is, counting from 1.
    pub fn number(self) -> u8 {
        self.number
    }

    /// How the key is split.
    pub fn split(self) -> Split {
        self.split
    }

    /// The quorums that have this holder, in dictionary order.
    pub fn quorums(self) -> Vec<Quorum> {
        let mut quorums = self.split.quorums();
        quorums.retain(|quorum| quorum.has(self.number));
        quorums
    }

    /// Reads the wire form of a quorum that has this holder: T numbers, one byte each, ascending.
    pub fn quorum(self, bytes: &[u8]) -> Option<Quorum> {
        self.quorums().into_iter().find(|quorum| quorum.to_bytes() == bytes)
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "holder {} of a {} key", self.number, self.split)
    }
}

/// Holders that decrypt together. Bit i − 1 stands for holder i.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Quorum(u8);

impl Quorum {
    /// The holders' numbers, ascending, which is the wire form.
    pub fn to_bytes(self) -> Vec<u8> {
        (1..=MOST_HOLDERS).filter(|&number| self.has(number)).collect()
    }

    fn has(self, number: u8) -> bool {
        self.0 >> (number - 1) & 1 == 1
    }
}

/// The holders' numbers as digits, such as `13`.
impl fmt::Display for Quorum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_bytes().iter().try_for_each(|number| write!(f, "{number}"))
    }
}

/// A holder keeps a share for each of its quorums, which here are at most 20.
const MOST_HOLDERS: u8 = 7;
