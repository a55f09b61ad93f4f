//! A real PostgreSQL on loopback, with TLS, a password, and a role that has no special rights.

use std::fs::{self, File, Permissions};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{self, Child, Command};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

use crate::{Ca, wait_until};

/// A database server, stopped when dropped.
pub struct Postgres {
    child: Option<Child>,
    dir: TempDir,
    /// Vouches for the server, and for the certificate that a role named `certified` must show.
    pub ca: Arc<Ca>,
    /// It stays the same over restarts.
    pub addr: SocketAddr,
}

impl Postgres {
    /// The password of the role `paillierd`.
    pub const PASSWORD: &str = "tr0ub4dor-and-3";

    /// Makes and starts a server with the empty database `ledger`.
    pub fn create() -> Self {
        let mut server = Self::prepare(Arc::new(Ca::generate()));
        run(server.command("initdb").args(["data", "--no-sync", "--no-locale", "-U", "postgres"]));
        server.resume();
        let role = format!("CREATE ROLE paillierd LOGIN PASSWORD '{}'", Self::PASSWORD);
        let database = "CREATE DATABASE ledger OWNER paillierd";
        run(server.client("psql").args(["-c", &role, "-c", database]));
        server
    }

    /// Starts a standby that has all that happened so far, and gets nothing more.
    pub fn lagging_standby(&self) -> Self {
        let mut standby = Self::prepare(self.ca.clone());
        let options = ["--no-sync", "--checkpoint=fast", "--pgdata"];
        run(self.client("pg_basebackup").args(options).arg(standby.path("data")));
        standby.write("data/standby.signal", "");
        standby.resume();
        standby
    }

    /// Makes a standby the primary.
    pub fn promote(&self) {
        assert_eq!(self.sql("SELECT pg_promote(true, 180)"), "t");
    }

    /// Stops the server with no shutdown, as a crash does.
    pub fn crash(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = kill_process(Pid::from_child(&child), Signal::QUIT);
            let _ = child.wait();
        }
    }

    /// Starts the server, and waits until it answers.
    pub fn resume(&mut self) {
        let mut postgres = self.command("postgres");
        postgres.args(["-D", "data", "-l", "-h", &self.addr.ip().to_string()]);
        postgres.args(["-p", &self.addr.port().to_string(), "-k"]).arg(self.dir.path());
        for (setting, file) in FILES {
            postgres.arg(format!("--{setting}={}", self.path(file).display()));
        }
        let log = self.path("log");
        let mut is_ready = self.client("pg_isready");
        let child =
            self.child.insert(postgres.stderr(File::create(&log).unwrap()).spawn().unwrap());
        wait_until("PostgreSQL to answer", || {
            assert!(child.try_wait().unwrap().is_none(), "{}", fs::read_to_string(&log).unwrap());
            is_ready.output().unwrap().status.success()
        });
    }

    /// The URL of `ledger` for the role `paillierd`, without its password.
    pub fn url(&self) -> String {
        format!(
            "postgres://paillierd@{}/ledger?sslrootcert={}",
            self.addr,
            self.ca.cert().display()
        )
    }

    /// A file that holds [`Self::PASSWORD`].
    pub fn password_file(&self) -> PathBuf {
        self.path("password")
    }

    /// Runs statements in `ledger` as the superuser, and gives what they print.
    pub fn sql(&self, statements: &str) -> String {
        run(self.client("psql").args(["-XqAt", "-d", "ledger", "-c", statements]))
    }

    /// Runs one of PostgreSQL's client programs as the superuser.
    pub fn client(&self, program: &str) -> Command {
        let mut client = self.command(program);
        client.env("PGHOST", self.dir.path()).env("PGPORT", self.addr.port().to_string());
        client.env("PGUSER", "postgres");
        client
    }

    /// An address of this process's own cannot be taken while the server is down.
    fn prepare(ca: Arc<Ca>) -> Self {
        static PORT: AtomicU16 = AtomicU16::new(20_000);
        let ip = Ipv4Addr::from_bits(0x7f40_0000 | process::id());
        let addr = (ip, PORT.fetch_add(1, Ordering::Relaxed)).into();
        let server = Self { child: None, dir: TempDir::new().unwrap(), ca, addr };
        chown(server.dir.path(), user(), None).unwrap();
        let identity = server.ca.issue(&[&ip.to_string()]);
        for (name, file) in
            [("cert", identity.cert), ("key", identity.key), ("ca", server.ca.cert())]
        {
            server.write(name, &fs::read_to_string(file).unwrap());
        }
        server.write("access", ACCESS);
        server.write("password", &format!("{}\n", Self::PASSWORD));
        server
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(programs().join(program));
        command.current_dir(self.dir.path()).env_clear();
        user().map(|user| command.uid(user).gid(user));
        command
    }

    fn write(&self, name: &str, content: &str) {
        fs::write(self.path(name), content).unwrap();
        fs::set_permissions(self.path(name), Permissions::from_mode(0o600)).unwrap();
        chown(self.path(name), user(), None).unwrap();
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.crash();
    }
}

/// Debian keeps the server's programs off the path, in a folder for each version.
fn programs() -> PathBuf {
    let debian = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut folders = debian.map(|it| it.path().join("bin")).chain(std::env::split_paths(&path));
    let initdb = folders.find_map(|folder| folder.join("initdb").canonicalize().ok());
    initdb.expect("this test needs PostgreSQL, which `make postgresql` installs").with_file_name("")
}

/// PostgreSQL will not run as root, so root runs it as nobody.
fn user() -> Option<u32> {
    geteuid().is_root().then_some(65_534)
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

const FILES: [(&str, &str); 4] = [
    ("ssl_cert_file", "cert"),
    ("ssl_key_file", "key"),
    ("ssl_ca_file", "ca"),
    ("hba_file", "access"),
];

const ACCESS: &str = "
local all all trust
local replication all trust
hostssl all certified 127.0.0.0/8 scram-sha-256 clientcert=verify-ca
hostssl all all 127.0.0.0/8 scram-sha-256
";
