//! A withdrawal of trust holds, whatever is wrong with the other files.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use paillierd_harness::{Builder, Ca, Identity, Server, wait_for, wait_until};
use rustls::pki_types::CertificateRevocationListDer;
use rustls::pki_types::pem::PemObject;
use tempfile::TempDir;
use tonic::Status;

use crate::client::Client;
use crate::support::*;

#[test]
fn a_revoked_intermediate_is_refused_though_it_is_in_the_ca_file() {
    let root = Ca::generate();
    let middle = root.intermediate(tomorrow());
    let lowest = middle.intermediate(tomorrow());
    let [of_root, of_middle, of_lowest] = [&root, &middle, &lowest].map(node);
    // Its holder need not present the certificate that has been revoked.
    let bare = node(&middle);
    let chain = fs::read_to_string(&bare.cert).unwrap();
    fs::write(&bare.cert, &chain[..chain.rfind("-----BEGIN").unwrap()]).unwrap();

    for has_root in [true, false] {
        let below = [list(&middle, 1, &[]), list(&lowest, 1, &[])].concat();
        let anchors = &[&root, &middle, &lowest][usize::from(!has_root)..];
        let site = Site::new(anchors, [list(&root, 1, &[]), below.clone()].concat());
        let server = site.server().start();
        let open = [&of_middle, &bare, &of_lowest].map(|id| site.connect(&server, id).unwrap());

        site.write(CRL, [list(&root, 2, &[middle.serial()]), below].concat());
        for client in &open {
            assert_contains(await_refusal(client).message(), "revoked");
        }
        for server in [server, site.server().start()] {
            let admitted = site.admits(&server, [&of_root, &of_middle, &bare, &of_lowest]);
            assert_eq!(admitted, [has_root, false, false, false]);
        }
    }
}

#[test]
fn a_fault_in_one_file_holds_back_no_withdrawal_by_another() {
    let [stays, goes] = [(); 2].map(|()| Ca::generate());
    let [good, revoked, of_gone] = [&stays, &stays, &goes].map(node);
    for (faulty, hangs) in
        [CERT, TLS_KEY, CA, CRL].into_iter().flat_map(|f| [(f, false), (f, true)])
    {
        let site =
            Site::new(&[&stays, &goes], [list(&stays, 1, &[]), list(&goes, 1, &[])].concat());
        let server = site.server().start();
        let open = [&revoked, &of_gone].map(|id| site.connect(&server, id).unwrap());

        let _pipe = hangs.then(|| fifo(&site.path("pipe")));
        if hangs {
            fs::rename(site.path("pipe"), site.path(faulty)).unwrap();
        } else {
            // As a key it does not match, and as anything else it is of the wrong kind.
            site.write(faulty, fs::read(&good.key).unwrap());
            await_failing(&server, 1);
        }
        if faulty != CRL {
            site.write(CRL, [list(&stays, 2, &[revoked.serial()]), list(&goes, 1, &[])].concat());
            assert_contains(await_refusal(&open[0]).message(), "revoked");
        }
        if faulty != CA {
            site.write(CA, bundle(&[&stays]));
            assert_contains(await_refusal(&open[1]).message(), "no longer trusted");
        }
        site.connect(&server, &good).unwrap();
        if !hangs {
            await_failing(&server, 1);
        }
    }
}

#[test]
fn a_ca_that_is_replaced_before_its_list_is_withdrawn_at_once() {
    let [old, new] = [(); 2].map(|()| Ca::generate());
    let [of_old, of_new] = [&old, &new].map(node);
    let site = Site::new(&[&old], list(&old, 1, &[]));
    let server = site.server().start();
    let open = site.connect(&server, &of_old).unwrap();

    site.write(CA, bundle(&[&new]));
    await_refusal(&open);
    await_failing(&server, 1);
    assert_eq!(site.admits(&server, [&of_old, &of_new]), [false, false]);
    site.write(CRL, list(&new, 1, &[]));
    await_failing(&server, 0);
    assert_eq!(site.admits(&server, [&of_old, &of_new]), [false, true]);
}

