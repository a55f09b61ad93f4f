//! One address: its states, and what this client's calls have shown of it.
//!
//! ```text
//! Idle ──► Connecting ──► Ready ◄──► Silent
//!   ▲          │          │ ▲          │
//!   └──────────┼──────────┘ │          │
//!              └────────► Down ◄───────┘
//! ```
//!
//! Only a `Ready` replica is given calls. All else happens in the background, in [`Replica::maintain`].

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fmt, mem};

use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until, timeout};
use tracing::debug;

use super::choice::{GRACE, SHORT_GRACE};
use super::connection::{Connection, HUNG_UP, Liveness, NO_ANSWER};
use crate::endpoint::Endpoint;
use crate::flow::FlowControl;

pub(super) struct Replica {
    pub address: SocketAddr,
    record: Mutex<Record>,
    wanted: Notify,
    /// Wakes the calls that wait for a replica.
    pub changed: watch::Sender<()>,
}

#[derive(Clone)]
pub(super) enum State {
    /// Not needed since it was found, or since it closed a connection in good order.
    Idle,
    /// Since then, and with no cause to expect failure.
    Connecting(Instant),
    Ready(Connection),
    /// Connected, but a ping is overdue. Its calls move to a replica that is ready, if one is.
    Silent(Connection),
    /// It is tried again and again, and stays `Down` until that succeeds.
    Down {
        why: String,
        /// The latest failure.
        at: Instant,
    },
}

pub(super) struct Record {
    pub state: State,
    /// When it last ceased to be `Ready`.
    lost: Option<Instant>,
    /// A failed replica has no work outstanding, and would attract every call without a backoff.
    backoff_until: Instant,
    next_backoff: Duration,
    /// Likewise, one that has declined a call is the last choice for a while.
    last_choice_until: Instant,
    /// When each call in flight began, and its ciphertexts. The oldest comes first.
    pub calls: Vec<(Instant, usize)>,
    pub last_used: Option<Instant>,
    /// When the latest answer came, and how long it had taken.
    last_answer: Option<(Instant, Duration)>,
}

impl Replica {
    pub fn new(address: SocketAddr, changed: watch::Sender<()>) -> Self {
        let record = Record {
            state: State::Idle,
            lost: None,
            backoff_until: Instant::now(),
            next_backoff: FIRST_BACKOFF,
            last_choice_until: Instant::now(),
            calls: Vec::new(),
            last_used: None,
            last_answer: None,
        };
        Self { address, record: Mutex::new(record), wanted: Notify::new(), changed }
    }

    /// Makes every change of state, for as long as the address is listed.
    pub async fn maintain(self: Arc<Self>, endpoint: Endpoint, flow: Arc<FlowControl>) {
        let connect = || async {
            let opened = Connection::open(&endpoint, self.address, &flow).await;
            opened.map_or_else(State::down, State::Ready)
        };
        let mut state = State::Idle;
        loop {
            state = match state {
                State::Idle => {
                    self.wanted.notified().await;
                    State::Connecting(Instant::now())
                }
                State::Connecting(_) => connect().await,
                State::Ready(connection) => next_state(&self, connection, Liveness::Alive).await,
                State::Silent(connection) => next_state(&self, connection, Liveness::Silent).await,
                State::Down { .. } => {
                    let until = self.record().back_off(None);
                    sleep_until(until).await;
                    let _ = timeout(IDLE_BACKOFF, self.wanted.notified()).await;
                    connect().await
                }
            };
            debug!(replica = %self.address, "the replica is {state}");
            self.record().enter(state.clone());
            self.changed.send_replace(());
        }
    }

    /// Has it connect, if it is not connected.
    pub fn want(&self) {
        if matches!(self.record().state, State::Idle | State::Down { .. }) {
            self.wanted.notify_one();
        }
    }

    pub fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Gives the state that follows `Ready` or `Silent`.
async fn next_state(replica: &Replica, connection: Connection, liveness: Liveness) -> State {
    let has_answered =
        || replica.record().last_answer.is_some_and(|(at, _)| at > connection.opened);
    tokio::select! {
        liveness = connection.liveness_other_than(liveness) => match liveness {
            Liveness::Alive => State::Ready(connection.clone()),
            Liveness::Silent => State::Silent(connection.clone()),
            Liveness::Lost => State::down(NO_ANSWER),
        },
        () = connection.closed() => {
            // A server that hangs up at once must not be dialled in a tight loop.
            let has_served = connection.opened.elapsed() > LONGEST_BACKOFF || has_answered();
            if liveness == Liveness::Alive && has_served { State::Idle } else { State::down(HUNG_UP) }
        }
    }
}

impl State {
    fn down(why: impl Into<String>) -> Self {
        Self::Down { why: why.into(), at: Instant::now() }
    }

