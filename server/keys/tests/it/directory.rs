use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use paillierd_keys::{Error, KeyName, import, list, read, write};
use sha2::{Digest, Sha256};

use crate::{assert_no_secret, decrypt, name, numbers, sample, sample_path, vector};

#[test]
fn version_1_still_opens_whole() {
    let key = read(sample_path("v1.key")).unwrap();
    assert_eq!(decrypt(&key, &numbers(sample("v1-1234567.txt"))[0]), 1_234_567);
    assert!(key.public().h_s().is_some());

    let dir = tempfile::tempdir().unwrap();
    assert_eq!(fs::read(write(dir.path(), &name("a"), &key).unwrap()).unwrap(), sample("v1.key"));
}

#[test]
fn version_2_opens_whole() {
    let key = read(sample_path("v2.key")).unwrap();
    assert_eq!(decrypt(&key, &numbers(sample("v2-1234567.txt"))[0]), 1_234_567);
    assert_eq!(key.public().mask_bits(), Some(512));

    let dir = tempfile::tempdir().unwrap();
    assert_eq!(fs::read(write(dir.path(), &name("a"), &key).unwrap()).unwrap(), sample("v2.key"));
}

#[test]
fn a_version_has_its_own_lines_and_no_others() {
    let file = String::from_utf8(sample("v2.key")).unwrap();
    let lines: Vec<_> = file.split_inclusive('\n').collect();
    for (version, kept) in [(1, 0), (1, 5), (1, 6), (2, 0), (2, 4), (2, 5)] {
        let body = format!("paillierd-key {version}\n{}", lines[1..][..kept].concat());
        let file = format!("{body}sha256 {:x}\n", Sha256::digest(&body));
        let Err(error) = import(file.as_bytes()) else { panic!("version {version}, {kept} lines") };
        assert!(error.to_string().contains("its lines are not"), "{error}");
    }
}

#[test]
fn a_random_g_survives_the_file() {
    let key = import(&vector("bigint-1024-randomg/key.json")).unwrap().key;
    let dir = tempfile::tempdir().unwrap();
    let path = write(dir.path(), &name("a"), &key).unwrap();
    assert_eq!(read(path).unwrap().public(), key.public());
}

#[test]
fn only_the_owner_may_read() {
    let root = tempfile::tempdir().unwrap();
    let dir = root.path().join("new/keys");
    let path = write(&dir, &name("a"), &read(sample_path("v1.key")).unwrap()).unwrap();
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(&dir), mode(&path)), (0o700, 0o600));
}

#[test]
fn of_racing_writers_one_wins_and_nothing_is_left_behind() {
    let keys = ["phe-1024", "fate-1024", "heu-zpaillier-1024", "bigint-1024-randomg"]
        .map(|folder| import(&vector(&format!("{folder}/key.json"))).unwrap().key);
    let dir = tempfile::tempdir().unwrap();
    let results = std::thread::scope(|scope| {
        let writers = keys.each_ref().map(|key| scope.spawn(|| write(dir.path(), &name("a"), key)));
        writers.map(|writer| writer.join().unwrap())
    });

    assert_eq!(results.iter().filter(|result| matches!(result, Err(Error::Exists(_)))).count(), 3);
    let winner = results.iter().position(Result::is_ok).unwrap();
    assert_eq!(read(dir.path().join("a.key")).unwrap().public(), keys[winner].public());
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
}

#[test]
fn lists_a_mounted_secret() {
    let dir = tempfile::tempdir().unwrap();
    let at = |path: &str| dir.path().join(path);
    fs::create_dir(at("..2026")).unwrap();
    symlink("..2026", at("..data")).unwrap();
    for file in ["b.key", "a.v2.key"] {
        fs::write(at("..2026").join(file), sample("v1.key")).unwrap();
        symlink(format!("..data/{file}"), at(file)).unwrap();
    }
    fs::write(at(".hidden.key"), "").unwrap();
    fs::write(at("README"), "").unwrap();
    fs::write(at("b.contributors"), "").unwrap();
    fs::write(at("b copy.key"), "").unwrap();

    let [first, misnamed, last] = list(dir.path()).unwrap().try_into().unwrap();
    assert_eq!(first.unwrap(), (name("a.v2"), at("a.v2.key")));
    assert!(misnamed.unwrap_err().to_string().contains("b copy.key: a key name is"));
    assert_eq!(last.unwrap(), (name("b"), at("b.key")));
    read(at("b.key")).unwrap();
}

#[test]
fn names_cannot_leave_the_directory() {
    for bad in ["", ".", "..", "../a", "a/b", ".a", "-a", "a b", "a=b", "*", "é", &"a".repeat(65)]
    {
        assert!(bad.parse::<KeyName>().is_err(), "{bad}");
    }
    assert_eq!(name("Round_7.v2-a").to_string(), "Round_7.v2-a");
}

#[test]
fn errors_name_the_file_and_the_cause() {
    let good = String::from_utf8(sample("v1.key")).unwrap();
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("broken.key");
    assert!(read(&path).unwrap_err().to_string().contains("broken.key: No such file"));
    assert!(read(dir.path()).unwrap_err().to_string().contains("not a regular file"));

    for (content, cause) in [
        (String::new(), "it is empty"),
        (good[..700].to_owned(), "does not end in a whole checksum"),
        (good.replace("\nq ", "\nq 00"), "checksum does not match"),
        (good.replace("key 1", "key 5"), "has version 5"),
        (String::from_utf8(vector("phe-1024/key.json")).unwrap(), "`paillierd import`"),
    ] {
        fs::write(&path, content).unwrap();
        let message = read(&path).unwrap_err().to_string();
        assert!(message.contains("broken.key") && message.contains(cause), "{message}");
        assert_no_secret(&message);
    }
}

#[test]
fn space_around_lines_does_not_count() {
    let good = String::from_utf8(sample("v1.key")).unwrap();
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.key");
    fs::write(&path, format!("\u{feff}{}", good.trim_end().replace('\n', " \r\n\r\n  "))).unwrap();
    assert_eq!(read(path).unwrap().public(), read(sample_path("v1.key")).unwrap().public());
}
