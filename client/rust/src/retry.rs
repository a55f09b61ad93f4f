//! One call, tried on replica after replica until it succeeds or the policy says that it cannot.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::{Instant, timeout_at};
use tonic::{Request, Response, Status};
use tracing::{debug, trace};

use crate::balancer::{Affinity, Balancer, Connection, Lease, Stub};
use crate::flow::{Payload, Permit};
use crate::policy::{Failure, History, RetryLimit, classify};
use crate::{Error, Options, Result};

/// Makes calls over the replicas of one service.
pub(crate) struct Caller {
    pub balancer: Balancer,
    pub options: Options,
    endpoints: String,
    has_been_answered: AtomicBool,
}

/// What the balancer and flow control need to know of a call.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub payload: Payload,
    pub affinity: Option<Affinity>,
    pub deadline: Deadline,
}

/// When an operation must be over, if ever.
#[derive(Clone, Copy)]
pub(crate) struct Deadline(Option<Instant>);

/// `INVALID_ARGUMENT` is the inner error, for whoever made the request to explain.
type Outcome<R> = Result<Result<R, Status>>;

impl Caller {
    pub fn new(endpoints: &str, balancer: Balancer, options: Options) -> Self {
        let (endpoints, has_been_answered) = (endpoints.to_owned(), AtomicBool::new(false));
        Self { balancer, options, endpoints, has_been_answered }
    }

    /// As the user gave them, for messages.
    pub fn endpoints(&self) -> &str {
        &self.endpoints
    }

    /// For a call that is an operation of its own, and begins now.
    pub fn deadline(&self) -> Deadline {
        Deadline::after(self.options.timeout)
    }

    /// Sends a `message` that has no ciphertexts, by the method that `send` calls.
    pub async fn ask<M: Clone, R, F: Future<Output = Result<Response<R>, Status>>>(
        &self,
        message: &M,
        deadline: Deadline,
        send: impl Fn(Stub, Request<M>) -> F,
    ) -> Outcome<R> {
        let send = |connection: Connection, _| {
            let reply = send(connection.stub(), deadline.request(message.clone()));
            async { reply.await.map(Response::into_inner) }
        };
        self.call(Call { payload: Payload::default(), affinity: None, deadline }, send).await
    }

    /// Has `send` make each attempt, on a connection and with so many of the call's ciphertexts.
    pub async fn call<R, F: Future<Output = Result<R, Status>>>(
        &self,
        call: Call,
        send: impl Fn(Connection, usize) -> F,
    ) -> Outcome<R> {
        let attempts = async {
            let mut history = History::default();
            loop {
                let permit = self.balancer.flow.admit(call.payload).await;
                let checkpoint = self.balancer.checkpoint();
                let lease = self.balancer.lease(permit.count.max(1), call.affinity, &history.tried);
                let must_wait = lease.is_none();
                match lease {
                    Some(lease) => {
                        let attempt =
                            self.attempt(permit, lease, call.deadline, &send, &mut history);
                        if let Some(outcome) = attempt.await {
                            return outcome;
                        }
                    }
                    None => drop(permit),
                }
                let limit = RetryLimit::new(&self.options, self.has_been_answered.load(Relaxed));
                if let Some(error) = history.cause_to_give_up(&self.balancer, limit) {
                    debug!(%error, "gave up on a call");
                    return Err(error);
                }
                if must_wait {
                    trace!("a call waits for a replica");
                    self.balancer.changed(checkpoint, history.timers(limit)).await;
                }
            }
        };
        let Some(deadline) = call.deadline.0 else { return attempts.await };
        timeout_at(deadline, attempts).await.map_err(|_| Error::DeadlineExceeded)?
    }

    /// Gives the call's outcome, if this attempt settles it.
    async fn attempt<R, F: Future<Output = Result<R, Status>>>(
        &self,
        permit: Permit<'_>,
        lease: Lease,
        deadline: Deadline,
        send: impl Fn(Connection, usize) -> F,
        history: &mut History,
    ) -> Option<Outcome<R>> {
        history.found_a_replica();
        let reply = tokio::select! {
            biased;
            reply = send(lease.connection.clone(), permit.count) => reply,
            silence = self.balancer.gone_silent(&lease, &history.tried) => Err(silence),
        };
        let failure = match reply {
            Ok(reply) => {
                self.has_been_answered.store(true, Relaxed);
                lease.answered();
                permit.answered();
                return Some(Ok(Ok(reply)));
            }
            Err(_) if deadline.has_passed() => Failure::Final(Error::DeadlineExceeded),
            Err(status) => {
                let (replica, code, why) = (lease.address(), status.code(), status.message());
                debug!(%replica, ?code, why, "an attempt failed");
                classify(status, replica)
            }
        };
        match failure {
            Failure::Invalid(status) => return Some(Ok(Err(status))),
            Failure::Final(error) => return Some(Err(error)),
            // It may have refused only a certificate that has since been renewed.
            Failure::Elsewhere(_) if lease.connection.close_if_outdated().await => {}
            Failure::Elsewhere(error) => history.declined(lease.declined(), error),
            Failure::Less(_) if permit.came_too_slowly() => *history = History::default(),
            Failure::Less(error) => history.failed(lease.failed(None), error),
            Failure::Later(error, delay) => history.failed(lease.failed(delay), error),
        }
        None
    }
}

impl Deadline {
    pub fn after(timeout: Option<Duration>) -> Self {
        // `grpc-timeout` cannot say more than a few thousand years.
        Self(timeout.filter(|t| t.as_secs() < 1 << 32).map(|t| Instant::now() + t))
    }

    pub fn request<M>(self, message: M) -> Request<M> {
        let mut request = Request::new(message);
        if let Some(deadline) = self.0 {
            request.set_timeout(deadline.saturating_duration_since(Instant::now()));
        }
        request
    }

    fn has_passed(self) -> bool {
        self.0.is_some_and(|deadline| deadline <= Instant::now())
    }
}
