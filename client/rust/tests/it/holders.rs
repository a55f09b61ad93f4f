//! Servers that hold a new key between them, and a holder that lies.

use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use paillierd_client::{Bytes, Client, Key, Options, SplitKey};
use paillierd_harness::{Server, binary, command};
use paillierd_proto::decryptor_client::DecryptorClient;
use paillierd_proto::decryptor_server::{Decryptor, DecryptorServer};
use paillierd_proto::*;
use tempfile::TempDir;
use tonic::transport::Channel;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status};

use crate::patient;

pub const NAME: &str = "key";

/// The key folders that `keygen` wrote: one for each holder, or one for a whole key.
pub struct Dealt {
    pub folders: Vec<PathBuf>,
    _root: TempDir,
}

impl Dealt {
    pub fn new(options: &str) -> Self {
        let (root, mut keygen) = (TempDir::new().unwrap(), command(binary("paillierd")));
        keygen.args(["keygen", "--name", NAME, "--bits", "1024"]).args(options.split_whitespace());
        assert!(keygen.arg("--keys").arg(root.path()).output().unwrap().status.success());
        let holders = (1..).map(|number| root.path().join(format!("holder-{number}")));
        let mut folders: Vec<_> = holders.take_while(|folder| folder.exists()).collect();
        folders.extend(folders.is_empty().then(|| root.path().into()));
        Self { folders, _root: root }
    }

    pub fn enrol(&self, holder: usize, lines: &[String]) {
        fs::write(self.folders[holder].join(format!("{NAME}.contributors")), lines.join("\n"))
            .unwrap();
    }

    pub fn start(&self, holder: usize) -> Server {
        Server::builder().set("--keys", &self.folders[holder]).start()
    }

    pub fn start_all(&self) -> Vec<Server> {
        (0..self.folders.len()).map(|holder| self.start(holder)).collect()
    }
}

/// For a holder that a test will stop, so that its failure is not waited out.
pub fn brief() -> Options {
    let mut options = Options::default();
    (options.connect_for, options.retry_for) =
        (Duration::from_millis(300), Duration::from_millis(300));
    options
}

pub async fn clients(endpoints: &[String], options: Options) -> Vec<Client> {
    let connect = endpoints.iter().map(|endpoint| Client::connect(endpoint, options.clone()));
    futures::future::try_join_all(connect).await.unwrap()
}

pub fn endpoints(servers: &[Server]) -> Vec<String> {
    servers.iter().map(Server::endpoint).collect()
}

pub async fn split_key(endpoints: &[String]) -> Key {
    SplitKey::connect(&clients(endpoints, patient()).await, NAME).await.unwrap().into()
}

/// Passes calls on to a real holder, and changes the partials on their way back.
pub struct Liar {
    honest: DecryptorClient<Channel>,
    lie: Mutex<Box<Lie>>,
}

pub type Lie = dyn FnMut(&mut Vec<Bytes>) + Send;

impl Liar {
    pub async fn start(
        honest: &Server,
        lie: impl FnMut(&mut Vec<Bytes>) + Send + 'static,
    ) -> String {
        let honest = DecryptorClient::connect(honest.endpoint()).await.unwrap();
        let liar =
            DecryptorServer::from_arc(Arc::new(Self { honest, lie: Mutex::new(Box::new(lie)) }));
        let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let endpoint = incoming.local_addr().unwrap().to_string();
        tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(liar, incoming));
        endpoint
    }
}

#[tonic::async_trait]
impl Decryptor for Liar {
    async fn get_public_key(
        &self,
        request: Request<GetPublicKeyRequest>,
    ) -> Result<Response<GetPublicKeyResponse>, Status> {
        self.honest.clone().get_public_key(request.into_inner()).await
    }

    async fn partial_decrypt(
        &self,
        request: Request<PartialDecryptRequest>,
    ) -> Result<Response<PartialDecryptResponse>, Status> {
        let mut reply =
            self.honest.clone().partial_decrypt(request.into_inner()).await?.into_inner();
        self.lie.lock().unwrap()(&mut reply.partials);
        Ok(Response::new(reply))
    }
}
