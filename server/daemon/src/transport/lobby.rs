//! A bounded pool for connections that have proved nothing yet.
//!
//! When it is full the oldest goes, so those that never finish cannot keep out one that soon will.

use std::collections::VecDeque;

use tokio::sync::oneshot;

pub struct Lobby {
    capacity: usize,
    /// The oldest first. Dropping a sender evicts its guest.
    guests: VecDeque<oneshot::Sender<()>>,
}

/// One connection's place, given up when dropped.
pub struct Stay(oneshot::Receiver<()>);

impl Lobby {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, guests: VecDeque::new() }
    }

    pub fn enter(&mut self) -> Stay {
        self.guests.retain(|guest| !guest.is_closed());
        if self.guests.len() == self.capacity {
            self.guests.pop_front();
        }
        let (guest, stay) = oneshot::channel();
        self.guests.push_back(guest);
        Stay(stay)
    }
}

impl Stay {
    /// Runs `work`, or gives `None` once the place has gone to a newcomer.
    pub async fn run<T>(self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            result = work => Some(result),
            _ = self.0 => None,
        }
    }
}
