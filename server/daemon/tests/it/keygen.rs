//! `keygen --sums-of` and `--split`, and what they leave behind.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use paillierd_harness::wait_until;
use paillierd_keys::{read, unseal};
use paillierd_paillier::SecretKey;
use rug::Integer;
use rug::integer::Order;
use rustix::fs::{OFlags, fcntl_setfl};
use tempfile::TempDir;

use crate::commands::{complaint, paillierd, printed};
use crate::support::*;

#[test]
fn a_sum_only_key_keeps_its_k_when_it_is_copied_or_sealed() {
    let dir = TempDir::new().unwrap();
    let run = |line: &str| printed(paillierd(dir.path(), line).output().unwrap());
    let ([to, _], [identity, _]) = (recipients(), identities());
    assert_contains(run("keygen --keys . --name a --sums-of 5 --fast"), "only sums of 5 or more");
    run("import --keys . --name b a.key");
    run(&format!("import --keys . --name c --seal-to {to} b.key"));
    run(&format!("keygen --keys . --name d --bits 1024 --sums-of 7 --seal-to {to}"));

    let open = |file| unseal(&dir.path().join(file), Some(&identity)).unwrap();
    let (original, sealed) = (read(dir.path().join("a.key")).unwrap(), open("c.key.age"));
    assert_eq!((sealed.public().sums_of(), sealed.public().mask_bits()), (Some(5), Some(512)));
    assert_eq!(sealed.receipt_key(), original.receipt_key());
    assert_eq!(open("d.key.age").public().sums_of(), Some(7));
}

#[test]
fn each_share_is_sealed_to_its_own_holder_and_can_be_sealed_again() {
    let dir = TempDir::new().unwrap();
    let run = |line: &str| printed(paillierd(dir.path(), line).output().unwrap());
    let ([first, second], identities) = (recipients(), identities());
    let line = "keygen --keys . --name k --bits 1024 --split 2-of-2 --sums-of 3";
    assert_contains(
        run(&format!("{line} --seal-to {first} --seal-to {second}")),
        "holder 2 of a 2-of-2",
    );
    for holder in [1, 2] {
        let folder = dir.path().join(format!("holder-{holder}"));
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        assert_eq!(folder.metadata().unwrap().mode() & 0o777, 0o700);
        let opens = |identity: &PathBuf| unseal(&folder.join("k.key.age"), Some(identity)).is_ok();
        assert_eq!(identities.each_ref().map(opens), [holder == 1, holder == 2]);
    }

    let share = unseal(&dir.path().join("holder-1/k.key.age"), Some(&identities[0])).unwrap();
    paillierd_keys::write(dir.path(), &"clear".parse().unwrap(), &share).unwrap();
    run(&format!("import --keys new --name k --seal-to {second} clear.key"));
    let resealed = unseal(&dir.path().join("new/k.key.age"), Some(&identities[1])).unwrap();
    assert_eq!((resealed.public(), resealed.receipt_key()), (share.public(), share.receipt_key()));
}

#[test]
fn bad_options_are_named_and_nothing_is_written() {
    let (dir, [to, _]) = (TempDir::new().unwrap(), recipients());
    let splits = ["1-of-3", "3-of-2", "2-of-8", "0-of-0", "2/3", "2-of-", "2-of-259"];
    let splits = splits.map(|split| (format!("--split {split}"), "2 <= T <= N <= 7"));
    let others = [
        ("--sums-of 1".into(), "at least 2 contributors"),
        ("--sums-of 0".into(), "at least 2 contributors"),
        (format!("--split 2-of-3 --seal-to {to}"), "once for each of the 3 holders"),
        (format!("--split 2-of-2 --seal-to {to},{to}"), "2 different recipients"),
    ];
    for (options, cause) in splits.into_iter().chain(others) {
        let line = format!("keygen --keys keys --name k --bits 1024 {options}");
        assert_contains(complaint(paillierd(dir.path(), &line).output().unwrap()), cause);
        assert!(!dir.path().join("keys").exists(), "{options}");
    }
}

