//! Sum-only keys and shares: their files, and the receipt keys that follow from them.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use paillierd_keys::{Error, import, read, write, write_shares};
use paillierd_paillier::{KeyShare, PrivateKey, SecretKey, ShareParts, Split};
use rug::Integer;
use sha2::{Digest, Sha256};
use tempfile::tempdir;

use crate::{assert_no_secret, decrypt, name, sample, sample_path};

#[test]
fn versions_3_and_4_open_whole_and_import_keeps_what_they_say() {
    for (file, sums_of, mask_bits, holder) in [
        ("v3.key", Some(3), None, None),
        ("v3-fast.key", Some(2), Some(512), None),
        ("v4-holder-3.key", None, None, "2-of-3".parse::<Split>().unwrap().holder(3)),
        ("v4-fast-sums-holder-1.key", Some(3), Some(512), Split::new(2, 2).unwrap().holder(1)),
    ] {
        let key = import(&sample(file)).unwrap().key;
        let public = key.public();
        assert_eq!(
            (public.sums_of(), public.mask_bits(), public.holder()),
            (sums_of, mask_bits, holder)
        );
        if holder.is_none() {
            assert_eq!(decrypt(&key, &public.encrypt(&77.into())), 77);
        }
        let dir = tempdir().unwrap();
        assert_eq!(fs::read(write(dir.path(), &name("a"), &key).unwrap()).unwrap(), sample(file));
    }
    assert!(KeyShare::every_quorum_decrypts(&shares("v4", 3)));
    assert!(KeyShare::every_quorum_decrypts(&shares("v4-fast-sums", 2)));
}

/// Saved sums open only while these stay. They were computed in Python, from the description.
#[test]
fn receipt_keys_never_change() {
    for (file, expected) in [
        ("v1.key", "935cb2f3299e0c7837012775739954d09e92a6ffd580bfe027d71be0081961b7"),
        ("v3.key", "9a2d4401b2bf06824e564764dcb1e22bc9b78c9f1368ec397de6dea219387801"),
        ("v3-fast.key", "9fedc056242d507b0c9089de3b33200c3164c75f468e6bf7fb230c8b5b45eadb"),
        ("v4-holder-1.key", "8068b8bd7a79c4a0389adf3009402b88949b609423dda1ac5691e3ded6226106"),
        (
            "v4-fast-sums-holder-2.key",
            "168bd5156cac12d12de6cb978ed419161dd6b5ace155faa30a2315aaa330e8fb",
        ),
    ] {
        let key = read(sample_path(file)).unwrap().receipt_key();
        assert_eq!(format!("{:x}", base16ct::HexDisplay(&*key)), expected, "{file}");
    }
}

#[test]
fn a_receipt_key_is_bound_to_the_whole_key_and_not_to_the_order_of_its_primes() {
    let key = read(sample_path("v3.key")).unwrap();
    let [p, q] = key.whole().unwrap().branches().each_ref().map(|branch| &branch.prime);
    let h_s = key.public().h_s().unwrap();
    let receipt_key = |p: &Integer, q: &Integer, h_s: &Integer, k| {
        let key = PrivateKey::new(p.clone(), q.clone(), None).unwrap().with_h_s(h_s.clone());
        *SecretKey::from(key.unwrap().with_sums_of(k).unwrap()).receipt_key()
    };
    assert_eq!(receipt_key(q, p, h_s, 3), *key.receipt_key());
    let other_base = h_s.clone().square() % key.public().n_squared();
    let mut all =
        vec![*key.receipt_key(), receipt_key(p, q, h_s, 4), receipt_key(p, q, &other_base, 3)];
    all.extend(shares("v4", 3).into_iter().map(|share| *SecretKey::from(share).receipt_key()));
    assert_eq!(HashSet::<_>::from_iter(&all).len(), all.len());
}

