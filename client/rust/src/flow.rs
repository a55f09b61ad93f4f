//! Flow control: how much to have in flight over all replicas, which use the node's one link.
//!
//! The *window* is what gets answered in two seconds. That keeps any link busy, and no queue on it
//! long. The *ceiling* is a hard limit, and there is none until a server has given up on a request.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

pub(crate) struct FlowControl {
    state: Mutex<State>,
    /// Chunks go in order of arrival, since their results are handed back in order.
    queue: tokio::sync::Mutex<()>,
    freed: Notify,
}

/// The ciphertexts that a call has to send.
#[derive(Clone, Copy, Default)]
pub(crate) struct Payload {
    pub count: usize,
    /// Bytes in each.
    pub width: usize,
    /// A chunk waits for the window, and may go in part. Anything else was sized by the user.
    pub is_chunk: bool,
}

/// The right to have part of a [`Payload`] in flight, until this is dropped.
pub(crate) struct Permit<'a> {
    pub count: usize,
    control: &'a FlowControl,
    payload: Payload,
    start: Instant,
    /// All that was in flight once this had joined it.
    load_at_start: usize,
    answered_at_start: usize,
}

/// In bytes.
struct State {
    in_flight: usize,
    /// Since the link was made. It wraps.
    answered: usize,
    window: usize,
    ceiling: usize,
    /// The least time after which a server has given up on a request.
    server_timeout: Duration,
}

impl FlowControl {
    pub fn new() -> Self {
        let (window, ceiling, server_timeout) = (FIRST_WINDOW, usize::MAX, Duration::MAX);
        let state =
            Mutex::new(State { in_flight: 0, answered: 0, window, ceiling, server_timeout });
        Self { state, queue: tokio::sync::Mutex::new(()), freed: Notify::new() }
    }

    /// The most ciphertexts to put in a chunk, so that the window holds three chunks or more.
    pub fn chunk_size(&self, width: usize) -> usize {
        fit((self.state().window / 3).max(LEAST_CHUNK), width)
    }

    /// How long a healthy replica may take to be heard from, behind all that is in flight.
    pub fn silence_limit(&self) -> Duration {
        let state = self.state();
        let to_drain = TARGET_DELAY.mul_f64(state.in_flight as f64 / state.window as f64);
        to_drain.mul_f64(1.5).clamp(LEAST_SILENCE, MOST_SILENCE)
    }

    /// Waits until there is room for `payload`, or for the first part of a chunk.
    pub async fn admit(&self, payload: Payload) -> Permit<'_> {
        let _turn = if payload.is_chunk { Some(self.queue.lock().await) } else { None };
        loop {
            let freed = self.freed.notified();
            if let Some(permit) = self.try_admit(payload) {
                return permit;
            }
            freed.await;
        }
    }

    fn try_admit(&self, payload: Payload) -> Option<Permit<'_>> {
        let mut state = self.state();
        let count = state.admit(payload)?;
        let (load_at_start, answered_at_start) = (state.in_flight, state.answered);
        let start = Instant::now();
        Some(Permit { count, control: self, payload, start, load_at_start, answered_at_start })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// Gives how many of the ciphertexts may go now.
    fn admit(&mut self, Payload { mut count, width, is_chunk }: Payload) -> Option<usize> {
        if is_chunk {
            count = count.min(fit(self.ceiling / 2, width));
        }
        let bytes = count * width;
        // Two calls always fit the window, so that one travels while the other is decrypted.
        let in_window = !is_chunk || self.in_flight < self.window.max(2 * bytes.max(LEAST_CHUNK));
        let has_room = in_window && self.in_flight + bytes <= self.ceiling;
        (has_room || self.in_flight == 0 || bytes == 0).then(|| {
            self.in_flight += bytes;
            count
        })
    }
}