#[test]
fn an_older_list_adds_revocations_and_removes_none() {
    let root = Ca::generate();
    let middle = root.intermediate(tomorrow());
    // The server first sees the intermediate's key after both of its lists.
    for (ca, others) in [(&root, Vec::new()), (&middle, list(&root, 1, &[]))] {
        let [first, second, good] = [ca; 3].map(node);
        let file = |number, revoked: &[u64]| [list(ca, number, revoked), others.clone()].concat();
        let site = Site::new(&[&root], file(5, &[first.serial()]));
        let server = site.server().start();
        let admitted = || site.admits(&server, [&first, &second, &good]);

        site.write(CRL, file(4, &[second.serial()]));
        server.await_log("reloaded the certificates");
        assert_eq!(admitted(), [false, false, true]);
        server.await_log("it can add revocations, and removes none");
        await_failing(&server, 1);

        site.write(CRL, file(5, &[]));
        await_failing(&server, 0);
        assert_eq!(admitted(), [false, false, true]);

        site.write(CRL, file(6, &[second.serial()]));
        wait_until("the newer list", || admitted() == [true, false, true]);
    }
}

#[test]
fn two_lists_of_one_ca_both_apply_in_either_order() {
    let ca = Ca::generate();
    let [first, second, good] = [&ca; 3].map(node);
    let lists = [list(&ca, 1, &[first.serial()]), list(&ca, 2, &[second.serial()])];
    for order in [[0, 1], [1, 0]] {
        let site = Site::new(&[&ca], order.map(|index| &lists[index][..]).concat());
        let admitted = site.admits(&site.server().start(), [&first, &second, &good]);
        assert_eq!(admitted, [false, false, true]);
    }
}

#[test]
fn a_list_vouches_only_for_the_certificates_in_its_scope() {
    let root = Ca::generate();
    let middle = root.intermediate(tomorrow());
    let nodes = [&root, &middle].map(node);
    for scopes in [&[false][..], &[true], &[false, true]] {
        let lists = scopes.iter().flat_map(|&covers_cas| root.partial_list(covers_cas));
        let site = Site::new(&[&root], lists.chain(list(&middle, 1, &[])).collect());
        let admitted = site.admits(&site.server().start(), nodes.each_ref());
        assert_eq!(admitted, [false, true].map(|scope| scopes.contains(&scope)));
    }
}

#[test]
fn two_cas_of_one_name_each_serve_by_their_own_list() {
    let [old, new] = [(); 2].map(|()| Ca::named("nodes"));
    let [a, b, c, d] = [&old, &old, &new, &new].map(node);
    // Each list also has a number that means nothing under its own CA.
    let lists =
        [list(&old, 9, &[a.serial(), d.serial()]), list(&new, 1, &[c.serial(), b.serial()])];
    let site = Site::new(&[&old, &new], lists.concat());
    let server = site.server().start();
    assert_eq!(site.admits(&server, [&a, &b, &c, &d]), [false, true, false, true]);
    await_failing(&server, 0);

    site.write(CA, bundle(&[&new]));
    assert_eq!(site.admits(&site.server().start(), [&b, &d]), [false, true]);
}

#[test]
fn an_intermediates_last_good_list_outlasts_a_damaged_or_missing_one() {
    let root = Ca::generate();
    let middle = root.intermediate(tomorrow());
    let [good, revoked, of_root] = [&middle, &middle, &root].map(node);
    let newer = list(&middle, 2, &[]);
    let mut forged = CertificateRevocationListDer::from_pem_slice(&newer).unwrap().to_vec();
    *forged.last_mut().unwrap() ^= 1;

    for (damaged, cause) in [
        (Vec::new(), "it is missing"),
        (newer[..150].to_vec(), "its PEM is damaged"),
        (pem("X509 CRL", &forged), "that CA did not sign it"),
    ] {
        for anchors in [&[&root][..], &[&root, &middle]] {
            let lists = [list(&middle, 1, &[revoked.serial()]), list(&root, 1, &[])];
            let site = Site::new(anchors, lists.concat());
            let server = site.server().start();
            let open = site.connect(&server, &of_root).unwrap();

            site.write(CRL, [damaged.clone(), list(&root, 2, &[of_root.serial()])].concat());
            await_refusal(&open);
            assert_eq!(site.admits(&server, [&good, &revoked]), [true, false], "{cause}");
            server.await_log(cause);
            await_failing(&server, 1);

            // Once the intermediate is revoked, nobody needs its list.
            site.write(CRL, list(&root, 3, &[middle.serial()]));
            await_failing(&server, 0);
            assert_eq!(site.admits(&server, [&good]), [false]);
        }
    }
}

