//! Bounds the open calls and the bytes that they hold in memory, for the server and for each caller.
//!
//! A request takes room as its bytes arrive, and room to work in once they all have. So a slow or
//! frozen sender holds no more than it has sent. A request that finds no room waits, held back by
//! HTTP/2 flow control, and is refused only when too many wait already.

use std::sync::{Arc, Mutex};

use metrics::{Gauge, gauge};

pub use self::pool::Claim;
use self::pool::{Gauges, Limit, Pool};
use crate::rpc::refusal::Refusal;
use crate::settings::Limits;

mod pool;

/// Requests up to this size have a sixteenth of a budget to themselves, so that they never queue
/// behind a huge one.
pub const SMALL: usize = 64 << 10;

/// What even an empty call costs: its task, its headers, and a reply of a few numbers.
pub const MIN_ROOM: usize = 4 << 10;

#[derive(Clone)]
pub struct Budget {
    calls: Pool,
    small: Pool,
    large: Pool,
    largest_small: usize,
}

/// A whole claim, given back when its last clone is dropped. The buffers that fill it each hold
/// one, since they can outlive their call.
#[derive(Clone)]
pub struct Room(Arc<Mutex<Option<Claim>>>);

impl Budget {
    pub fn new(limits: &Limits) -> Self {
        let server = Limit { amount: limits.max_buffered_bytes, seats: limits.max_waiting.into() };
        let caller = Limit {
            amount: limits.max_buffered_bytes_per_caller,
            seats: limits.max_waiting_per_caller.into(),
        };
        let bytes = |part: fn(usize) -> usize| {
            let [server, caller] =
                [server, caller].map(|limit| Limit { amount: part(limit.amount), ..limit });
            let held = gauge!("paillierd_buffered_bytes");
            Pool::new(
                server,
                caller,
                Gauges { held, waiting: gauge!("paillierd_waiting_requests") },
            )
        };
        let [calls, calls_per_caller] = [limits.max_calls, limits.max_calls_per_caller]
            .map(|calls| Limit { amount: calls.get().into(), seats: 0 });
        let unshown = Gauges { held: Gauge::noop(), waiting: Gauge::noop() };
        Self {
            calls: Pool::new(calls, calls_per_caller, unshown),
            small: bytes(|all| all / 16),
            large: bytes(|all| all - all / 16),
            largest_small: SMALL.min(server.amount.min(caller.amount) / 16),
        }
    }

    /// Counts as `weight` open calls until the result is dropped. Even a call that never
    /// announces a message costs memory.
    pub fn open_call(&self, caller: &Arc<str>, weight: usize) -> Result<Claim, Refusal> {
        self.calls.try_take(caller, weight)
    }

    /// Stakes a claim for a request of `len` bytes, and for the work on it.
    pub fn claim(&self, caller: &Arc<str>, len: usize) -> Claim {
        let bytes = footprint(len);
        self.pool(bytes).claim(caller, bytes)
    }

    /// Enlarges `room` if `len` bytes need it. This never waits: claims that outgrow what they
    /// staked could wait for each other.
    pub fn grow(&self, caller: &Arc<str>, room: &Room, len: usize) -> Result<(), Refusal> {
        let (bytes, mut claim) = (footprint(len), room.0.lock().expect("no panic under this lock"));
        if claim.as_ref().is_none_or(|claim| claim.held() < bytes) {
            *claim = None;
            *claim = Some(self.pool(bytes).try_take(caller, bytes)?);
        }
        Ok(())
    }

    /// Refuses the waiting requests of a caller that has let a transfer time out. Each would
    /// otherwise hold room for a timeout of its own, and a caller that is alive sends them again.
    pub fn turn_away(&self, caller: &Arc<str>) {
        self.small.turn_away(caller);
        self.large.turn_away(caller);
    }

    fn pool(&self, bytes: usize) -> &Pool {
        if bytes <= self.largest_small { &self.small } else { &self.large }
    }
}

impl Room {
    /// Waits for all that `claim` still lacks.
    pub async fn complete(mut claim: Claim) -> Result<Self, Refusal> {
        claim.take_rest().await?;
        Ok(Self(Arc::new(Mutex::new(Some(claim)))))
    }
}

/// The memory that a request takes. The engine works on one chunk of it at a time, in limbs and
/// tables of about three times the chunk's size. Small requests have too little room to matter.
fn footprint(len: usize) -> usize {
    const CHUNK: usize = 4 << 20;
    len.max(MIN_ROOM) + 3 * len.saturating_sub(SMALL).min(CHUNK)
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;
    use crate::transport::wire::bytes_holding;

    #[tokio::test]
    async fn room_lasts_as_long_as_any_slice_of_its_message_even_once_grown() {
        let flags = ["", "--max-buffered-bytes-per-caller=1MiB"];
        let flags = Limits::augment_args(Command::new("")).get_matches_from(flags);
        let (budget, caller) = (Budget::new(&Limits::from_arg_matches(&flags).unwrap()), "".into());
        let new_room = async || Room::complete(budget.claim(&caller, 100)).await.unwrap();
        let room = new_room().await;
        let ciphertext = bytes_holding(vec![0; 100], room.clone()).slice(..10);
        budget.grow(&caller, &room, 1 << 20).unwrap();
        drop(room);
        let other = new_room().await;
        assert!(matches!(budget.grow(&caller, &other, 1 << 20), Err(Refusal::QuotaFull)));
        drop(ciphertext);
        budget.grow(&caller, &other, 1 << 20).unwrap();
    }
}
