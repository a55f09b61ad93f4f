//! A queue in which callers take turns.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
};

/// Gives each caller's items in order of rank, the lowest first, and one a turn.
pub(crate) struct FairQueue<Rank, T> {
    /// The callers that have items, the next first.
    order: VecDeque<Arc<str>>,
    items: HashMap<Arc<str>, BTreeMap<Rank, T>>,
}

impl<Rank: Ord, T> FairQueue<Rank, T> {
    pub(crate) fn new() -> Self {
        Self { order: VecDeque::new(), items: HashMap::new() }
    }

    /// Needs a rank that none of the caller's other items has.
    pub(crate) fn push(&mut self, caller: &Arc<str>, rank: Rank, item: T) {
        let items = self.items.entry(caller.clone()).or_default();
        if items.is_empty() {
            self.order.push_back(caller.clone());
        }
        items.insert(rank, item);
    }

    pub(crate) fn pop(&mut self) -> Option<(Rank, T)> {
        let caller = self.order.pop_front()?;
        let items = self.items.get_mut(&caller)?;
        let item = items.pop_first();
        if items.is_empty() {
            self.items.remove(&caller);
        } else {
            self.order.push_back(caller);
        }
        item
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}
