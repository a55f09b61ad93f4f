//! The stored forms of a round, and a contributor's key file.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use paillierd_client::Values::Floats;
use paillierd_client::*;
use paillierd_harness::Server;
use tempfile::TempDir;

use crate::sums::reseal;
use crate::{KEY, connect, public};

/// They must open in every later release, so never write them again.
const CONTRIBUTION: &[u8] = include_bytes!("../samples/v1.pdco");
const SUM: &[u8] = include_bytes!("../samples/v1.pdas");

#[tokio::test]
async fn version_1_of_an_approved_sum_decrypts() {
    let server = sample_server();
    let key = connect(&server, "sample").await;
    let sum = ApprovedSum::from_bytes(key.public(), SUM).unwrap();
    assert_eq!(sum.to_bytes(), SUM);
    assert_eq!((sum.contributors().len(), &sum.left_out()[0].cause[..]), (3, "malformed"));
    let (mean, weight) = key.mean(&sum, |_, _| {}).await.unwrap();
    let values: Vec<_> = mean.into_iter().map(|layer| layer.values).collect();
    assert_eq!((values, weight), (vec![Floats(vec![0.5, -0.25]), Floats(vec![7.0])], 12.0));
}

/// Its round is long gone, but the aggregator's checks come first.
#[tokio::test]
async fn version_1_of_a_contribution_passes_its_checks() {
    let server = sample_server();
    let key = connect(&server, "sample").await;
    let contribution = Contribution::from_bytes(key.public(), CONTRIBUTION).unwrap();
    assert_eq!(contribution.to_bytes(), CONTRIBUTION);
    assert_eq!(
        contribution.signer(),
        Contributor::load(sample("contributor.key")).unwrap().signer()
    );
    let round = fs::read_to_string(sample("v1-round.txt")).unwrap().parse().unwrap();
    let error = key.sum(&round, [contribution], b"sample").await.unwrap_err();
    assert_eq!(error, Error::TooFewContributors { needed: 3, remaining: 1, left_out: Vec::new() });
}

#[tokio::test]
async fn damage_and_other_keys_are_noticed() {
    let server = sample_server();
    let key = connect(&server, "sample").await;
    let read = |bytes: &[u8]| {
        let is_sum = ApprovedSum::from_bytes(key.public(), bytes).is_ok();
        is_sum || Contribution::from_bytes(key.public(), bytes).is_ok()
    };
    for sample in [CONTRIBUTION, SUM] {
        assert!(read(sample) && !read(&sample[..sample.len() - 1]));
        assert!(!read(&reseal(sample, |bytes| bytes.push(0))));
        assert!(!read(&reseal(sample, |bytes| _ = bytes.pop())));
    }
    assert!(matches!(
        Contribution::from_bytes(key.public(), SUM),
        Err(Error::InvalidContribution(_))
    ));
    assert!(matches!(
        Contribution::from_bytes(&public(KEY), CONTRIBUTION),
        Err(Error::WrongKey(_))
    ));

    // The first receipt follows the model, three flags and a quorum of one.
    let receipt = 6 + 8 + usize::from_be_bytes(SUM[6..14].try_into().unwrap()) + 11 + 9 + 8;
    let forged = ApprovedSum::from_bytes(key.public(), &reseal(SUM, |bytes| bytes[receipt] ^= 1));
    let refusal = key.decrypt_sum(&forged.unwrap(), |_, _| {}).await;
    assert!(matches!(refusal, Err(Error::PermissionDenied(_))), "{refusal:?}");
}

#[test]
fn contributors_files_are_those_of_ssh_keygen() {
    let folder = TempDir::new().unwrap();
    let keygen = |name: &str, options: &[&str]| {
        let path = folder.path().join(name);
        let output = Command::new("ssh-keygen").arg("-f").arg(&path).args(options).output();
        let output = output.expect("this test needs ssh-keygen, from openssh-client");
        assert!(output.status.success(), "{output:?}");
        (path, String::from_utf8(output.stdout).unwrap())
    };
    // It refuses a file that others can read.
    let ours = Contributor::generate().unwrap();
    ours.save(folder.path().join("ours"), "north wing").unwrap();
    assert_eq!(keygen("ours", &["-y"]).1.trim(), ours.roster_line("north wing").unwrap());
    assert!(ours.save(folder.path().join("ours"), "again").is_err());
    assert!(ours.roster_line("north\nssh-ed25519 another").is_err());

    let (theirs, _) = keygen("theirs", &["-t", "ed25519", "-N", "", "-C", "south"]);
    let (text, line) =
        (fs::read_to_string(&theirs).unwrap(), fs::read(theirs.with_extension("pub")));
    let line = String::from_utf8(line.unwrap()).unwrap();
    let utf_16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in
        [text.clone().into(), text.replace('\n', " \r\n").into(), text.trim().into(), utf_16]
    {
        fs::write::<_, Vec<u8>>(&theirs, saved).unwrap();
        assert_eq!(Contributor::load(&theirs).unwrap().roster_line("south").unwrap(), line.trim());
    }

    let refused = [
        (theirs.with_extension("pub"), "it is a public key"),
        (keygen("locked", &["-t", "ed25519", "-N", "passphrase"]).0, "it has a passphrase"),
        (keygen("other", &["-t", "ecdsa", "-N", ""]).0, "Ed25519 key; make one with"),
        (folder.path().join("absent"), "cannot read the contributor's key"),
    ];
    for (path, why) in refused {
        assert!(Contributor::load(path).unwrap_err().to_string().contains(why), "{why}");
    }
}

fn sample_server() -> Server {
    let (server, me) = (Server::builder(), Contributor::load(sample("contributor.key")).unwrap());
    fs::copy(
        sample("../../../../server/keys/tests/samples/v3.key"),
        server.keys().join("sample.key"),
    )
    .unwrap();
    fs::write(server.keys().join("sample.contributors"), me.roster_line("north").unwrap()).unwrap();
    server.start()
}

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples").join(name)
}
