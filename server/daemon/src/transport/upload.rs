//! Reads a request's message into memory that the budget has granted.

use std::ops::DerefMut;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use memmap2::MmapMut;
use tokio::time::{Instant, timeout};

use crate::policy::budget::{Budget, MIN_RESERVATION, Reservation};
use crate::refusal::Refusal;
use crate::transport::wire::{self, Announced};

/// Only the time spent waiting for the sender counts against `limit`, not that spent waiting for
/// memory.
pub async fn receive(
    announced: &mut Announced,
    budget: &Budget,
    caller: &Arc<str>,
    limit: Duration,
) -> Result<(Bytes, Reservation), Refusal> {
    let mut claim = budget.claim(caller, announced.len);
    claim.take(MIN_RESERVATION).await?;
    let (mut message, mut arrived, mut time_left) = (Buffer::new(announced.len)?, 0, limit);
    loop {
        let start = Instant::now();
        let Ok(part) = timeout(time_left, announced.next_part()).await else {
            budget.refuse_waiting(caller);
            return Err(Refusal::SlowSender(limit));
        };
        time_left = time_left.saturating_sub(start.elapsed());
        let Some(part) = part? else { break };
        claim.take(arrived + part.len()).await?;
        message.0[arrived..][..part.len()].copy_from_slice(&part);
        arrived += part.len();
    }
    let reservation = Reservation::complete(claim).await?;
    // A cancelled call's ciphertexts stay in memory until a worker gets round to dropping them.
    Ok((wire::bytes_holding(message, reservation.clone()), reservation))
}

/// Takes no memory beyond `MIN_RESERVATION` until it is written.
struct Buffer(Box<dyn DerefMut<Target = [u8]> + Send>);

impl Buffer {
    fn new(len: usize) -> Result<Self, Refusal> {
        if len <= MIN_RESERVATION {
            return Ok(Self(Box::new(vec![0; len])));
        }
        // The heap's pages may be resident already, and our allocator would touch them all to wipe
        // them. A request holds no secret.
        let pages = MmapMut::map_anon(len).or(Err(Refusal::QueueFull))?;
        // One byte would bring in a whole huge page. This fails only where there are none.
        #[cfg(target_os = "linux")]
        let _ = pages.advise(memmap2::Advice::NoHugePage);
        Ok(Self(Box::new(pages)))
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
