//! One call, tried on replica after replica until it succeeds or cannot.

use std::error::Error as _;
use std::iter;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};
use tonic::{Code, ConnectError, Request, Response, Status};
use tonic_types::StatusExt;

use crate::error::root_cause;
use crate::pool::{Pool, Stub};
use crate::{Error, Options, Result};

/// Makes calls over a pool of replicas.
pub(crate) struct Caller {
    pub pool: Pool,
    pub options: Options,
    /// Until a server has answered, a failure is more likely a wrong address than an outage.
    has_been_answered: AtomicBool,
}

/// When an operation must be over, if ever.
#[derive(Clone, Copy)]
pub(crate) struct Deadline(Option<Instant>);

impl Deadline {
    pub fn after(timeout: Option<Duration>) -> Self {
        // `grpc-timeout` cannot say more than a few thousand years.
        Self(timeout.filter(|t| t.as_secs() < 1 << 32).map(|t| Instant::now() + t))
    }

    fn request<M>(self, message: M) -> Request<M> {
        let mut request = Request::new(message);
        if let Some(deadline) = self.0 {
            request.set_timeout(deadline.saturating_duration_since(Instant::now()));
        }
        request
    }
}

impl Caller {
    pub fn new(pool: Pool, options: Options) -> Self {
        Self { pool, options, has_been_answered: AtomicBool::new(false) }
    }

    /// Sends `message`, which stands for `work` ciphertexts, by the method that `send` calls.
    ///
    /// `INVALID_ARGUMENT` comes back as the inner error, for the caller to explain.
    pub async fn call<M: Clone, R, F: Future<Output = Result<Response<R>, Status>>>(
        &self,
        message: &M,
        work: usize,
        deadline: Deadline,
        send: impl Fn(Stub, Request<M>) -> F,
    ) -> Result<Result<R, Status>> {
        let attempts = self.attempts(work, |stub| send(stub, deadline.request(message.clone())));
        match deadline.0 {
            Some(deadline) => {
                timeout_at(deadline, attempts).await.map_err(|_| Error::DeadlineExceeded)?
            }
            None => attempts.await,
        }
    }

    async fn attempts<R, F: Future<Output = Result<Response<R>, Status>>>(
        &self,
        work: usize,
        send: impl Fn(Stub) -> F,
    ) -> Result<Result<R, Status>> {
        let (mut tried, mut declined) = (Vec::new(), Vec::new());
        let (mut failing_since, mut failure, mut refusal) = (None, None, None);
        loop {
            if let Some(lease) = self.pool.lease(work, &declined) {
                let outcome = send(lease.stub.clone()).await;
                let address = lease.address;
                match outcome.map_err(|status| judge(status, address, self.suspicion())) {
                    Ok(response) => {
                        self.has_been_answered.store(true, Relaxed);
                        lease.succeeded();
                        return Ok(Ok(response.into_inner()));
                    }
                    Err(Verdict::Invalid(status)) => return Ok(Err(status)),
                    Err(Verdict::Final(error)) => return Err(error),
                    Err(Verdict::Elsewhere(error)) => {
                        declined.push(address);
                        refusal = Some(error);
                    }
                    Err(Verdict::Later(error, delay)) => {
                        lease.failed(delay);
                        failure = Some(error);
                    }
                }
                if !tried.contains(&address) {
                    tried.push(address);
                }
            } else {
                sleep(POLL_INTERVAL).await;
            }

            // A replica that is down must not hold back what all the others have said.
            let has_tried_all = !self.pool.has_other_than(&tried);
            if has_tried_all
                && !matches!(failure, Some(Error::Overloaded(_)))
                && let Some(error) = refusal
            {
                return Err(error);
            }
            let failing_for = failing_since.get_or_insert_with(Instant::now).elapsed();
            if failing_for >= self.patience()
                && (has_tried_all || failing_for >= self.options.retry_for)
            {
                let unresolved = self.pool.lookup_failure().filter(|_| self.pool.len() == 0);
                let why = unresolved.unwrap_or_else(|| "no replica is ready for a call".into());
                return Err(failure.or(refusal).unwrap_or(Error::Unavailable(why)));
            }
        }
    }

    /// Why a server might take a connection and then drop it. It gives no reason itself: in
    /// TLS 1.3, the client's handshake is over before the server has seen its certificate.
    fn suspicion(&self) -> &'static str {
        match (self.has_been_answered.load(Relaxed), &self.options.tls) {
            (true, _) => "",
            (false, Some(_)) => "; the server may not trust this client's certificate",
            (false, None) => "; the server may require TLS",
        }
    }

    fn patience(&self) -> Duration {
        let Options { retry_for, connect_for, .. } = self.options;
        if self.has_been_answered.load(Relaxed) { retry_for } else { connect_for }
    }
}

/// What a failed attempt means for the call.
enum Verdict {
    /// The request is at fault.
    Invalid(Status),
    /// Every replica would say the same.
    Final(Error),
    /// This replica cannot, and another may: keys differ during a roll-out, and faults are local.
    Elsewhere(Error),
    /// It may pass, after the delay that the server asked for if it did.
    Later(Error, Option<Duration>),
}

fn judge(status: Status, address: SocketAddr, suspicion: &str) -> Verdict {
    let message = status.message().to_owned();
    let delay = status.get_details_retry_info().and_then(|info| info.retry_delay);
    let unreachable = |why| Error::Unavailable(format!("cannot reach {address}: {why}"));
    // A status with a source was made on this side, from a broken connection, whatever its code.
    if let Some(source) = status.source() {
        let mut causes = iter::successors(Some(source), |&cause| cause.source());
        let suspicion = if causes.any(|cause| cause.is::<ConnectError>()) { "" } else { suspicion };
        return Verdict::Later(unreachable(root_cause(source) + suspicion), None);
    }
    match status.code() {
        // A connection that is ageing out cancels the calls that race with its end.
        Code::Unavailable | Code::Cancelled | Code::Unknown | Code::Aborted => {
            Verdict::Later(unreachable(message), delay)
        }
        Code::ResourceExhausted => Verdict::Later(Error::Overloaded(message), delay),
        Code::NotFound => Verdict::Elsewhere(Error::UnknownKey(message)),
        Code::FailedPrecondition => Verdict::Elsewhere(Error::WrongKey(message)),
        Code::InvalidArgument => Verdict::Invalid(status),
        Code::OutOfRange => Verdict::Final(Error::TooLarge(message)),
        Code::Unauthenticated => Verdict::Final(Error::Unauthenticated(message)),
        Code::PermissionDenied => Verdict::Final(Error::PermissionDenied(message)),
        Code::DeadlineExceeded => Verdict::Final(Error::DeadlineExceeded),
        code => Verdict::Elsewhere(Error::Server(format!("{address} said {code:?}: {message}"))),
    }
}

/// How often a call that has no replica looks for one.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
