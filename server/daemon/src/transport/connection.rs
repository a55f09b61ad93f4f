//! The life of a gRPC connection: its admission, its handshake, and its graceful end.

use std::convert::Infallible;
use std::future::pending;
use std::io::{self, Cursor};
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use metrics::{Gauge, counter, gauge};
use paillierd_config::tls::explain_handshake;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, copy, join, sink};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tonic::body::Body;
use tracing::{debug, info, warn};

use crate::refusal::Refusal;
use crate::settings::Limits;
use crate::transport::credential::Credential;
use crate::transport::peer::{Callers, Peer};
use crate::transport::pending::{Pending, PendingConnections};
use crate::transport::tls::Tls;

/// What the connections lead to.
pub trait Handler: Send + Sync + 'static {
    /// The certificates now in force, unless the server runs without TLS.
    fn tls(&self) -> Option<Arc<Tls>>;

    fn call(
        &self,
        peer: &Peer,
        request: Request<Incoming>,
    ) -> impl Future<Output = Response<Body>> + Send;
}

/// Serves connections until `draining` is cancelled and the last of them has closed.
pub async fn serve(
    listener: TcpListener,
    handler: Arc<impl Handler>,
    limits: Limits,
    draining: CancellationToken,
) {
    let limit = limits.max_connections.get().into();
    // As many callers as may be connected may all come at once.
    let mut handshakes = PendingConnections::new(MAX_REFUSED.max(limit));
    let acceptor = Arc::new(Acceptor {
        admitted: Semaphore::new(limit),
        refused: Semaphore::new(MAX_REFUSED),
        callers: Callers::default(),
        handler,
        limits,
        draining,
    });
    let connections = TaskTracker::new();
    while let Some((socket, peer)) = acceptor.draining.run_until_cancelled(accept(&listener)).await
    {
        let (acceptor, pending) = (acceptor.clone(), handshakes.add());
        connections.spawn(async move { acceptor.admit(socket, peer, pending).await });
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

/// The next connection. Errors pass: a peer that has left already, or a lack of descriptors.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((socket, peer)) if socket.set_nodelay(true).is_ok() => return (socket, peer),
            Ok(_) => {}
            Err(error) => {
                warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

struct Acceptor<H> {
    handler: Arc<H>,
    limits: Limits,
    admitted: Semaphore,
    /// For peers that stay only to be told why they are refused.
    refused: Semaphore,
    callers: Callers,
    draining: CancellationToken,
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

impl<H: Handler> Acceptor<H> {
    async fn admit(&self, socket: TcpStream, address: SocketAddr, pending: Pending) {
        let limits = &self.limits;
        let _open = GaugeGuard::new(gauge!("paillierd_connections"));
        let handshake = pending.run(timeout(limits.handshake_timeout, self.handshake(socket)));
        let Some(outcome) = self.draining.run_until_cancelled(handshake).await else { return };
        let outcome = match outcome {
            Some(Ok(outcome)) => outcome,
            Some(Err(_)) => Err(io::ErrorKind::TimedOut.into()),
            None => Err(io::Error::other("it made way for newer connections")),
        };
        let (stream, credential) = match outcome {
            Ok(accepted) => accepted,
            // A load balancer's probe connects and leaves.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return,
            Err(error) => {
                info!(peer = %address, error = explain_handshake(&error, "caller"), "a handshake failed");
                return count_refusal(HANDSHAKE_FAILED);
            }
        };

        let limit = limits.max_connections.get().into();
        let full = Refusal::TooManyConnections { limit, scope: "for the server" };
        let permit = self.admitted.try_acquire();
        let within_limit = permit.as_ref().or(Err(full));
        let name = match &credential {
            Ok(Some(credential)) => Ok(credential.identity().name().clone()),
            Ok(None) => Ok(address.to_string().into()),
            Err(refusal) => Err(refusal.clone()),
        };
        let caller = within_limit.and(name).and_then(|name| self.callers.admit(name, limits));
        let peer = Arc::new(Peer::new(address, credential.ok().flatten(), caller));
        let Err(refusal) = &peer.permit else { return self.serve_connection(stream, &peer).await };

        drop(permit);
        let Ok(_permit) = self.refused.try_acquire() else {
            return count_refusal(refusal.cause());
        };
        // Keeping the permit for a while bounds the rate at which strangers fill the audit file.
        let pause = self.draining.run_until_cancelled(sleep(LINGER));
        let _ = tokio::join!(
            timeout(limits.handshake_timeout, self.serve_connection(stream, &peer)),
            pause
        );
    }

    async fn handshake(
        &self,
        socket: TcpStream,
    ) -> io::Result<(Box<dyn Stream>, Result<Option<Credential>, Refusal>)> {
        let Some(tls) = self.handler.tls() else {
            return Ok((Box::new(after_preface(socket).await?), Ok(None)));
        };
        let stream = tls.accept(socket).await?;
        let credential = Credential::of(&stream).map(Some);
        Ok((Box::new(stream), credential))
    }

    async fn serve_connection(&self, mut stream: Box<dyn Stream>, peer: &Arc<Peer>) {
        match peer.aborted.run_until_cancelled(self.serve_calls(&mut *stream, peer)).await {
            // The end of a reply may still be on its way. If we closed the socket now, the peer's
            // next window update would reset the connection and lose it.
            Some(Some(Ok(()))) => drop(timeout(LINGER, copy(&mut stream, &mut sink())).await),
            Some(Some(Err(error))) => debug!(peer = %peer.address, %error, "a connection failed"),
            _ => {}
        }
    }

    /// Gives `None` if the peer has ignored a request to leave.
    async fn serve_calls(
        &self,
        stream: &mut dyn Stream,
        peer: &Arc<Peer>,
    ) -> Option<hyper::Result<()>> {
        let limits = &self.limits;
        let calls = service_fn(|request| {
            let (handler, peer) = (self.handler.clone(), peer.clone());
            async move { Ok::<_, Infallible>(handler.call(&peer, request).await) }
        });
        let mut connection = pin!(
            http2::Builder::new(TokioExecutor::new())
                .max_concurrent_streams(limits.max_streams)
                // A client may well open and cancel several rounds of calls before we next read.
                .max_pending_accept_reset_streams(10 * limits.max_streams as usize)
                .initial_stream_window_size(STREAM_WINDOW)
                // With any less, requests that wait unread could block the ones being read.
                .initial_connection_window_size(STREAM_WINDOW * limits.max_streams)
                .auto_date_header(false)
                .serve_connection(TokioIo::new(stream), calls)
        );
        tokio::select! {
            result = connection.as_mut() => return Some(result),
            () = self.draining.cancelled() => {}
            () = peer.closing.cancelled() => {}
            () = peer.calls.none_for(limits.idle_timeout) => {}
            () = age(limits.max_connection_age) => {}
        }
        connection.as_mut().graceful_shutdown();
        tokio::select! {
            result = connection => Some(result),
            () = peer.calls.none_for(LINGER) => None,
        }
    }
}

/// Without TLS, the handshake is HTTP/2's preface. The stream that this gives still starts with it.
async fn after_preface(socket: TcpStream) -> io::Result<impl Stream> {
    const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    let (mut reader, writer) = socket.into_split();
    let mut start = Vec::with_capacity(PREFACE.len());
    while start.len() < PREFACE.len() && PREFACE.starts_with(&start) {
        if reader.read_buf(&mut start).await.unwrap_or(0) == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(join(Cursor::new(start).chain(reader), writer))
}

/// Sleeps for `limit`, give or take a tenth, so that clients that came together do not all
/// reconnect together.
async fn age(limit: Duration) {
    if limit.is_zero() {
        return pending().await;
    }
    let fraction = f64::from(getrandom::u32().unwrap_or(0)) / f64::from(u32::MAX);
    sleep(limit.mul_f64(0.9 + 0.2 * fraction)).await;
}

/// Holds a gauge up by one, until dropped.
struct GaugeGuard(Gauge);

impl GaugeGuard {
    fn new(gauge: Gauge) -> Self {
        gauge.increment(1);
        Self(gauge)
    }
}

impl Drop for GaugeGuard {
    fn drop(&mut self) {
        self.0.decrement(1);
    }
}

fn count_refusal(cause: &'static str) {
    counter!("paillierd_refusals_total", "cause" => cause).increment(1);
}

/// The one cause of refusal that no call can be told of.
pub const HANDSHAKE_FAILED: &str = "handshake_failed";

/// What a request can send before we start to read it.
const STREAM_WINDOW: u32 = 256 << 10;

/// How long a peer that has no call in progress gets to acknowledge GOAWAY, and again to hang up.
const LINGER: Duration = Duration::from_secs(3);

const MAX_REFUSED: usize = 64;
