//! Finds or builds the workspace's binaries.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::time::SystemTime;
use std::{env, fs};

use crate::ROOT;

/// The path of `paillierd` or `paillierctl`, which is built if it is older than its sources.
///
/// Asking cargo every time would be simpler, but a build of one package resolves other features
/// than a test of the workspace does, and so compiles most dependencies a second time.
pub fn binary(name: &str) -> PathBuf {
    static FOUND: Mutex<BTreeMap<String, PathBuf>> = Mutex::new(BTreeMap::new());
    let find = || {
        let test = env::current_exe().unwrap();
        let path = test.ancestors().nth(2).expect("tests run from PROFILE/deps").join(name);
        let sources = [
            "config",
            "proto",
            "lanes",
            "sums",
            if name == "paillierd" { "server" } else { "client" },
        ];
        let edited = sources.map(|folder| last_edit(&Path::new(ROOT).join(folder)));
        // For a package's own tests, cargo has just built it, with the features that they need.
        let is_fresh = env::var("CARGO_PKG_NAME").is_ok_and(|tested| tested == name)
            || edited.iter().all(|&edit| edit < modified(&path));
        if is_fresh { path } else { build(name, &[]) }
    };
    FOUND.lock().unwrap().entry(name.into()).or_insert_with(find).clone()
}

/// Builds the binary of a package with the given features, and gives its path.
pub fn build(package: &str, features: &[&str]) -> PathBuf {
    let output = Command::new(env!("CARGO"))
        .current_dir(ROOT)
        .args(["build", "--quiet", "--message-format=json-render-diagnostics"])
        .args(["--package", package, "--features", &features.join(",")])
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    assert!(output.status.success(), "{package} does not build");
    serde_json::Deserializer::from_slice(&output.stdout)
        .into_iter::<serde_json::Value>()
        .find_map(|message| message.unwrap()["executable"].as_str().map(PathBuf::from))
        .expect("the package has a binary")
}

/// A command that runs `program` without the developer's own `PAILLIERD_*` variables.
pub fn command(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    for (name, _) in env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"PAILLIERD_") {
            command.env_remove(name);
        }
    }
    command
}

fn last_edit(path: &Path) -> Option<SystemTime> {
    if path.is_dir() && !path.ends_with("tests") && !path.ends_with("target") {
        return fs::read_dir(path).ok()?.flatten().filter_map(|e| last_edit(&e.path())).max();
    }
    matches!(path.extension()?.to_str()?, "rs" | "toml" | "proto").then(|| modified(path))?
}

fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().and_then(|metadata| metadata.modified()).ok()
}
