//! The results that are kept, and which of them go when there are too many.
//!
//! A caller is charged in full for each kept result that it has received, and the oldest result of
//! the caller with the largest charge goes. So one that floods the cache evicts only what it has
//! received itself, while among the nodes of one job it is simply the oldest that goes.
//!
//! A result that has been evicted comes back only into free space. Otherwise a node that reads a
//! sum larger than the cache would evict each piece just before it came to it.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics::gauge;

use super::entry::Entry;
use super::id::{Id, KeyId};

#[derive(Default)]
pub struct Store {
    results: HashMap<Id, Stored>,
    accounts: HashMap<Arc<str>, Account>,
    evicted: Evicted,
    arrivals: u64,
    bytes: usize,
    max_bytes: usize,
}

struct Stored {
    entry: Arc<Entry>,
    arrival: u64,
    expiry: Instant,
    receivers: Vec<Arc<str>>,
}

/// The kept results that one caller has received.
#[derive(Default)]
struct Account {
    by_arrival: BTreeMap<u64, Id>,
    bytes: usize,
}

/// The results that were evicted within the last [`LIFETIME`].
#[derive(Default)]
struct Evicted {
    ids: HashSet<Id>,
    /// When to forget each, the soonest first.
    expiries: VecDeque<(Instant, Id)>,
}

impl Store {
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, ..Self::default() }
    }

    pub fn get(&self, id: Id) -> Option<Arc<Entry>> {
        self.results.get(&id).map(|stored| stored.entry.clone())
    }

    pub fn put(&mut self, id: Id, entry: Arc<Entry>, caller: &Arc<str>, now: Instant) {
        let taken = if self.evicted.ids.contains(&id) { self.bytes } else { 0 };
        if taken + entry.size() + RECEIVER_BYTES <= self.max_bytes
            && !self.results.contains_key(&id)
        {
            self.arrivals += 1;
            self.bytes += entry.size();
            let (arrival, expiry) = (self.arrivals, now + LIFETIME);
            self.results.insert(id, Stored { entry, arrival, expiry, receivers: Vec::new() });
        }
        self.charge(id, caller, now);
    }

    /// Notes that `caller` has received a result, if it is kept.
    pub fn charge(&mut self, id: Id, caller: &Arc<str>, now: Instant) {
        let Some(stored) = self.results.get_mut(&id) else { return };
        let account = self.accounts.entry(caller.clone()).or_default();
        if account.by_arrival.insert(stored.arrival, id).is_none() {
            account.bytes += stored.entry.size();
            stored.receivers.push(caller.clone());
            self.bytes += RECEIVER_BYTES;
        }
        while self.bytes > self.max_bytes
            && let Some(largest) = self.accounts.values().max_by_key(|account| account.bytes)
            && let Some((_, &oldest)) = largest.by_arrival.first_key_value()
        {
            self.remove(oldest);
            self.evicted.add(oldest, now);
        }
        gauge!(BYTES).set(self.bytes as f64);
    }

    /// Drops the results that are too old, or whose key is not among `keys`.
    pub fn sweep(&mut self, now: Instant, keys: impl Iterator<Item = KeyId>) {
        self.evicted.forget(now);
        if !self.results.is_empty() {
            let keys: HashSet<_> = keys.collect();
            let stale = self
                .results
                .iter()
                .filter(|(id, stored)| stored.expiry <= now || !keys.contains(&id.key));
            for id in stale.map(|(&id, _)| id).collect::<Vec<_>>() {
                self.remove(id);
            }
            gauge!(BYTES).set(self.bytes as f64);
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.max_bytes);
        gauge!(BYTES).set(0);
    }

    fn remove(&mut self, id: Id) {
        let Some(Stored { entry, arrival, receivers, .. }) = self.results.remove(&id) else {
            return;
        };
        self.bytes -= entry.size() + receivers.len() * RECEIVER_BYTES;
        for caller in receivers {
            let account = self.accounts.get_mut(&caller).expect("a receiver has an account");
            account.by_arrival.remove(&arrival);
            account.bytes -= entry.size();
            if account.by_arrival.is_empty() {
                self.accounts.remove(&caller);
            }
        }
    }
}

impl Evicted {
    fn add(&mut self, id: Id, now: Instant) {
        if self.ids.insert(id) {
            self.expiries.push_back((now + LIFETIME, id));
        }
        self.forget(now);
    }

    fn forget(&mut self, now: Instant) {
        while let Some(&(expiry, id)) = self.expiries.front()
            && (expiry <= now || self.expiries.len() > MAX_EVICTED)
        {
            self.expiries.pop_front();
            self.ids.remove(&id);
        }
    }
}

pub const BYTES: &str = "paillierd_shared_bytes";

const LIFETIME: Duration = Duration::from_secs(60);

/// What it takes to note that one caller has received one result.
const RECEIVER_BYTES: usize = 160;

/// The pieces of a gigabyte of plaintexts, in a few megabytes outside the budget.
const MAX_EVICTED: usize = 16_000;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::entry::BOOKKEEPING;
    use crate::cache::reply::Reply;

    fn id(key: u8, batch: u8) -> Id {
        Id { key: KeyId([key; 32]), batch: [batch; 32] }
    }

    fn entry(id: Id, len: usize) -> Arc<Entry> {
        Entry::seal(id, Reply { frame: vec![7; len], backends: Vec::new() }).into()
    }

    #[test]
    fn results_go_for_space_for_age_and_with_their_key() {
        const EACH: usize = 100 + BOOKKEEPING + RECEIVER_BYTES;
        let (mut store, start) = (Store::new(3 * EACH), Instant::now());
        let after = |seconds| start + Duration::from_secs(seconds);
        let ids = [id(1, 0), id(1, 1), id(2, 2), id(1, 3), id(1, 4)];
        for (i, len) in [100, 100, 100, 100, 10_000].into_iter().enumerate() {
            store.put(ids[i], entry(ids[i], len), &"a".into(), after(i as u64));
        }
        let mut left = |seconds, keys: &[u8]| {
            store.sweep(after(seconds), keys.iter().map(|&key| KeyId([key; 32])));
            let left: Vec<_> = (0..5).filter(|&i| store.get(ids[i]).is_some()).collect();
            assert_eq!(store.bytes, left.len() * EACH);
            left
        };
        assert_eq!(left(60, &[1, 2]), [1, 2, 3]);
        assert_eq!(left(60, &[1]), [1, 3]);
        assert_eq!(left(61, &[1]), [3]);
        assert_eq!(left(63, &[1]), [0; 0]);
        assert!(store.accounts.is_empty() && store.evicted.ids.is_empty());
    }

    #[test]
    fn earlier_rounds_make_way_whichever_node_comes_first() {
        let (mut store, now) = (Store::new(25 * 100_000), Instant::now());
        for round in 0..8 {
            for (turn, node) in
                (round..round + 4).map(|node| Arc::from((node % 4).to_string())).enumerate()
            {
                for id in (0..20).map(|piece| id(round, piece)) {
                    assert_eq!(store.get(id).is_some(), turn > 0, "round {round}");
                    store.put(id, entry(id, 100_000), &node, now);
                }
            }
        }
    }
}