#[test]
fn an_open_connection_ends_when_any_certificate_of_its_chain_expires() {
    let root = Ca::generate();
    let site = Site::new(&[&root], Vec::new());
    // Nothing can be learnt from a certificate that a loaded machine has let expire before its use.
    let mut life = Duration::from_secs(2);
    let (expiry, _server, open) = wait_for("calls within the certificates' life", || {
        life *= 2;
        let expiry = SystemTime::now() + life;
        let [presented, listed] = [(); 2].map(|()| root.intermediate(expiry));
        site.write(CA, bundle(&[&root, &listed]));
        let server = site.without_lists().start();
        let nodes = [root.issue_until(&["node"], expiry), node(&presented), node(&listed)];
        let open: Result<Vec<_>, _> = nodes.iter().map(|id| site.connect(&server, id)).collect();
        assert!(open.is_ok() || SystemTime::now() >= expiry, "refused before its time");
        Some((expiry, server, open.ok()?))
    });
    for client in &open {
        assert_contains(await_refusal(client).message(), "has expired");
        assert!(SystemTime::now() >= expiry);
    }
}

#[test]
fn the_server_is_unready_while_its_own_certificate_has_expired() {
    let site = Site::new(&[&Ca::generate()], Vec::new());
    let server = site.without_lists().start();
    let await_status = |status, text: &str| {
        wait_until(text, || server.get("/readyz") == (status, format!("{text}\n")));
    };
    let soon = || SystemTime::now() + Duration::from_secs(1);
    let past = site.server_ca.intermediate(SystemTime::now() - Duration::from_secs(60));
    for expiring in [site.server_ca.issue_until(&["127.0.0.1"], soon()), past.server()] {
        await_status(200, "ok");
        site.serve_as(&expiring);
        await_status(503, "the server's certificate has expired");
        site.serve_as(&site.server_ca.server());
    }
    await_status(200, "ok");
}

/// A server's four TLS files, which change one at a time.
pub struct Site {
    dir: TempDir,
    server_ca: Ca,
}

impl Site {
    pub fn new(anchors: &[&Ca], lists: Vec<u8>) -> Self {
        let site = Self { dir: TempDir::new().unwrap(), server_ca: Ca::generate() };
        site.serve_as(&site.server_ca.server());
        site.write(CA, bundle(anchors));
        site.write(CRL, lists);
        site
    }

    pub fn write(&self, flag: &str, contents: Vec<u8>) {
        let draft = self.dir.path().join("draft");
        fs::write(&draft, contents).and_then(|()| fs::rename(draft, self.path(flag))).unwrap();
    }

    pub fn path(&self, flag: &str) -> PathBuf {
        self.dir.path().join(flag)
    }

    pub fn server(&self) -> Builder {
        self.without_lists().set("--client-crl", self.path(CRL))
    }

    pub fn without_lists(&self) -> Builder {
        let with_file = |server: Builder, flag| server.set(&format!("--{flag}"), self.path(flag));
        [CERT, TLS_KEY, CA].into_iter().fold(server().set("--allow", "*=node"), with_file)
    }

    /// Whether each can decrypt on a new connection.
    pub fn admits<const N: usize>(&self, server: &Server, nodes: [&Identity; N]) -> [bool; N] {
        nodes.map(|identity| self.connect(server, identity).is_ok())
    }

    fn connect(&self, server: &Server, identity: &Identity) -> Result<Client, Status> {
        let client = Client::tls(server, &self.server_ca, Some(identity))?;
        probe(&client).map(|()| client)
    }

    fn serve_as(&self, identity: &Identity) {
        self.write(CERT, fs::read(&identity.cert).unwrap());
        self.write(TLS_KEY, fs::read(&identity.key).unwrap());
    }
}

pub const CERT: &str = "tls-cert";
pub const TLS_KEY: &str = "tls-key";
pub const CA: &str = "client-ca";
pub const CRL: &str = "client-crl";

pub fn node(ca: &Ca) -> Identity {
    ca.issue(&["node"])
}

pub fn list(ca: &Ca, number: u64, revoked: &[u64]) -> Vec<u8> {
    ca.list(number, revoked, tomorrow())
}

pub fn bundle(authorities: &[&Ca]) -> Vec<u8> {
    authorities.iter().flat_map(|ca| fs::read(ca.cert()).unwrap()).collect()
}

fn pem(label: &str, der: &[u8]) -> Vec<u8> {
    format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", STANDARD.encode(der)).into()
}

#[track_caller]
fn await_failing(server: &Server, value: usize) {
    await_metric(server, "paillierd_reload_failing", &[("source", "tls")], value);
}
