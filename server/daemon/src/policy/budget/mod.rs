//! Bounds the open calls and the bytes that they hold in memory, for the server and for each caller.
//!
//! A request reserves memory as its bytes arrive, and more to work in once they all have. So a
//! slow or frozen sender holds no more than it has sent. A request that finds none waits, held back
//! by HTTP/2 flow control, and is refused only when too many wait already.

use std::sync::{Arc, Mutex};

use metrics::{Gauge, gauge};

pub use self::quota::{Claim, Limit};
use self::quota::{Gauges, Quota};
use crate::refusal::Refusal;

mod quota;

/// Requests up to this size have a sixteenth of a budget to themselves, so that they never queue
/// behind a huge one.
pub const SMALL: usize = 64 << 10;

/// What even an empty call costs: its task, its headers, and a reply of a few numbers.
pub const MIN_RESERVATION: usize = 4 << 10;

#[derive(Clone)]
pub struct Budget {
    calls: Quota,
    small: Quota,
    large: Quota,
    largest_small: usize,
}

/// A whole claim, given back when its last clone is dropped. The buffers that fill it each hold
/// one, since they can outlive their call.
#[derive(Clone)]
pub struct Reservation(Arc<Mutex<Option<Claim>>>);

impl Budget {
    /// Each pair is the server's limit, and then one caller's.
    pub fn new([calls, calls_per_caller]: [Limit; 2], [server, caller]: [Limit; 2]) -> Self {
        let bytes = |part: fn(usize) -> usize| {
            let [server, caller] =
                [server, caller].map(|limit| Limit { amount: part(limit.amount), ..limit });
            let held = gauge!("paillierd_buffered_bytes");
            Quota::new(
                server,
                caller,
                Gauges { held, waiting: gauge!("paillierd_waiting_requests") },
            )
        };
        let unshown = Gauges { held: Gauge::noop(), waiting: Gauge::noop() };
        Self {
            calls: Quota::new(calls, calls_per_caller, unshown),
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
        self.quota(bytes).claim(caller, bytes)
    }

    /// Enlarges `reservation` if `len` bytes need it. This never waits: claims that outgrow what they
    /// staked could wait for each other.
    pub fn grow(
        &self,
        caller: &Arc<str>,
        reservation: &Reservation,
        len: usize,
    ) -> Result<(), Refusal> {
        let (bytes, mut claim) =
            (footprint(len), reservation.0.lock().expect("no panic under this lock"));
        if claim.as_ref().is_none_or(|claim| claim.held() < bytes) {
            *claim = None;
            *claim = Some(self.quota(bytes).try_take(caller, bytes)?);
        }
        Ok(())
    }

    /// Refuses the waiting requests of a caller that has let a transfer time out. Each would
    /// otherwise hold memory for a timeout of its own, and a caller that is alive sends them again.
    pub fn refuse_waiting(&self, caller: &Arc<str>) {
        self.small.refuse_waiting(caller);
        self.large.refuse_waiting(caller);
    }

    fn quota(&self, bytes: usize) -> &Quota {
        if bytes <= self.largest_small { &self.small } else { &self.large }
    }
}

impl Reservation {
    /// Waits for all that `claim` still lacks.
    pub async fn complete(mut claim: Claim) -> Result<Self, Refusal> {
        claim.take_rest().await?;
        Ok(Self(Arc::new(Mutex::new(Some(claim)))))
    }
}

/// The memory that a request takes. The engine works on one chunk of it at a time, in limbs and
/// tables of about three times the chunk's size. Small requests take too little to matter.
fn footprint(len: usize) -> usize {
    const CHUNK: usize = 4 << 20;
    len.max(MIN_RESERVATION) + 3 * len.saturating_sub(SMALL).min(CHUNK)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_reservation_lasts_as_long_as_any_clone_even_once_grown() {
        let limits = [128 << 20, 1 << 20].map(|amount| Limit { amount, max_waiting: 9 });
        let (budget, caller) = (Budget::new(limits, limits), "".into());
        let reserve = async || Reservation::complete(budget.claim(&caller, 100)).await.unwrap();
        let reservation = reserve().await;
        let held_by_message = reservation.clone();
        budget.grow(&caller, &reservation, 1 << 20).unwrap();
        drop(reservation);
        let other = reserve().await;
        assert!(matches!(budget.grow(&caller, &other, 1 << 20), Err(Refusal::QuotaFull)));
        drop(held_by_message);
        budget.grow(&caller, &other, 1 << 20).unwrap();
    }
}
