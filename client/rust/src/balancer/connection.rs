//! One HTTP/2 connection, and whether anything is heard on it. It never reconnects.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper::{Request, Response, Uri};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use paillierd_config::tls::explain_handshake;
use paillierd_proto::decryptor_client::DecryptorClient;
use rustls::ClientConfig;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsConnector;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service};

use crate::Tls;
use crate::endpoint::Endpoint;
use crate::error::root_cause;
use crate::flow::FlowControl;

pub(crate) type Stub = DecryptorClient<Connection>;

/// The connection stays open for as long as any clone lives.
#[derive(Clone)]
pub(crate) struct Connection {
    pub id: u64,
    pub opened: Instant,
    sender: SendRequest<Body>,
    origin: Uri,
    /// With what its files held when this was opened.
    tls: Option<(Tls, Arc<ClientConfig>)>,
    liveness: watch::Receiver<Liveness>,
    takes_calls: watch::Sender<bool>,
}

/// A frozen process or a dead node sends no reset, so a quiet connection is pinged every second.
/// Any byte is a sign of life: on a slow link, the answer to a ping may be far back in the queue.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Liveness {
    Alive,
    Silent,
    /// Silent for so long that a new connection is the better hope. This is final.
    Lost,
}

impl Connection {
    /// Succeeds once the server itself has spoken. Its kernel would accept us even if it is frozen.
    pub async fn open(
        endpoint: &Endpoint,
        address: SocketAddr,
        flow: &Arc<FlowControl>,
    ) -> Result<Self, String> {
        let socket = in_time(async { dial(address).await.map_err(explain) }).await?;
        let Some((tls, name)) = &endpoint.tls else {
            return in_time(Self::greet(socket, endpoint, None, flow)).await;
        };
        let config = tls.current().await;
        in_time(async {
            let handshake = TlsConnector::from(config.clone()).connect(name.clone(), socket);
            let stream = handshake.await.map_err(|error| explain_handshake(&error, "server"))?;
            Self::greet(stream, endpoint, Some((tls.clone(), config)), flow).await
        })
        .await
    }

    async fn greet(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        endpoint: &Endpoint,
        tls: Option<(Tls, Arc<ClientConfig>)>,
        flow: &Arc<FlowControl>,
    ) -> Result<Self, String> {
        // A server gives no reason for dropping us here. In TLS 1.3, our handshake is over before
        // it has seen our certificate.
        let suspect = |why: String| match tls {
            Some(_) => why + "; the server may not trust this client's certificate",
            None => why + "; the server may require TLS",
        };
        let (heard, (greeting, greeted)) = (Arc::default(), oneshot::channel());
        let monitored = Monitored { stream, heard: Arc::clone(&heard), greeting: Some(greeting) };
        let (sender, driver) = Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_INTERVAL)
            .keep_alive_while_idle(true)
            .keep_alive_timeout(CLOSE_LOST_AFTER)
            .handshake(TokioIo::new(monitored))
            .await
            .map_err(|error| suspect(explain(error)))?;
        greeted.await.unwrap_or_else(|_| Err(HUNG_UP.into())).map_err(suspect)?;

