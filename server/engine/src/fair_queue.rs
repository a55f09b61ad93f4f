//! A queue in which callers take turns.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    iter,
    sync::Arc,
};

use parking_lot::Mutex;

/// Gives each caller's items in order of rank, the lowest first, and one a turn. An item that
/// several callers wait for goes in the turn of whichever of them reaches it first.
pub(crate) struct FairQueue<Rank, T> {
    items: BTreeMap<Rank, (Callers, T)>,
    /// The callers that have ranks, the next first.
    order: VecDeque<Arc<str>>,
    /// Some of these may have gone in another's turn since.
    ranks: HashMap<Arc<str>, BTreeSet<Rank>>,
}

/// Who waits for one piece of work: the caller that asked for it, and those that have joined.
#[derive(Clone)]
pub struct Callers(Arc<Mutex<Vec<Arc<str>>>>);

/// A caller's turns go to the work that it has joined, until this is dropped.
pub struct Joined {
    callers: Callers,
    name: Arc<str>,
}

impl<Rank: Ord + Copy, T> FairQueue<Rank, T> {
    pub(crate) fn new() -> Self {
        Self { items: BTreeMap::new(), order: VecDeque::new(), ranks: HashMap::new() }
    }

    /// Needs a rank that no other item has.
    pub(crate) fn push(&mut self, callers: &Callers, rank: Rank, item: T) {
        callers.0.lock().iter().for_each(|caller| self.add_rank(caller, rank));
        self.items.insert(rank, (callers.clone(), item));
    }

    /// Gives a caller that has just joined the items that were pushed before it did.
    pub(crate) fn catch_up(&mut self, joined: &Joined) {
        let theirs =
            self.items.iter().filter(|(_, (own, _))| Arc::ptr_eq(&own.0, &joined.callers.0));
        for rank in theirs.map(|(&rank, _)| rank).collect::<Vec<_>>() {
            self.add_rank(&joined.name, rank);
        }
    }

    pub(crate) fn pop(&mut self) -> Option<(Rank, T)> {
        loop {
            let caller = self.order.pop_front()?;
            let ranks = self.ranks.get_mut(&caller)?;
            let is_due = |rank: &Rank| {
                self.items.get(rank).is_some_and(|(callers, _)| callers.0.lock().contains(&caller))
            };
            let due = iter::from_fn(|| ranks.pop_first()).find(is_due);
            if ranks.is_empty() {
                self.ranks.remove(&caller);
            } else {
                self.order.push_back(caller);
            }
            if let Some(rank) = due {
                return self.items.remove(&rank).map(|(_, item)| (rank, item));
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    fn add_rank(&mut self, caller: &Arc<str>, rank: Rank) {
        let ranks = self.ranks.entry(caller.clone()).or_default();
        if ranks.is_empty() {
            self.order.push_back(caller.clone());
        }
        ranks.insert(rank);
    }
}

impl Callers {
    /// The first caller stays for good, so that every item has a turn to go in.
    pub fn new(first: Arc<str>) -> Self {
        Self(Arc::new(Mutex::new(vec![first])))
    }

    pub(crate) fn join(&self, name: Arc<str>) -> Joined {
        self.0.lock().push(name.clone());
        Joined { callers: self.clone(), name }
    }
}

impl Drop for Joined {
    fn drop(&mut self) {
        let mut names = self.callers.0.lock();
        if let Some(index) = names.iter().rposition(|name| *name == self.name) {
            names.remove(index);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joined_work_goes_in_the_joiners_turns_until_it_leaves() {
        let [backlog, wanted, later] = ["a", "a", "b"].map(|name| Callers::new(name.into()));
        let mut queue = FairQueue::new();
        (0..4).for_each(|rank| queue.push(&backlog, rank, ()));
        queue.push(&wanted, 10, ());
        let joined = wanted.join("b".into());
        queue.catch_up(&joined);
        (11..13).for_each(|rank| queue.push(&wanted, rank, ()));
        queue.push(&later, 20, ());

        let mut next = || queue.pop().map(|(rank, ())| rank);
        assert_eq!([(); 4].map(|()| next().unwrap()), [0, 10, 1, 11]);
        drop(joined);
        assert_eq!(Vec::from_iter(iter::from_fn(next)), [2, 20, 3, 12]);
        assert!(queue.is_empty() && queue.ranks.is_empty());
    }
}
