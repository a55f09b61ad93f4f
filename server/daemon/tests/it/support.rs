use std::fmt::Debug;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use paillierd_harness::{Builder, Server, Vector, wait_for, wait_until};
use paillierd_proto::DecryptRequest;
use rug::Integer;
use rug::integer::Order;
use rustix::fs::{CWD, Mode, mkfifoat};
use serde_json::Value;
use tempfile::TempDir;
use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::client::Client;

pub const KEY: &str = "phe-1024";
pub const OTHER_KEY: &str = "fate-1024";

pub static VECTOR: LazyLock<Vector> = LazyLock::new(|| Vector::named(KEY));

/// A server that holds [`KEY`], and is quick to see changed files.
pub fn server() -> Builder {
    Server::builder().vector(KEY).set("--reload-interval", "50ms")
}

/// A server that also holds the key of [`endless_request`], and is slow.
pub fn slow_server() -> Builder {
    server().vector("phe-4096").set("--backend", "portable")
}

/// Minutes of work for a [`slow_server`].
pub fn endless_request() -> DecryptRequest {
    request("phe-4096", &vec![Integer::from(2); ENDLESS])
}

pub const ENDLESS: usize = 30_000;

pub fn request(key: &str, ciphertexts: &[Integer]) -> DecryptRequest {
    let ciphertexts = ciphertexts.iter().map(bytes).collect();
    DecryptRequest { key: key.into(), ciphertexts, ..Default::default() }
}

pub fn bytes(number: &Integer) -> Bytes {
    number.to_digits(Order::Msf).into()
}

/// A request for `count` of the ciphertexts of [`VECTOR`], and its answer.
pub fn batch(count: usize) -> (DecryptRequest, Vec<Integer>) {
    let take = |all: &[Integer]| all.iter().cycle().take(count).cloned().collect::<Vec<_>>();
    (request(KEY, &take(&VECTOR.ciphertexts)), take(&VECTOR.plaintexts))
}

/// Decrypts a few values with [`KEY`], and checks them.
pub fn probe(client: &Client) -> Result<(), Status> {
    let (request, plaintexts) = batch(3);
    client.decrypt(&request).map(|answer| assert_eq!(answer, plaintexts))
}

#[track_caller]
pub fn refusal(outcome: Result<impl Debug, Status>, code: Code, reason: &str) -> Status {
    let status = outcome.unwrap_err();
    assert_eq!(status.code(), code, "{status}");
    assert_eq!(status.get_details_error_info().unwrap().reason, reason);
    assert_eq!(status.get_details_retry_info().is_some(), code == Code::ResourceExhausted);
    status
}

/// Calls until an open connection's certificate is refused, and sees that connection closed.
pub fn await_refusal(client: &Client) -> Status {
    let status = wait_for("a refusal", || probe(client).err());
    wait_until("the connection to close", || client.is_closed());
    refusal(Err::<(), _>(status), Code::Unauthenticated, "UNAUTHENTICATED")
}

pub fn tomorrow() -> SystemTime {
    SystemTime::now() + Duration::from_secs(24 * 60 * 60)
}

#[track_caller]
pub fn assert_contains(text: impl AsRef<str>, part: &str) {
    assert!(text.as_ref().contains(part), "no {part:?} in:\n{}", text.as_ref());
}

#[track_caller]
pub fn await_metric(server: &Server, name: &str, labels: &[(&str, &str)], value: usize) {
    let what = format!("{name} {labels:?} to be {value}");
    wait_until(&what, || server.metrics().sum(name, labels) == value as f64);
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Makes a named pipe, and holds both of its ends open.
pub fn fifo(path: &Path) -> File {
    mkfifoat(CWD, path, Mode::RWXU).unwrap();
    File::options().read(true).write(true).open(path).unwrap()
}

/// The bytes of the key file that `paillierd import` makes from a vector.
pub fn key_file(vector: &str) -> Vec<u8> {
    let dir = TempDir::new().unwrap();
    Vector::named(vector).import(dir.path(), "k");
    fs::read(dir.path().join("k.key")).unwrap()
}

/// A folder laid out and updated as the kubelet does with a mounted Secret.
pub struct Secret(TempDir);

impl Secret {
    pub fn mount(files: &[(&str, Vec<u8>)]) -> Self {
        let secret = Self(TempDir::new().unwrap());
        secret.swap(files);
        secret
    }

    pub fn swap(&self, files: &[(&str, Vec<u8>)]) {
        let version = TempDir::with_prefix_in("..2026_", self.dir()).unwrap().keep();
        for (name, content) in files {
            fs::write(version.join(name), content).unwrap();
            fs::set_permissions(version.join(name), Permissions::from_mode(0o440)).unwrap();
        }
        let old = fs::read_link(self.path("..data"));
        symlink(version.file_name().unwrap(), self.path("..data_tmp")).unwrap();
        fs::rename(self.path("..data_tmp"), self.path("..data")).unwrap();
        for (name, _) in files.iter().filter(|(name, _)| !self.path(name).is_symlink()) {
            symlink(Path::new("..data").join(name), self.path(name)).unwrap();
        }
        if let Ok(old) = old {
            fs::remove_dir_all(self.dir().join(old)).unwrap();
        }
        let entries = fs::read_dir(self.dir()).unwrap().map(|entry| entry.unwrap().path());
        entries.filter(|link| !link.exists()).for_each(|link| fs::remove_file(link).unwrap());
    }

    pub fn dir(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir().join(name)
    }
}