impl Permit<'_> {
    /// A quick answer makes room for more. Each counts only by its size, as a small one proves
    /// little.
    pub fn answered(&self) {
        let (mut state, bytes, time) = (self.control.state(), self.bytes(), self.start.elapsed());
        let load = self.load(&state);
        state.answered = state.answered.wrapping_add(bytes);
        if time < TARGET_DELAY {
            // Not the load: what set out later proves nothing yet, and the window would swing.
            let proved = window_for(state.answered.wrapping_sub(self.answered_at_start), time);
            state.window = proved.clamp(state.window, state.window + GROWTH * bytes);
        }
        if time < state.server_timeout / 4 {
            state.ceiling = (2 * load).clamp(state.ceiling, state.ceiling.saturating_add(bytes));
        }
    }

    /// The server gave up waiting for the request. Gives whether less can be sent next time.
    pub fn came_too_slowly(&self) -> bool {
        let mut state = self.control.state();
        let load = self.load(&state);
        if self.bytes() > 0 {
            state.ceiling = state.ceiling.min(load / 2);
            state.server_timeout = state.server_timeout.min(self.start.elapsed());
        }
        self.bytes() > 0 && (load > self.bytes() || (self.payload.is_chunk && self.count > 1))
    }

    fn bytes(&self) -> usize {
        self.count * self.payload.width
    }

    /// What shared the link with this call, itself included.
    fn load(&self, state: &State) -> usize {
        self.load_at_start.max(state.in_flight)
    }
}

/// A slow call narrows the window, however it ended.
impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let (mut state, bytes, time) = (self.control.state(), self.bytes(), self.start.elapsed());
        let load = self.load(&state);
        // If a few bytes took long, the link was not the cause.
        if time > TARGET_DELAY && load >= LEAST_CHUNK && bytes > 0 {
            let without_this = state.window.min(load).saturating_sub(bytes);
            state.window =
                window_for(load, time).max(without_this).clamp(LEAST_WINDOW, state.window);
        }
        state.in_flight -= bytes;
        self.control.freed.notify_waiters();
    }
}

/// For a link that carries `bytes` in `time`.
fn window_for(bytes: usize, time: Duration) -> usize {
    (bytes as f64 * TARGET_DELAY.div_duration_f64(time)) as usize
}

/// How many ciphertexts fit, and at least one. A power of two fills the server's lanes, and lets
/// nodes that must divide a cached chunk do so at the same places.
pub(crate) fn fit(bytes: usize, width: usize) -> usize {
    1 << (bytes / width).max(1).ilog2()
}

const TARGET_DELAY: Duration = Duration::from_secs(2);
const LEAST_SILENCE: Duration = Duration::from_secs(3);
const MOST_SILENCE: Duration = Duration::from_secs(30);
/// Windows for 1 Mbit/s and for 64 kbit/s.
const FIRST_WINDOW: usize = 256 << 10;
const LEAST_WINDOW: usize = 16 << 10;
const GROWTH: usize = 4;
/// A busy server slows calls too, and much smaller ones would add to its work.
const LEAST_CHUNK: usize = 64 << 10;

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    /// Sends 300 chunks in turn over a link of `rate` bytes a second, in simulated time. Gives the
    /// size of the last, and the seconds that those then in flight would take.
    fn settle(control: &FlowControl, rate: f64) -> (usize, f64) {
        let (mut permits, mut count) = (VecDeque::new(), 0);
        for _ in 0..300 {
            while permits.len() < 12 {
                count = control.chunk_size(512).min(2048);
                let payload = Payload { count, width: 512, is_chunk: true };
                let Some(permit) = control.try_admit(payload) else { break };
                permits.push_back(permit);
            }
            let time = Duration::from_secs_f64(permits[0].bytes() as f64 / rate);
            permits.iter_mut().for_each(|permit| permit.start -= time);
            permits.pop_front().unwrap().answered();
        }
        let in_flight = control.state().in_flight;
        permits.iter_mut().for_each(|permit| permit.start = Instant::now());
        (count, in_flight as f64 / rate)
    }

    #[tokio::test(start_paused = true)]
    async fn chunks_and_calls_in_flight_follow_a_link_that_changes() {
        let control = FlowControl::new();
        for (rate, chunk) in [(125e3, 128), (125e6, 2048), (125e3, 128), (600e3, 512)] {
            let (count, seconds) = settle(&control, rate);
            assert_eq!(count, chunk, "at {rate}");
            assert!(seconds < 3.0 && (seconds > 1.0 || chunk == 2048), "{seconds} s at {rate}");
        }
    }
}
