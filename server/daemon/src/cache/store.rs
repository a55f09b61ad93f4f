//! The results that are kept: what they go by, their checksums, and when they go.
//!
//! Dropping one wipes it, as the allocator wipes everything.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use metrics::gauge;
use paillierd_paillier::PublicKey;
use rug::integer::Order;
use sha2::{Digest, Sha256};

use crate::cache::reply::Reply;

pub struct Store {
    results: HashMap<Id, Arc<Entry>>,
    /// When each came, the oldest first.
    arrivals: VecDeque<(Instant, Id)>,
    bytes: usize,
    max_bytes: usize,
}

/// All that decides a reply. The key's name and the hint do not.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id {
    key: KeyId,
    ciphertexts: [u8; 32],
}

/// Unlike a fingerprint, it covers g.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyId([u8; 32]);

pub struct Entry {
    reply: Reply,
    checksum: [u8; 32],
}

impl Store {
    pub fn new(max_bytes: usize) -> Self {
        Self { results: HashMap::new(), arrivals: VecDeque::new(), bytes: 0, max_bytes }
    }

    pub fn get(&self, id: Id) -> Option<Arc<Entry>> {
        self.results.get(&id).cloned()
    }

    /// The oldest make way, unless it would not fit even then.
    pub fn put(&mut self, id: Id, entry: Arc<Entry>, now: Instant) {
        if entry.size() > self.max_bytes || self.results.contains_key(&id) {
            return;
        }
        self.bytes += entry.size();
        self.results.insert(id, entry);
        self.arrivals.push_back((now, id));
        while self.bytes > self.max_bytes
            && let Some((_, oldest)) = self.arrivals.pop_front()
        {
            self.bytes -= self.results.remove(&oldest).map_or(0, |entry| entry.size());
        }
        gauge!(BYTES).set(self.bytes as f64);
    }

    pub fn sweep(&mut self, now: Instant, keys: impl Iterator<Item = KeyId>) {
        if !self.arrivals.is_empty() {
            let keys: HashSet<_> = keys.collect();
            self.retain(|came, id| now < came + LIFETIME && keys.contains(&id.key));
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.max_bytes);
        gauge!(BYTES).set(0);
    }

    fn retain(&mut self, stays: impl Fn(Instant, Id) -> bool) {
        self.arrivals.retain(|&(came, id)| {
            let stays = stays(came, id);
            if !stays {
                self.bytes -= self.results.remove(&id).map_or(0, |entry| entry.size());
            }
            stays
        });
        gauge!(BYTES).set(self.bytes as f64);
    }
}

impl Id {
    pub fn of(key: &PublicKey, ciphertexts: &[Bytes]) -> Self {
        // Leading zeros are optional, and nodes may differ in them.
        let numbers = ciphertexts.iter().map(|c| &c[c.iter().take_while(|&&b| b == 0).count()..]);
        Self { key: KeyId::of(key), ciphertexts: digest(numbers) }
    }
}

impl KeyId {
    pub fn of(key: &PublicKey) -> Self {
        Self(digest([key.n(), key.g()].map(|number| number.to_digits::<u8>(Order::Msf))))
    }
}

impl Entry {
    pub fn seal(id: Id, reply: Reply) -> Self {
        Self { checksum: checksum(id, &reply), reply }
    }

    /// It is the copy that is checked, and against the `id` that the caller worked out. So a
    /// result that was found in the wrong place fails too.
    pub fn copy_if_intact(&self, id: Id) -> Option<Reply> {
        Some(self.reply.clone()).filter(|copy| checksum(id, copy) == self.checksum)
    }

    fn size(&self) -> usize {
        self.reply.frame.len() + BOOKKEEPING
    }
}

fn checksum(id: Id, reply: &Reply) -> [u8; 32] {
    digest([&id.key.0[..], &id.ciphertexts, &reply.frame])
}

/// Each part goes with its length, so that no two lists read alike.
fn digest(parts: impl IntoIterator<Item: AsRef<[u8]>>) -> [u8; 32] {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.as_ref().len() as u64).to_be_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}

pub const BYTES: &str = "paillierd_shared_bytes";

const LIFETIME: Duration = Duration::from_secs(60);

/// A result's entries in the map and the queue, with their slack, and its small allocations.
const BOOKKEEPING: usize = 640;

#[cfg(test)]
mod tests {
    use super::*;

    fn id(key: u8, batch: u8) -> Id {
        Id { key: KeyId([key; 32]), ciphertexts: [batch; 32] }
    }

    fn entry(id: Id, len: usize) -> Entry {
        Entry::seal(id, Reply { frame: vec![7; len], backends: Vec::new() })
    }

    #[test]
    fn no_flipped_bit_and_no_other_batchs_result_is_released() {
        let mut result = entry(id(1, 1), 40);
        for bit in 0..8 * 40 {
            for is_intact in [false, true] {
                result.reply.frame[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(result.copy_if_intact(id(1, 1)).is_some(), is_intact);
            }
        }
        assert!(result.copy_if_intact(id(1, 2)).is_none());
        assert!(result.copy_if_intact(id(2, 1)).is_none());
    }

    #[test]
    fn results_go_for_room_for_age_and_with_their_key() {
        let (mut store, start) = (Store::new(3 * (100 + BOOKKEEPING)), Instant::now());
        let after = |seconds| start + Duration::from_secs(seconds);
        let ids = [id(1, 0), id(1, 1), id(2, 2), id(1, 3), id(1, 4)];
        for (i, len) in [100, 100, 100, 100, 10_000].into_iter().enumerate() {
            store.put(ids[i], entry(ids[i], len).into(), after(i as u64));
        }
        let mut left = |seconds, keys: &[u8]| {
            store.sweep(after(seconds), keys.iter().map(|&key| KeyId([key; 32])));
            let left: Vec<_> = (0..5).filter(|&i| store.get(ids[i]).is_some()).collect();
            assert_eq!(store.bytes, left.len() * (100 + BOOKKEEPING));
            left
        };
        assert_eq!(left(60, &[1, 2]), [1, 2, 3]);
        assert_eq!(left(60, &[1]), [1, 3]);
        assert_eq!(left(61, &[1]), [3]);
    }
}
