//! A blocking gRPC client on bare HTTP/2. Unlike a real one it never reconnects or retries, and
//! it can stop halfway through a call.

use std::future::poll_fn;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use bytes::{BufMut, Bytes};
use h2::SendStream;
use h2::client::{ResponseFuture, SendRequest};
use paillierd_harness::{Ca, Identity, PATIENCE, Server};
use paillierd_proto::{DecryptRequest, DecryptResponse, ListKeysRequest, ListKeysResponse};
use prost::Message;
use rug::Integer;
use rug::integer::Order;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::TLS13;
use rustls::{ClientConfig, RootCertStore, SupportedProtocolVersion};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;
use tokio_rustls::TlsConnector;
use tonic::{Code, Status};

pub const DECRYPT: &str = "paillierd.v1.Decryptor/Decrypt";

/// One connection, cut when dropped.
pub struct Client {
    streams: SendRequest<Bytes>,
    connection: JoinHandle<Result<(), h2::Error>>,
}

/// A call in progress, cancelled when dropped.
pub struct Call {
    body: SendStream<Bytes>,
    response: ResponseFuture,
}

impl Client {
    pub fn connect(server: &Server) -> Self {
        block_on(async { Self::over(dial(server).await).await }).unwrap()
    }

    pub fn tls(server: &Server, ca: &Ca, identity: Option<&Identity>) -> Result<Self, Status> {
        Self::trusting(server, &ca.cert(), identity)
    }

    /// In TLS 1.3, a refusal of `identity` may show only at the first call.
    pub fn trusting(
        server: &Server,
        ca: &Path,
        identity: Option<&Identity>,
    ) -> Result<Self, Status> {
        Self::speaking(&TLS13, server, ca, identity)
    }

