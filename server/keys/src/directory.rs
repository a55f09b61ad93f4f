//! The key directory: one `NAME.key` file a key.

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use paillierd_paillier::PrivateKey;
use zeroize::Zeroizing;

use crate::file::{self, FileError};
use crate::name::{InvalidKeyName, KeyName};

/// Saves `key` as `dir/NAME.key` with mode 0600, creating `dir` if need be, and returns that path.
///
/// The file appears whole or not at all, and never replaces another.
pub fn write(dir: &Path, name: &KeyName, key: &PrivateKey) -> Result<PathBuf, Error> {
    let path = dir.join(format!("{name}{SUFFIX}"));
    DirBuilder::new().recursive(true).mode(0o700).create(dir).map_err(Error::io("create", dir))?;
    match write_new(&path, &file::encode(key)) {
        Ok(()) => Ok(path),
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => Err(Error::Exists(path)),
        Err(cause) => Err(Error::io("write", &path)(cause)),
    }
}

/// Reads a key file, and checks its checksum and its key.
pub fn read(path: impl AsRef<Path>) -> Result<PrivateKey, Error> {
    let path = path.as_ref();
    let content = read_bounded(path).map_err(Error::io("read", path))?;
    file::decode(&content).map_err(|cause| Error::Content { path: path.to_owned(), cause })
}

/// The key files of `dir`, in order of file name. A misnamed file spoils only its own entry.
///
/// Dot-names are skipped: they are unfinished writes, or the machinery of a mounted Secret.
pub fn list(dir: impl AsRef<Path>) -> Result<Vec<Entry>, Error> {
    let dir = dir.as_ref();
    let paths = fs::read_dir(dir).and_then(|all| all.map(|entry| Ok(entry?.path())).collect());
    let paths: BTreeSet<PathBuf> = paths.map_err(Error::io("list", dir))?;
    let entry = |path: PathBuf| {
        let file_name = path.file_name()?.to_string_lossy().into_owned();
        let name = file_name.strip_suffix(SUFFIX).filter(|_| !file_name.starts_with('.'))?;
        Some(match name.parse() {
            Ok(name) => Ok((name, path)),
            Err(InvalidKeyName) => Err(Error::Name(path)),
        })
    };
    Ok(paths.into_iter().filter_map(entry).collect())
}

type Entry = Result<(KeyName, PathBuf), Error>;

/// Why a key could not be written, read or listed. The text names the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The name is taken.
    #[error("{0} already exists, and a key file is never overwritten: choose another name")]
    Exists(PathBuf),
    /// A `.key` file is not named after a key.
    #[error("{0}: {InvalidKeyName}")]
    Name(PathBuf),
    /// The file holds no usable key.
    #[error("{path}: {cause}")]
    Content {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: FileError,
    },
    /// The file system refused.
    #[error("cannot {action} {path}: {cause}")]
    Io {
        /// What was tried.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
}

impl Error {
    fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }
}

fn write_new(path: &Path, content: &[u8]) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let dir = path.parent().expect("the path ends in a file name");
    // A temporary file has mode 0600 from its creation on, and a name that `list` skips.
    let mut draft = tempfile::Builder::new().prefix(".new-").tempfile_in(dir)?;
    draft.write_all(content)?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(&path)?;
    File::open(dir)?.sync_all()
}

fn read_bounded(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    // Opening a pipe would block for ever.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    // The buffer never grows, since growing would leave a copy that is not wiped.
    let mut content = Zeroizing::new(Vec::with_capacity(file::MAX_LEN + 1));
    File::open(path)?.take(file::MAX_LEN as u64).read_to_end(&mut content)?;
    Ok(content)
}

const SUFFIX: &str = ".key";
