//! Bounds the connections that have proved nothing yet.
//!
//! At the limit the oldest goes, so those that never finish cannot keep out one that soon will.

use std::collections::VecDeque;

use tokio::sync::oneshot;

pub struct PendingConnections {
    capacity: usize,
    /// The oldest first. Dropping a sender evicts its connection.
    connections: VecDeque<oneshot::Sender<()>>,
}

/// Counts as one of them until it is dropped.
pub struct Pending(oneshot::Receiver<()>);

impl PendingConnections {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, connections: VecDeque::new() }
    }

    pub fn add(&mut self) -> Pending {
        self.connections.retain(|connection| !connection.is_closed());
        if self.connections.len() == self.capacity {
            self.connections.pop_front();
        }
        let (connection, evicted) = oneshot::channel();
        self.connections.push_back(connection);
        Pending(evicted)
    }
}

impl Pending {
    /// Runs `work`, or gives `None` once a newer connection has evicted this one.
    pub async fn run<T>(self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            result = work => Some(result),
            _ = self.0 => None,
        }
    }
}
