//! What each failure means for a call, and when to stop trying.

use std::error::Error as _;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::Instant;
use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::balancer::{Balancer, Tried, unreachable};
use crate::error::root_cause;
use crate::{Error, Options};

/// What a failed attempt means for the call.
pub(crate) enum Failure {
    /// The request is at fault.
    Invalid(Status),
    /// Every replica would say the same.
    Final(Error),
    /// This replica will not, and another may: keys, rules and trust differ during a roll-out, and
    /// faults are local.
    Elsewhere(Error),
    /// It may pass, after the delay that the server asked for if it did.
    Later(Error, Option<Duration>),
    /// The server's own timeout ran out, and a smaller load may be in time.
    Less(Error),
}

/// What a call has met so far.
#[derive(Default)]
pub(crate) struct History {
    pub tried: Tried,
    refusal: Option<Error>,
    failure: Option<Error>,
    /// The first failure, or until then the start of the wait for a replica.
    stuck_since: Option<Instant>,
}

/// How long a call may be stuck.
#[derive(Clone, Copy)]
pub(crate) struct RetryLimit {
    usual: Duration,
    /// While a replica has yet to be found, reached or asked.
    for_untried: Duration,
}

pub(crate) fn classify(status: Status, address: SocketAddr) -> Failure {
    let message = status.message().to_owned();
    let delay = status.get_details_retry_info().and_then(|info| info.retry_delay);
    let reason = status.get_details_error_info().map(|info| info.reason).unwrap_or_default();
    // A status with a source was made on this side, from a broken connection, whatever its code.
    if let Some(source) = status.source() {
        return Failure::Later(unreachable(address, &root_cause(source)), None);
    }
    match status.code() {
        // Another replica may have another ledger, or a newer roster.
        _ if ["UNKNOWN_ROUND", "NOT_ENROLLED", "INCOMPLETE_GROUP"].contains(&&*reason) => {
            Failure::Elsewhere(Error::Round(message))
        }
        _ if reason == "TOO_MANY_ROUNDS" => Failure::Elsewhere(Error::Overloaded(message)),
        Code::AlreadyExists => Failure::Final(Error::Round(message)),
        // A connection that is ageing out cancels the calls that race with its end.
        Code::Unavailable | Code::Cancelled | Code::Unknown | Code::Aborted => {
            Failure::Later(unreachable(address, &message), delay)
        }
        Code::ResourceExhausted => Failure::Later(Error::Overloaded(message), delay),
        Code::DeadlineExceeded if reason == "SLOW_SENDER" => {
            Failure::Less(unreachable(address, &message))
        }
        Code::DeadlineExceeded => Failure::Less(Error::DeadlineExceeded),
        Code::NotFound => Failure::Elsewhere(Error::UnknownKey(message)),
        Code::FailedPrecondition => Failure::Elsewhere(Error::WrongKey(message)),
        Code::Unauthenticated => Failure::Elsewhere(Error::Unauthenticated(message)),
        Code::PermissionDenied => Failure::Elsewhere(Error::PermissionDenied(message)),
        Code::InvalidArgument => Failure::Invalid(status),
        Code::OutOfRange => Failure::Final(Error::TooLarge(message)),
        code => Failure::Elsewhere(Error::Server(format!("{address} said {code:?}: {message}"))),
    }
}

impl History {
    pub fn found_a_replica(&mut self) {
        self.stuck_since.take_if(|_| self.failure.is_none());
    }

    pub fn declined(&mut self, address: SocketAddr, error: Error) {
        self.tried.declined.push(address);
        self.refusal = Some(error);
    }

    pub fn failed(&mut self, address: SocketAddr, error: Error) {
        self.tried.failed.push(address);
        self.failure = Some(error);
    }

    /// A call ends with a refusal once no healthy replica is left to ask. Otherwise it goes on
    /// until its `limit` is reached and it has given every replica a chance.
    pub fn cause_to_give_up(&mut self, balancer: &Balancer, limit: RetryLimit) -> Option<Error> {
        // A replica that is down must not hold back what all the others have said.
        if self.refusal.is_some()
            && !matches!(self.failure, Some(Error::Overloaded(_)))
            && !balancer.has_healthy_other_than(&self.exhausted())
        {
            return self.refusal.take();
        }

        let stuck_since = *self.stuck_since.get_or_insert_with(Instant::now);
        let has_untried = balancer.has_untried(&self.tried, stuck_since);
        if stuck_since.elapsed() < if has_untried { limit.for_untried } else { limit.usual } {
            return None;
        }
        Some(match (self.failure.take().or(self.refusal.take()), balancer.outage()) {
            (None | Some(Error::Unavailable(_)), Some(outage)) => outage,
            (Some(error), _) => error,
            (None, None) => Error::Unavailable("no replica is ready for a call".into()),
        })
    }

    /// The moments at which `limit` may end the call.
    pub fn timers(&self, limit: RetryLimit) -> impl Iterator<Item = Instant> {
        let times = [limit.usual, limit.for_untried];
        times.into_iter().filter_map(|time| self.stuck_since?.checked_add(time))
    }

    /// The replicas that have declined, or have failed too often for it to be chance.
    fn exhausted(&self) -> Vec<SocketAddr> {
        let Tried { declined, failed } = &self.tried;
        let failing =
            failed.iter().filter(|&&address| self.tried.failures(address) >= MOST_FAILURES);
        declined.iter().chain(failing).copied().collect()
    }
}

impl RetryLimit {
    /// Until a server has answered, a failure is more likely a wrong address than an outage.
    pub fn new(options: &Options, has_been_answered: bool) -> Self {
        let usual = if has_been_answered { options.retry_for } else { options.connect_for };
        Self { usual, for_untried: usual.saturating_add(ONE_MORE_CONNECT).max(options.retry_for) }
    }
}

const ONE_MORE_CONNECT: Duration = Duration::from_secs(15);
const MOST_FAILURES: usize = 4;