#[test]
fn an_edited_file_with_a_new_checksum_is_still_checked() {
    let (misplaced, fast) = ("its lines are not", "v4-fast-sums-holder-1.key");
    for (file, from, to, cause) in [
        ("v3.key", "sums_of 3\n", "", misplaced),
        ("v3.key", "sums_of 3", "sums_of 1", "at least 2 contributors"),
        ("v3.key", "sums_of 3", "sums_of -3", misplaced),
        ("v3.key", "key 3", "key 1", misplaced),
        ("v3-fast.key", "key 3", "key 2", misplaced),
        ("v3.key", "key 3", "key 4", misplaced),
        (fast, "key 4", "key 3", misplaced),
        (fast, "sums_of 3", "sums_of 0", "at least 2 contributors"),
        (fast, "sums_of", "sum_of", misplaced),
        (fast, "mask_bits 512", "mask_bits 64", "mask_bits is out of range"),
        (fast, "holder 1", "holder 0", "holder is out of range"),
        (fast, "holder 1", "holder 3", "holder is out of range"),
        (fast, "threshold 2", "threshold 1", "2 <= T <= N <= 7"),
        (fast, "holders 2", "holders 8", "2 <= T <= N <= 7"),
        (fast, "holders 2", "holders 3", misplaced),
        (fast, "\nh_s", "00\nh_s", "n is out of range"),
        (fast, "h_s ", "h_s ff", "h_s is out of range"),
        (fast, "share_12 ", "share_12 ffff", "exponent is out of range"),
        ("v4-holder-1.key", "holder 1", "holder 2", misplaced),
    ] {
        let text = String::from_utf8(sample(file)).unwrap();
        let body = text[..text.find("sha256").unwrap()].replace(from, to);
        let edited = format!("{body}sha256 {:x}\n", Sha256::digest(&body));
        let message = import(edited.as_bytes()).err().expect(to).to_string();
        assert!(message.contains(cause), "{to}: {message}");
        assert_no_secret(&message);
    }
}

#[test]
fn the_largest_share_file_is_read_back() {
    let n: Integer = (Integer::from(1) << 8192) - 1;
    let (holder, h_s) = (Split::new(4, 7).unwrap().holder(7).unwrap(), n.clone().square() - 2);
    let (exponents, sizes) = (vec![n.clone() - 1; 20], Some(8192));
    let parts = ShareParts { n, h_s, mask_bits: sizes, sums_of: sizes, holder, exponents };
    let (key, dir) = (KeyShare::new(parts).unwrap().into(), tempdir().unwrap());
    let reread = read(write(dir.path(), &name("a"), &key).unwrap()).unwrap();
    assert_eq!(reread.receipt_key(), key.receipt_key());
}

#[test]
fn shares_are_written_only_if_every_quorum_decrypts() {
    let whole = read(sample_path("v1.key")).unwrap().whole().unwrap().clone();
    let deal = || whole.clone().split("2-of-3".parse().unwrap()).unwrap();
    // The first two still make a quorum.
    let mixed = [&deal()[..2], &deal()[2..]].concat();
    let dir = tempdir().unwrap();
    for shares in [&mixed[..], &deal()[..2]] {
        assert!(matches!(write_shares(dir.path(), &name("a"), shares, &[]), Err(Error::Quorum)));
    }
    assert_eq!(files(dir.path()), 0);
}

#[test]
fn shares_are_written_all_or_none() {
    type Obstacle = fn(&Path);
    let obstacles: [Obstacle; 4] = [
        |dir| fs::write(dir.join("a.key"), "").unwrap(),
        |dir| fs::write(dir.join("a.key.age"), "").unwrap(),
        |dir| fs::remove_dir(dir).and_then(|()| fs::write(dir, "")).unwrap(),
        // This one shows only when the first two files have their names.
        |dir| symlink("nowhere", dir.join("a.key")).unwrap(),
    ];
    for obstacle in obstacles {
        let dir = tempdir().unwrap();
        fs::create_dir(dir.path().join("holder-3")).unwrap();
        obstacle(&dir.path().join("holder-3"));
        let error = write_shares(dir.path(), &name("a"), &shares("v4", 3), &[]).unwrap_err();
        assert!(error.to_string().contains("holder-3"), "{error}");
        assert_eq!(files(dir.path()), 1, "{error}");
    }
}

fn shares(stem: &str, holders: u8) -> Vec<KeyShare> {
    let share = |holder| match read(sample_path(&format!("{stem}-holder-{holder}.key"))).unwrap() {
        SecretKey::Share(share) => share,
        SecretKey::Whole(_) => panic!("a whole key"),
    };
    (1..=holders).map(share).collect()
}

fn files(path: &Path) -> usize {
    fs::read_dir(path).map_or(1, |all| all.map(|entry| files(&entry.unwrap().path())).sum())
}