/// A full pipe holds the dealer at its first word, when the files are written.
#[test]
#[ignore = "needs root: `make test-memory`"]
fn the_dealer_keeps_no_prime_in_its_files_its_heap_or_its_stack() {
    let dir = TempDir::new().unwrap();
    let mut pipe = fifo(&dir.path().join("stdout"));
    fcntl_setfl(&pipe, OFlags::NONBLOCK).unwrap();
    while pipe.write(&[0; 4096]).is_ok() {}
    fcntl_setfl(&pipe, OFlags::empty()).unwrap();
    let mut dealer = paillierd(dir.path(), "keygen --keys . --name k --split 2-of-2 --fast");
    let mut dealer = dealer.stdout(pipe).spawn().unwrap();
    let files = [1, 2].map(|holder| dir.path().join(format!("holder-{holder}/k.key")));
    wait_until("the shares", || files[1].exists());
    let memory = writable_memory(dealer.id());
    dealer.kill().and_then(|()| dealer.wait()).unwrap();
    let memory = memory.expect("only root can read the dealer's memory");

    let holds = |secret: &Integer| {
        [Order::Lsf, Order::Msf].map(|order| secret.to_digits::<u8>(order)).iter().any(|bytes| {
            bytes.chunks_exact(16).any(|part| memchr::memmem::find(&memory, part).is_some())
        })
    };
    let shares = files.each_ref().map(|file| read(file).unwrap());
    let (n, p) = (shares[0].public().n(), factor(&shares));
    assert!(holds(n), "the search must find what is there");
    let q = Integer::from(n / &p);
    // The top half of φ(n) is that of n.
    let phi = (n.clone() - &p - &q + 1u32).keep_bits(1024);
    let text = files.map(|file| fs::read_to_string(file).unwrap()).concat();
    for (name, secret) in [("p", p), ("q", q), ("phi", phi)] {
        assert!(!holds(&secret) && !text.contains(&format!("{secret:x}")[16..48]), "{name}");
    }
}

/// A quorum's shares give a multiple of φ(n), and with it Miller's method gives a prime.
fn factor(quorum: &[SecretKey]) -> Integer {
    let exponent = |key: &SecretKey| match key {
        SecretKey::Share(key) => key.shares().next().unwrap().exponent.clone(),
        SecretKey::Whole(_) => panic!("a whole key"),
    };
    let n = quorum[0].public().n();
    let multiple: Integer = quorum.iter().map(exponent).sum::<Integer>() * n + 1;
    let odd = multiple.clone() >> multiple.find_one(0).unwrap();
    let mut gcds = (2..200).map(|x| (Integer::from(x).pow_mod(&odd, n).unwrap() - 1u32).gcd(n));
    gcds.find(|gcd| *gcd != 1 && gcd != n).unwrap()
}

fn writable_memory(pid: u32) -> std::io::Result<Vec<u8>> {
    let (memory, mut all) = (File::open(format!("/proc/{pid}/mem"))?, Vec::new());
    let maps = fs::read_to_string(format!("/proc/{pid}/maps"))?;
    for line in maps.lines().filter(|line| line.contains(" rw-p ")) {
        let mut addresses = line.split([' ', '-']).map(|hex| u64::from_str_radix(hex, 16).unwrap());
        let (start, end) = (addresses.next().unwrap(), addresses.next().unwrap());
        let mut bytes = vec![0; (end - start) as usize];
        // A mapping may shrink as we read it.
        let len = memory.read_at(&mut bytes, start).unwrap_or(0);
        all.extend(&bytes[..len]);
    }
    Ok(all)
}

fn identities() -> [PathBuf; 2] {
    ["identity.txt", "identity-pq.txt"].map(key_sample)
}

fn recipients() -> [String; 2] {
    let text = |name| fs::read_to_string(key_sample(name)).unwrap();
    let classic = text("identity.txt");
    let classic = classic.lines().find_map(|line| line.strip_prefix("# public key: "));
    [classic.unwrap().into(), text("recipient-pq.txt").trim().into()]
}

pub fn key_sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../keys/tests/samples").join(name)
}