    /// It signs with the identity's key, whether or not that is the certificate's.
    pub fn speaking(
        version: &'static SupportedProtocolVersion,
        server: &Server,
        ca: &Path,
        identity: Option<&Identity>,
    ) -> Result<Self, Status> {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(ca).unwrap()).unwrap();
        #[allow(deprecated)]
        let config =
            ClientConfig::builder_with_protocol_versions(&[version]).with_root_certificates(roots);
        let config = match identity {
            None => config.with_no_client_auth(),
            Some(Identity { cert, key }) => {
                let chain =
                    CertificateDer::pem_file_iter(cert).unwrap().map(Result::unwrap).collect();
                let key = PrivateKeyDer::from_pem_file(key).unwrap();
                let key = config.crypto_provider().key_provider.load_private_key(key).unwrap();
                let key = SingleCertAndKey::from(CertifiedKey::new(chain, key));
                config.with_client_cert_resolver(Arc::new(key))
            }
        };
        let (connector, name) = (TlsConnector::from(Arc::new(config)), server.addr.ip().into());
        block_on(async {
            Self::over(connector.connect(name, dial(server).await).await.map_err(lost)?).await
        })
    }

    pub fn named(server: &Server, ca: &Ca, name: &str) -> Self {
        Self::tls(server, ca, Some(&ca.issue(&[name]))).unwrap()
    }

    async fn over(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    ) -> Result<Self, Status> {
        let (streams, connection) = h2::client::handshake(stream).await.map_err(lost)?;
        Ok(Self { streams, connection: tokio::spawn(connection) })
    }

    pub fn decrypt(&self, request: &DecryptRequest) -> Result<Vec<Integer>, Status> {
        self.begin(DECRYPT, &[])?.send(frame(request)).plaintexts()
    }

    /// Sends a request, and leaves its reply unread.
    pub fn submit(&self, request: &DecryptRequest) -> Call {
        self.begin(DECRYPT, &[]).unwrap().send(frame(request))
    }

    /// Announces a request of `len` bytes, and sends none of them.
    pub fn stall(&self, len: usize) -> Call {
        self.begin(DECRYPT, &[]).unwrap().send_part(prefix(len))
    }

    /// Sends all of a request of `len` bytes but the last.
    pub fn hoard(&self, len: usize) -> Call {
        self.stall(len).send_part(vec![0; len - 1])
    }

    pub fn key_names(&self) -> Result<Vec<String>, Status> {
        let list: ListKeysResponse =
            self.call("paillierd.v1.Decryptor/ListKeys", &ListKeysRequest {})?;
        Ok(list.keys.into_iter().map(|key| key.name).collect())
    }

    pub fn call<R: Message + Default>(
        &self,
        method: &str,
        request: &impl Message,
    ) -> Result<R, Status> {
        self.begin(method, &[])?.send(frame(request)).reply()
    }

    pub fn begin(&self, method: &str, headers: &[(&'static str, &str)]) -> Result<Call, Status> {
        let mut request = hyper::Request::post(format!("http://test/{method}")).body(()).unwrap();
        for (name, value) in [("content-type", "application/grpc")].iter().chain(headers) {
            request.headers_mut().insert(*name, value.parse().unwrap());
        }
        let mut streams = block_on(self.streams.clone().ready()).map_err(lost)?;
        let (response, body) = streams.send_request(request, false).map_err(lost)?;
        Ok(Call { body, response })
    }

    pub fn is_closed(&self) -> bool {
        self.connection.is_finished()
    }

    pub fn was_told_to_go_away(&self) -> bool {
        let mut streams = self.streams.clone();
        block_on(poll_fn(|cx| streams.poll_ready(cx))).is_err_and(|error| error.is_go_away())
    }

    pub fn max_streams(&self) -> usize {
        self.streams.current_max_send_streams()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.connection.abort();
    }
}

// A send fails if the server has answered already, and then the answer is what counts.
impl Call {
    pub fn send_part(mut self, bytes: impl Into<Bytes>) -> Self {
        let _ = self.body.send_data(bytes.into(), false);
        self
    }

    pub fn send(mut self, bytes: impl Into<Bytes>) -> Self {
        let _ = self.body.send_data(bytes.into(), true);
        self
    }

    pub fn reset(mut self, reason: h2::Reason) {
        self.body.send_reset(reason);
    }

    pub fn plaintexts(self) -> Result<Vec<Integer>, Status> {
        let reply: DecryptResponse = self.reply()?;
        Ok(reply.plaintexts.iter().map(|m| Integer::from_digits(m, Order::Msf)).collect())
    }

    pub fn reply<R: Message + Default>(self) -> Result<R, Status> {
        block_on(async {
            let (head, mut body) = self.response.await.map_err(lost)?.into_parts();
            if head.status != 200 {
                return Err(Status::unknown(format!("HTTP {}", head.status)));
            }
            let mut frame = Vec::new();
            while let Some(data) = body.data().await.transpose().map_err(lost)? {
                body.flow_control().release_capacity(data.len()).unwrap();
                frame.put(data);
            }
            let trailers = body.trailers().await.map_err(lost)?.unwrap_or(head.headers);
            let status = Status::from_header_map(&trailers).unwrap();
            if status.code() != Code::Ok {
                assert!(frame.is_empty(), "a refusal came with data");
                return Err(status);
            }
            assert_eq!(frame[..5], prefix(frame.len() - 5));
            Ok(R::decode(&frame[5..]).unwrap())
        })
    }
}

pub fn frame(message: &impl Message) -> Vec<u8> {
    [prefix(message.encoded_len()), message.encode_to_vec()].concat()
}

pub fn prefix(len: usize) -> Vec<u8> {
    [&[0][..], &u32::try_from(len).unwrap().to_be_bytes()].concat()
}

async fn dial(server: &Server) -> TcpStream {
    let socket = TcpStream::connect(server.addr).await.unwrap();
    socket.set_nodelay(true).unwrap();
    socket
}

/// No refusal of the server's has this code, so a test cannot confuse the two.
fn lost(error: impl ToString) -> Status {
    Status::aborted(error.to_string())
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
    RUNTIME.block_on(async { tokio::time::timeout(PATIENCE, future).await }).unwrap()
}