        let (takes_calls, (report, liveness)) =
            (watch::Sender::new(true), watch::channel(Liveness::Alive));
        let on_close = takes_calls.clone();
        tokio::spawn(async move {
            let _ = driver.await;
            on_close.send_replace(false);
        });
        tokio::spawn(monitor(heard, flow.clone(), report));
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let (id, origin) = (NEXT_ID.fetch_add(1, Relaxed), endpoint.origin.clone());
        Ok(Self { id, opened: Instant::now(), sender, origin, tls, liveness, takes_calls })
    }

    pub fn stub(&self) -> Stub {
        DecryptorClient::with_origin(self.clone(), self.origin.clone())
            .max_decoding_message_size(MAX_REPLY)
    }

    /// Waits until its liveness is not `known`.
    pub async fn liveness_other_than(&self, known: Liveness) -> Liveness {
        self.liveness
            .clone()
            .wait_for(|&liveness| liveness != known)
            .await
            .map_or(Liveness::Lost, |now| *now)
    }

    /// Waits until it takes no more calls. Those in flight may still finish.
    pub async fn closed(&self) {
        let _ = self.takes_calls.subscribe().wait_for(|takes_calls| !takes_calls).await;
    }

    /// Closes it if the certificate files have been renewed since it was opened, and says whether.
    pub async fn close_if_outdated(&self) -> bool {
        let Some((tls, config)) = &self.tls else { return false };
        let is_outdated = !Arc::ptr_eq(config, &tls.current().await);
        if is_outdated {
            self.takes_calls.send_replace(false);
        }
        is_outdated
    }
}

impl Service<Request<Body>> for Connection {
    type Response = Response<Incoming>;
    type Error = hyper::Error;
    type Future = BoxFuture<Self::Response, Self::Error>;

    /// Always, so that a closed connection is reported by the call, as any other failure is.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<hyper::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        Box::pin(self.sender.send_request(request))
    }
}

async fn dial(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = TcpStream::connect(address).await?;
    socket.set_nodelay(true)?;
    // What the kernel has taken, no ping can overtake and no cancelled call can take back.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&socket).set_tcp_notsent_lowat(32 << 10);
    Ok(socket)
}

async fn in_time<T>(step: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    timeout(HANDSHAKE_TIMEOUT, step).await.unwrap_or_else(|_| Err(NO_ANSWER.into()))
}

fn explain(error: impl std::error::Error) -> String {
    root_cause(&error)
}

/// Counts silence in ticks, so that a pause of this process is not blamed on the server.
async fn monitor(heard: Arc<AtomicBool>, flow: Arc<FlowControl>, report: watch::Sender<Liveness>) {
    let mut silence = Duration::ZERO;
    while !report.is_closed() && *report.borrow() != Liveness::Lost {
        sleep(TICK).await;
        silence = if heard.swap(false, Relaxed) { Duration::ZERO } else { silence + TICK };
        let liveness = match silence.checked_sub(flow.silence_limit()) {
            None => Liveness::Alive,
            Some(overdue) if overdue < LOST_AFTER => Liveness::Silent,
            Some(_) => Liveness::Lost,
        };
        report.send_if_modified(|known| std::mem::replace(known, liveness) != liveness);
    }
}

/// A stream that reports what it hears.
struct Monitored<S> {
    stream: S,
    heard: Arc<AtomicBool>,
    /// Is told whether the first bytes were HTTP/2's.
    greeting: Option<oneshot::Sender<Result<(), String>>>,
}

impl<S: AsyncRead + Unpin> AsyncRead for Monitored<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let result = ready!(Pin::new(&mut self.stream).poll_read(cx, buffer));
        self.heard.store(true, Relaxed);
        if let Some(greeting) = self.greeting.take() {
            let _ = greeting.send(match (&result, &buffer.filled()[before..]) {
                (Err(error), _) => Err(root_cause(error)),
                (_, []) => Err(HUNG_UP.into()),
                // The length of a SETTINGS frame, in three bytes.
                (_, [0, ..]) => Ok(()),
                _ => Err("it does not speak HTTP/2".into()),
            });
        }
        Poll::Ready(result)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Monitored<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

pub(super) const NO_ANSWER: &str = "it does not answer";
pub(super) const HUNG_UP: &str = "it closed the connection";

/// For TCP, and again for TLS and HTTP/2.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const PING_INTERVAL: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(250);
const LOST_AFTER: Duration = Duration::from_secs(15);
/// hyper's own timeout only frees a socket that is too full to take our goodbye.
const CLOSE_LOST_AFTER: Duration = Duration::from_secs(600);
const MAX_REPLY: usize = 256 << 20;
