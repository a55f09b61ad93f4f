//! What a call does about failures. A scripted server gives those that a real one cannot.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use paillierd_client::{Client, Error, Key};
use paillierd_harness::{PATIENCE, Server};
use paillierd_proto::decryptor_server::{Decryptor, DecryptorServer};
use paillierd_proto::*;
use rug::integer::Order;
use tokio::net::TcpSocket;
use tonic::transport::server::TcpIncoming;
use tonic::{Code, Request, Response, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::{KEY, patient, public};

#[tokio::test]
async fn passing_faults_are_retried_with_growing_rests() {
    let faults = [Code::Unavailable, Code::Cancelled, Code::Unknown, Code::ResourceExhausted];
    let script = faults.map(|code| Err(Status::new(code, "")));
    let (server, key) = Scripted::start(script.into_iter().chain([reply(&[&[7]])]), PATIENCE).await;
    assert_eq!(key.decrypt(&[1.into()]).await.unwrap(), [7]);
    let rests = server.rests();
    assert_eq!(rests.len(), 4);
    assert!(rests.iter().zip([10, 20, 40, 80]).all(|(rest, least)| rest.as_millis() >= least));
}

#[tokio::test]
async fn retry_info_is_honoured_up_to_the_deadline() {
    let asked = Duration::from_millis(400);
    let script = [busy(asked), reply(&[&[7]]), busy(Duration::from_secs(3000))];
    let (server, key) = Scripted::start(script, PATIENCE).await;
    assert_eq!(key.decrypt(&[1.into()]).await.unwrap(), [7]);
    assert!(server.rests()[0] >= asked);
    let hurried = key.with_timeout(Some(asked));
    assert_eq!(hurried.decrypt(&[1.into()]).await, Err(Error::DeadlineExceeded));
}

#[tokio::test]
async fn retrying_ends_with_the_last_cause() {
    let script = [busy(Duration::from_secs(3000))];
    let (_, key) = Scripted::start(script, Duration::from_millis(50)).await;
    assert_eq!(key.decrypt(&[1.into()]).await, Err(Error::Overloaded("full".into())));
}

#[tokio::test]
async fn lasting_faults_are_not_retried() {
    let script =
        [Status::permission_denied("no"), Status::unauthenticated("who"), Status::internal("")];
    let (server, key) = Scripted::start(script.map(Err), PATIENCE).await;
    assert_eq!(key.decrypt(&[1.into()]).await, Err(Error::PermissionDenied("no".into())));
    assert_eq!(key.decrypt(&[1.into()]).await, Err(Error::Unauthenticated("who".into())));
    assert!(matches!(key.decrypt(&[1.into()]).await, Err(Error::Server(_))));
    assert_eq!(server.calls.lock().unwrap().len(), 3);
}

#[tokio::test]
async fn a_reply_that_breaks_the_contract_is_an_error() {
    let other_key = reply(&[&[7]]).map(|r| DecryptResponse { key_fingerprint: "x".into(), ..r });
    let script = [reply(&[]), reply(&[&[7], &[7]]), reply(&[&[0xff; 128]]), other_key];
    let (_, key) = Scripted::start(script, PATIENCE).await;
    for _ in 0..4 {
        assert!(matches!(key.decrypt(&[1.into()]).await, Err(Error::Server(_))));
    }
}

#[tokio::test]
async fn a_dead_address_or_name_is_reported() {
    let not_listening = TcpSocket::new_v4().unwrap();
    not_listening.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = not_listening.local_addr().unwrap().to_string();
    let mut options = patient();
    options.connect_for = Duration::ZERO;
    let error = Client::connect(&address, options.clone()).await.unwrap().keys().await.unwrap_err();
    assert!(error.to_string().starts_with(&format!("cannot reach {address}: ")), "{error}");

    options.resolver = Arc::new(|_, _| Err(std::io::Error::other("no such name")));
    let error = Client::connect("gone.test", options).await.unwrap().keys().await.unwrap_err();
    assert_eq!(error, Error::Unavailable("cannot resolve gone.test: no such name".into()));
}

#[tokio::test]
async fn a_slow_lookup_is_no_failure() {
    let server = Server::with_vectors(&[KEY]);
    let (address, mut options) = (server.addr, patient());
    options.connect_for = Duration::ZERO;
    options.resolver = Arc::new(move |_, _| {
        std::thread::sleep(Duration::from_millis(100));
        Ok(vec![address])
    });
    let client = Client::connect("slow.test", options).await.unwrap();
    assert_eq!(client.keys().await.unwrap().len(), 1);
}

type Reply = Result<DecryptResponse, Status>;

fn reply(plaintexts: &[&'static [u8]]) -> Reply {
    let plaintexts = plaintexts.iter().map(|&bytes| bytes.into()).collect();
    Ok(DecryptResponse { plaintexts, key_fingerprint: public(KEY).fingerprint().to_vec().into() })
}

fn busy(delay: Duration) -> Reply {
    let details = ErrorDetails::with_retry_info(Some(delay));
    Err(Status::with_error_details(Code::ResourceExhausted, "full", details))
}

struct Scripted {
    replies: Mutex<VecDeque<Reply>>,
    calls: Mutex<Vec<Instant>>,
}

impl Scripted {
    async fn start(
        script: impl IntoIterator<Item = Reply>,
        retry_for: Duration,
    ) -> (Arc<Self>, Key) {
        let replies = Mutex::new(script.into_iter().collect());
        let server = Arc::new(Self { replies, calls: Mutex::default() });
        let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let endpoint = incoming.local_addr().unwrap().to_string();
        let service = DecryptorServer::from_arc(server.clone());
        tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(service, incoming));
        let mut options = patient();
        options.retry_for = retry_for;
        (server, Client::connect(&endpoint, options).await.unwrap().key(KEY).await.unwrap())
    }

    fn rests(&self) -> Vec<Duration> {
        self.calls.lock().unwrap().windows(2).map(|pair| pair[1] - pair[0]).collect()
    }
}

#[tonic::async_trait]
impl Decryptor for Scripted {
    async fn decrypt(
        &self,
        _: Request<DecryptRequest>,
    ) -> Result<Response<DecryptResponse>, Status> {
        self.calls.lock().unwrap().push(Instant::now());
        let reply = self.replies.lock().unwrap().pop_front();
        reply
            .unwrap_or_else(|| Err(Status::out_of_range("the script has ended")))
            .map(Response::new)
    }

    async fn get_public_key(
        &self,
        _: Request<GetPublicKeyRequest>,
    ) -> Result<Response<GetPublicKeyResponse>, Status> {
        let key = public(KEY);
        Ok(Response::new(GetPublicKeyResponse {
            n: key.n().to_digits(Order::Msf).into(),
            g: key.g().to_digits(Order::Msf).into(),
            fingerprint: key.fingerprint().to_vec().into(),
            ..Default::default()
        }))
    }

    async fn list_keys(
        &self,
        _: Request<ListKeysRequest>,
    ) -> Result<Response<ListKeysResponse>, Status> {
        Ok(Response::new(ListKeysResponse::default()))
    }
}
