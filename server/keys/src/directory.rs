//! Reads the key directory: one file a key, either `NAME.key` or, sealed, `NAME.key.age`.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use paillierd_paillier::SecretKey;
use zeroize::Zeroizing;

use crate::error::Error;
use crate::file;
use crate::name::{KeyName, PLAIN, SEALED};
use crate::seal::{self, Identities, SealError};

/// Reads a plain key file, and checks its checksum and its key.
pub fn read(path: impl AsRef<Path>) -> Result<SecretKey, Error> {
    let path = path.as_ref();
    match read_bounded(path, file::MAX_LEN)? {
        content if seal::is_sealed(&content) => Err(Error::Misnamed(path.to_owned())),
        content => decode(path, &content),
    }
}

/// Reads a sealed key file with an age identity file, which is not kept.
pub fn unseal(path: &Path, identity_file: Option<&Path>) -> Result<SecretKey, Error> {
    let identity_file = identity_file.ok_or(SealError::NoIdentity).map_err(Error::seal(path))?;
    let identities = Identities::parse(&read_bounded(identity_file, MAX_AGE_LEN)?);
    let identities = identities.map_err(Error::seal(identity_file))?;
    let content = identities.unseal(&read_bounded(path, MAX_AGE_LEN)?);
    decode(path, &content.map_err(Error::seal(path))?)
}

/// Whether a path from [`list`] is for [`unseal`], and not for [`read`].
pub fn is_sealed(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(SEALED.as_bytes())
}

/// The key files of `dir`, in order of file name. A bad name spoils only its own entry.
///
/// Dot-names are skipped: they are unfinished writes, or the machinery of a mounted Secret. So are
/// files with other endings, such as a roster.
pub fn list(dir: impl AsRef<Path>) -> Result<Vec<Entry>, Error> {
    let dir = dir.as_ref();
    let all = fs::read_dir(dir).and_then(|all| all.map(|entry| Ok(entry?.path())).collect());
    let all: BTreeSet<PathBuf> = all.map_err(Error::io("list", dir))?;
    let entry = |path: &PathBuf| {
        let file_name = path.file_name()?.to_string_lossy();
        let stem = [PLAIN, SEALED].iter().find_map(|suffix| file_name.strip_suffix(suffix));
        let Ok(name) = stem.filter(|_| !file_name.starts_with('.'))?.parse::<KeyName>() else {
            return Some(Err(Error::Name(path.clone())));
        };
        if name.paths(dir).iter().all(|form| all.contains(form)) {
            return is_sealed(path).then(|| Err(Error::BothForms { dir: dir.to_owned(), name }));
        }
        Some(Ok((name, path.clone())))
    };
    Ok(all.iter().filter_map(entry).collect())
}

type Entry = Result<(KeyName, PathBuf), Error>;

fn decode(path: &Path, content: &[u8]) -> Result<SecretKey, Error> {
    file::decode(content).map_err(|cause| Error::Content { path: path.to_owned(), cause })
}

fn read_bounded(path: &Path, limit: usize) -> Result<Zeroizing<Vec<u8>>, Error> {
    // The buffer never grows, since growing would leave a copy that is not wiped.
    let mut content = Zeroizing::new(Vec::with_capacity(limit + 1));
    let outcome = fs::metadata(path).and_then(|file| {
        // Opening a pipe would block for ever.
        if !file.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        File::open(path)?.take(limit as u64).read_to_end(&mut content)
    });
    outcome.map_err(Error::io("read", path))?;
    Ok(content)
}

/// Room for a hundred post-quantum recipients, which take 2 KiB each.
const MAX_AGE_LEN: usize = 256 << 10;
