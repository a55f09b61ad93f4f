//! The `.age` samples were written by age 1.1 and 1.3, to the throwaway identities beside them.

use std::fs;
use std::path::PathBuf;

use paillierd_keys::{
    Error, Recipient, SealError, import, list, read, unseal, write, write_sealed,
};
use paillierd_paillier::SecretKey;
use tempfile::tempdir;

use crate::{assert_no_secret, name, sample, sample_path, vector};

#[test]
fn what_age_wrote_opens_whole() {
    for (file, identity) in [
        ("v1.key.age", "identity.txt"),
        ("v1-armoured.key.age", "identity.txt"),
        ("v1-pq.key.age", "identity-pq.txt"),
    ] {
        let opened = unseal(&sample_path(file), Some(&sample_path(identity))).unwrap();
        assert_eq!(opened.public(), key().public(), "{file}");
    }
}

#[test]
fn what_we_seal_opens_for_each_recipient_and_shows_nothing() {
    #[allow(deprecated, reason = "it is the kind that age-keygen makes")]
    let second = age::x25519::Identity::generate().to_public().to_string().parse().unwrap();
    for (recipients, identity) in
        [(vec![second, classic()], "identity.txt"), (vec![hybrid()], "identity-pq.txt")]
    {
        let dir = tempdir().unwrap();
        let path = write_sealed(dir.path(), &name("a"), &key(), &recipients).unwrap();
        assert_eq!(path, dir.path().join("a.key.age"));
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
        assert!(fs::read_to_string(&path).unwrap().starts_with("-----BEGIN AGE"));
        assert_eq!(unseal(&path, Some(&sample_path(identity))).unwrap().public(), key().public());
    }
}

#[test]
fn text_tools_do_no_harm() {
    let edited = |file| format!("\u{feff}\n{}\n", text(file)).replace('\n', "\r\n").into_bytes();
    let identities = [edited("identity-pq.txt"), sample("identity.txt")].concat();
    open(&edited("v1-armoured.key.age"), &identities).unwrap();
}

#[test]
fn errors_name_the_file_and_the_cause() {
    let (sealed, identity) = (sample("v1.key.age"), sample("identity.txt"));
    let recipient = sample("recipient-pq.txt");
    for (content, identity, cause) in [
        (&sealed, &sample("identity-pq.txt"), "a.key.age: the key is not sealed to any"),
        (&sealed, &recipient, "identity: not an age identity file"),
        (&sealed, &identity[..identity.len() - 9].to_vec(), "identity: not an age identity"),
        (&sealed, &b"# empty\n".to_vec(), "identity: not an age identity file"),
        (&sample("v1-passphrase.key.age"), &identity, "a.key.age: the key is sealed with a pass"),
        (&sample("v1.key"), &identity, "a.key.age: not in the age format"),
        (&sealed[..900].to_vec(), &identity, "a.key.age: the sealed file is damaged"),
    ] {
        let message = open(content, identity).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
        assert_no_secret(&message);
    }
    let path = sample_path("v1.key.age");
    assert!(unseal(&path, None).unwrap_err().to_string().contains("--unseal-with"));
    assert!(matches!(read(&path), Err(Error::Misnamed(_))));
    assert!(import(&sealed).err().unwrap().to_string().contains("age --decrypt"));
}

#[test]
fn no_damage_goes_unnoticed() {
    let mut random = fastrand::Rng::with_seed(1);
    for good in ["v1.key.age", "v1-armoured.key.age"].map(sample) {
        for _ in 0..20 {
            let (mut flipped, at) = (good.clone(), random.usize(..good.len() - 1));
            flipped[at] ^= 1 << random.u8(..8);
            for bad in [&flipped[..], &good[..at]] {
                let outcome = open(bad, &sample("identity.txt"));
                assert!(matches!(outcome, Err(Error::Seal { .. })), "at {at}");
            }
        }
    }
}

#[test]
fn unusable_recipients_are_refused() {
    let identity = text("identity.txt");
    for bad in ["", "age1", "ssh-ed25519 AAAA", identity.lines().last().unwrap()] {
        assert_eq!(bad.parse::<Recipient>().err(), Some(SealError::Recipient));
    }
    let dir = tempdir().unwrap();
    for recipients in [vec![], vec![classic(), hybrid()]] {
        let outcome = write_sealed(dir.path(), &name("a"), &key(), &recipients);
        assert!(matches!(outcome, Err(Error::Seal { cause: SealError::Recipients, .. })));
    }
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn a_name_belongs_to_one_key_and_is_listed_in_one_form() {
    let dir = tempdir().unwrap();
    let other = import(&vector("phe-1024/key.json")).unwrap().key;
    let plain = |to, key| write(dir.path(), &name(to), key);
    let sealed = |to, key| write_sealed(dir.path(), &name(to), key, &[classic()]);
    let key = key();
    let paths: [PathBuf; 3] =
        [plain("a", &key), sealed("b", &key), plain("c", &key)].map(Result::unwrap);
    for refused in [sealed("a", &other), plain("b", &key), sealed("b", &key)] {
        assert!(matches!(refused, Err(Error::Exists(_))));
    }
    sealed("c", &key).unwrap();

    let [a, b, c] = list(dir.path()).unwrap().try_into().unwrap();
    assert_eq!(a.unwrap(), (name("a"), paths[0].clone()));
    assert_eq!(b.unwrap(), (name("b"), paths[1].clone()));
    assert!(c.unwrap_err().to_string().ends_with("holds both c.key and c.key.age: remove one"));
}

fn open(sealed: &[u8], identity: &[u8]) -> Result<SecretKey, Error> {
    let dir = tempdir().unwrap();
    let [sealed_path, identity_path] = ["a.key.age", "identity"].map(|file| dir.path().join(file));
    fs::write(&sealed_path, sealed).unwrap();
    fs::write(&identity_path, identity).unwrap();
    unseal(&sealed_path, Some(&identity_path))
}

fn key() -> SecretKey {
    read(sample_path("v1.key")).unwrap()
}

fn classic() -> Recipient {
    let identity = text("identity.txt");
    identity.lines().find_map(|line| line.strip_prefix("# public key: ")).unwrap().parse().unwrap()
}

fn hybrid() -> Recipient {
    text("recipient-pq.txt").trim().parse().unwrap()
}

fn text(file: &str) -> String {
    String::from_utf8(sample(file)).unwrap()
}
