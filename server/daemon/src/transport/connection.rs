//! The life of a gRPC connection: its admission, its handshake, and its graceful end.

use std::convert::Infallible;
use std::future::pending;
use std::io::{self, Cursor};
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use metrics::{Gauge, counter, gauge};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, copy, join, sink};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, info, warn};

use crate::rpc::Service;
use crate::rpc::refusal::Refusal;
use crate::transport::lobby::{Lobby, Stay};
use crate::transport::peer::{Callers, Peer};
use crate::transport::tls::Credential;

/// Serves connections until `draining` is cancelled and the last of them has closed.
pub async fn serve(listener: TcpListener, service: Arc<Service>, draining: CancellationToken) {
    let seats = service.limits.max_connections.get().into();
    // All the callers that there are seats for may come at once.
    let mut lobby = Lobby::new(SPARE_SEATS.max(seats));
    let door = Arc::new(Door {
        seats: Semaphore::new(seats),
        spare_seats: Semaphore::new(SPARE_SEATS),
        callers: Callers::default(),
        service,
        draining,
    });
    let connections = TaskTracker::new();
    while let Some((socket, peer)) = door.draining.run_until_cancelled(accept(&listener)).await {
        let (door, stay) = (door.clone(), lobby.enter());
        connections.spawn(async move { door.admit(socket, peer, stay).await });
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

struct Door {
    service: Arc<Service>,
    seats: Semaphore,
    /// For peers that stay only to be told why they are refused.
    spare_seats: Semaphore,
    callers: Callers,
    draining: CancellationToken,
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

impl Door {
    async fn admit(&self, socket: TcpStream, address: SocketAddr, stay: Stay) {
        let limits = &self.service.limits;
        let _open = Raised::new(gauge!("paillierd_connections"));
        let handshake = stay.run(timeout(limits.handshake_timeout, self.handshake(socket)));
        let Some(outcome) = self.draining.run_until_cancelled(handshake).await else { return };
        let outcome = match outcome {
            Some(Ok(outcome)) => outcome,
            Some(Err(_)) => Err(io::ErrorKind::TimedOut.into()),
            None => Err(io::Error::other("it made way for newer connections")),
        };
        let (stream, credential) = match outcome {
            Ok(greeted) => greeted,
            // A load balancer's probe connects and leaves.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return,
            Err(error) => {
                info!(peer = %address, error = error.to_string(), "a handshake failed");
                return count_refusal(HANDSHAKE_FAILED);
            }
        };

        let limit = limits.max_connections.get().into();
        let full = Refusal::TooManyConnections { limit, scope: "for the server" };
        let seat = self.seats.try_acquire();
        let room = seat.as_ref().or(Err(full));
        let name = match &credential {
            Ok(Some(credential)) => Ok(credential.identity().name().clone()),
            Ok(None) => Ok(address.to_string().into()),
            Err(refusal) => Err(refusal.clone()),
        };
        let caller = room.and(name).and_then(|name| self.callers.seat(name, limits));
        let peer = Arc::new(Peer::new(address, credential.ok().flatten(), caller));
        let Err(refusal) = &peer.seat else { return self.converse(stream, &peer).await };

        drop(seat);
        let Ok(_spare) = self.spare_seats.try_acquire() else {
            return count_refusal(refusal.cause());
        };
        // Keeping the seat for a while bounds the rate at which strangers fill the audit file.
        let pause = self.draining.run_until_cancelled(sleep(LINGER));
        let _ =
            tokio::join!(timeout(limits.handshake_timeout, self.converse(stream, &peer)), pause);
    }

    async fn handshake(
        &self,
        socket: TcpStream,
    ) -> io::Result<(Box<dyn Stream>, Result<Option<Credential>, Refusal>)> {
        let Some(tls) = self.service.state.borrow().tls.clone() else {
            return Ok((Box::new(after_preface(socket).await?), Ok(None)));
        };
        let stream = tls.accept(socket).await?;
        let credential = Credential::of(&stream, &tls).map(Some);
        Ok((Box::new(stream), credential))
    }

    async fn converse(&self, mut stream: Box<dyn Stream>, peer: &Arc<Peer>) {
        match peer.dropped.run_until_cancelled(self.serve_calls(&mut *stream, peer)).await {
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
        let limits = &self.service.limits;
        let calls = service_fn(|request| {
            let (service, peer) = (self.service.clone(), peer.clone());
            async move { Ok::<_, Infallible>(service.call(&peer, request).await) }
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
            () = peer.dismissed.cancelled() => {}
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
struct Raised(Gauge);

impl Raised {
    fn new(gauge: Gauge) -> Self {
        gauge.increment(1);
        Self(gauge)
    }
}

impl Drop for Raised {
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

const SPARE_SEATS: usize = 64;
