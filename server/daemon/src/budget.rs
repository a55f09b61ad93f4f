//! Bounds the open calls and the bytes that they hold in memory, for the server and for each caller.
//!
//! A request that finds no room waits unread, held back by HTTP/2 flow control. It is refused only
//! when too many wait already.

use std::num::NonZeroU16;
use std::sync::{Arc, Mutex};

use metrics::{Gauge, gauge};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::refusal::Refusal;

/// Requests up to this size have a sixteenth of a budget to themselves, so that they never queue
/// behind a huge one.
pub const SMALL: usize = 64 << 10;

/// The server's budget, or one caller's.
pub struct Budget {
    calls: Pool,
    small: Pool,
    large: Pool,
}

/// The two budgets that a call draws on.
#[derive(Clone, Copy)]
pub struct Budgets<'a> {
    pub caller: &'a Budget,
    pub server: &'a Budget,
}

/// Room in both budgets, given back when its last clone is dropped. The buffers that fill it each
/// hold one, since they can outlive their call.
#[derive(Clone)]
pub struct Room(Arc<Mutex<Option<Taken>>>);

struct Taken {
    bytes: usize,
    _permits: Permits,
    _buffered: Raised,
}

/// Holds a gauge up by some amount, until dropped.
pub struct Raised(Gauge, f64);

/// The caller's and the server's.
type Permits = [OwnedSemaphorePermit; 2];

struct Pool {
    capacity: usize,
    free: Arc<Semaphore>,
    seats: Semaphore,
}

impl Budget {
    pub fn new(calls: NonZeroU16, bytes: usize, waiting: u16) -> Self {
        let pool = |capacity| Pool {
            capacity,
            free: Arc::new(Semaphore::new(capacity)),
            seats: Semaphore::new(waiting.into()),
        };
        Self {
            calls: pool(calls.get().into()),
            small: pool(bytes / 16),
            large: pool(bytes - bytes / 16),
        }
    }

    fn pool(&self, bytes: usize) -> &Pool {
        if bytes <= SMALL.min(self.small.capacity) { &self.small } else { &self.large }
    }
}

impl Budgets<'_> {
    /// Counts as `weight` open calls until the result is dropped. Even a call that never
    /// announces a message costs memory.
    pub fn open_call(self, weight: usize) -> Result<impl Send + use<>, Refusal> {
        try_take_both(&self.caller.calls, &self.server.calls, weight)
    }

    /// Takes room for a request of `len` bytes, waiting in order of arrival if there is none.
    pub async fn reserve(self, len: usize) -> Result<Room, Refusal> {
        let bytes = footprint(len);
        let taken = match self.try_take(bytes) {
            Ok(taken) => taken,
            Err(_) => self.wait_for(bytes).await?,
        };
        Ok(Room(Arc::new(Mutex::new(Some(taken)))))
    }

    async fn wait_for(self, bytes: usize) -> Result<Taken, Refusal> {
        let (caller, server) = (self.caller.pool(bytes), self.server.pool(bytes));
        let _seats = (
            caller.seats.try_acquire().or(Err(Refusal::QuotaFull))?,
            server.seats.try_acquire().or(Err(Refusal::QueueFull))?,
        );
        let _waiting = Raised::new(gauge!("paillierd_waiting_requests"), 1);
        // In this order, a caller at its quota holds nothing that others need.
        Ok(Taken::new(bytes, [caller.take(bytes).await, server.take(bytes).await]))
    }

    /// Enlarges `room` if `len` bytes need it. This never waits: the request has
    /// been read by now, and would lie in memory uncounted.
    pub fn grow(self, room: &Room, len: usize) -> Result<(), Refusal> {
        let (bytes, mut taken) = (footprint(len), room.0.lock().expect("no panic under this lock"));
        if taken.as_ref().is_none_or(|taken| taken.bytes < bytes) {
            *taken = None;
            *taken = Some(self.try_take(bytes)?);
        }
        Ok(())
    }

    fn try_take(self, bytes: usize) -> Result<Taken, Refusal> {
        let permits = try_take_both(self.caller.pool(bytes), self.server.pool(bytes), bytes)?;
        Ok(Taken::new(bytes, permits))
    }
}

/// The memory that a request takes. The engine works on one chunk of it at a time, in limbs and
/// tables of about three times the chunk's size. Small requests have too little room to matter.
fn footprint(len: usize) -> usize {
    const CHUNK: usize = 4 << 20;
    len + 3 * len.saturating_sub(SMALL).min(CHUNK)
}

fn try_take_both(caller: &Pool, server: &Pool, amount: usize) -> Result<Permits, Refusal> {
    let caller = caller.try_take(amount).ok_or(Refusal::QuotaFull)?;
    Ok([caller, server.try_take(amount).ok_or(Refusal::QueueFull)?])
}

impl Taken {
    fn new(bytes: usize, permits: Permits) -> Self {
        let buffered = Raised::new(gauge!("paillierd_buffered_bytes"), bytes);
        Self { bytes, _permits: permits, _buffered: buffered }
    }
}

impl Pool {
    async fn take(&self, amount: usize) -> OwnedSemaphorePermit {
        let permit = self.free.clone().acquire_many_owned(self.charge(amount)).await;
        permit.expect("the semaphore is never closed")
    }

    fn try_take(&self, amount: usize) -> Option<OwnedSemaphorePermit> {
        self.free.clone().try_acquire_many_owned(self.charge(amount)).ok()
    }

    /// A request larger than the pool takes all of it, and so runs alone. Pools are under 4 GiB.
    fn charge(&self, amount: usize) -> u32 {
        amount.min(self.capacity) as u32
    }
}

impl Raised {
    pub fn new(gauge: Gauge, amount: usize) -> Self {
        gauge.increment(amount as f64);
        Self(gauge, amount as f64)
    }
}

impl Drop for Raised {
    fn drop(&mut self) {
        self.0.decrement(self.1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::bytes_holding;

    #[tokio::test]
    async fn room_lasts_as_long_as_any_slice_of_its_message_even_once_grown() {
        let [caller, server] = [(); 2].map(|()| Budget::new(NonZeroU16::MIN, 1 << 20, 0));
        let budgets = Budgets { caller: &caller, server: &server };
        let room = budgets.reserve(100).await.unwrap();
        let ciphertext = bytes_holding(vec![0; 100], room.clone()).slice(..10);
        budgets.grow(&room, 1 << 20).unwrap();
        drop(room);
        assert!(matches!(budgets.reserve(1 << 20).await, Err(Refusal::QuotaFull)));
        drop(ciphertext);
        budgets.reserve(1 << 20).await.unwrap();
    }
}