    /// How long it has been connecting, if it is or is about to be.
    pub fn connecting_for(&self) -> Option<Duration> {
        match self {
            Self::Idle => Some(Duration::ZERO),
            Self::Connecting(since) => Some(since.elapsed()),
            Self::Ready(_) | Self::Silent(_) | Self::Down { .. } => None,
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Idle => f.write_str("idle"),
            Self::Connecting(_) => f.write_str("connecting"),
            Self::Ready(_) => f.write_str("ready"),
            Self::Silent(_) => f.write_str("silent"),
            Self::Down { why, .. } => write!(f, "down: {why}"),
        }
    }
}

impl Record {
    fn enter(&mut self, state: State) {
        if let State::Ready(_) = mem::replace(&mut self.state, state) {
            self.lost = Some(Instant::now());
        }
    }

    /// The moments at which time alone may change what a waiting call should do.
    pub fn timers(&self) -> impl Iterator<Item = Instant> + use<> {
        let connecting = if let State::Connecting(since) = self.state { Some(since) } else { None };
        let timers = [
            Some(self.backoff_until),
            self.backoff_until.checked_sub(SHORT_BACKOFF),
            connecting.map(|since| since + SHORT_GRACE),
            connecting.map(|since| since + GRACE),
            self.lost.map(|at| at + GRACE),
        ];
        timers.into_iter().flatten()
    }

    /// Whether it is ready, or has been connecting or lost only briefly.
    pub fn seems_healthy(&self) -> bool {
        let away = self.state.connecting_for().or(self.lost.map(|at| at.elapsed()));
        matches!(self.state, State::Ready(_)) || away.is_some_and(|time| time < GRACE)
    }

    /// Its connection, if it may be given a call now.
    pub fn usable(&self) -> Option<&Connection> {
        let State::Ready(connection) = &self.state else { return None };
        (self.backoff_until <= Instant::now()).then_some(connection)
    }

    /// Whether any backoff is one of ours, and not a long one that the server has asked for.
    pub fn backoff_is_short(&self) -> bool {
        self.backoff_until <= Instant::now() + SHORT_BACKOFF
    }

    pub fn has_declined_lately(&self) -> bool {
        Instant::now() < self.last_choice_until
    }

    /// How long it keeps calls waiting, by its oldest call and by its latest answer.
    pub fn lag(&self) -> Duration {
        let waiting = self.calls.first().map(|(start, _)| start.elapsed());
        let answered = self.last_answer.filter(|(at, _)| at.elapsed() < LAG_EXPIRY);
        waiting.max(answered.map(|(_, took)| took)).unwrap_or_default()
    }

    pub fn answered(&mut self, took: Duration) {
        (self.next_backoff, self.last_answer) = (FIRST_BACKOFF, Some((Instant::now(), took)));
    }

    pub fn declined(&mut self) {
        self.last_choice_until = Instant::now() + LAST_CHOICE_FOR;
    }

    /// Backs off for as long as it asked, or else for twice as long as last time, and says until
    /// when. Jitter keeps many clients from coming back at once.
    pub fn back_off(&mut self, asked: Option<Duration>) -> Instant {
        let now = Instant::now();
        let time =
            asked.map_or(self.next_backoff, |asked| asked.clamp(FIRST_BACKOFF, LONGEST_ASKED));
        // Calls that fail together count once.
        if self.backoff_until <= now {
            self.next_backoff = (self.next_backoff * 2).min(LONGEST_BACKOFF);
        }
        self.backoff_until =
            self.backoff_until.max(now + time.mul_f64(1.0 + fastrand::f64() / 2.0));
        self.backoff_until
    }
}

const FIRST_BACKOFF: Duration = Duration::from_millis(10);
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);
/// Longer than any backoff of ours, with its jitter.
const SHORT_BACKOFF: Duration = LONGEST_BACKOFF.saturating_mul(2);
const LONGEST_ASKED: Duration = Duration::from_secs(3600);
/// Between attempts to connect while the client makes no calls.
const IDLE_BACKOFF: Duration = Duration::from_secs(10);
const LAST_CHOICE_FOR: Duration = Duration::from_secs(5);
/// After this, a replica that was slow gets another chance.
const LAG_EXPIRY: Duration = Duration::from_secs(10);
