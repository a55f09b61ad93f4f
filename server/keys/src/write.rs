//! Adds files to a key directory. They appear whole or not at all, and never replace another.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::slice;

use paillierd_paillier::{KeyShare, SecretKey};
use tempfile::NamedTempFile;

use crate::directory::read;
use crate::error::Error;
use crate::file;
use crate::name::KeyName;
use crate::seal::{self, Recipient};

/// Saves `key` as `dir/NAME.key` with mode 0600, creating `dir` if need be, and returns that path.
pub fn write(dir: &Path, name: &KeyName, key: &SecretKey) -> Result<PathBuf, Error> {
    let [plain, sealed] = name.paths(dir);
    if sealed.exists() {
        return Err(Error::Exists(sealed));
    }
    Draft::new(dir, plain, &file::encode(key))?.publish()
}

/// Like [`write()`], but saves `dir/NAME.key.age`, which the identity of any recipient opens.
///
/// `NAME.key` may exist if it holds this same key: that is how a key is sealed in its place.
pub fn write_sealed(
    dir: &Path,
    name: &KeyName,
    key: &SecretKey,
    recipients: &[Recipient],
) -> Result<PathBuf, Error> {
    let ([plain, sealed], content) = (name.paths(dir), file::encode(key));
    if plain.exists() && !read(&plain).is_ok_and(|held| file::encode(&held) == content) {
        return Err(Error::Exists(plain));
    }
    let content = seal::seal(&content, recipients).map_err(Error::seal(&sealed))?;
    Draft::new(dir, sealed, &content)?.publish()
}

/// Saves all of a split key's shares or none, as `dir/holder-1/NAME.key` and so on, and only if
/// every quorum decrypts with what the files hold.
///
/// With `recipients`, each file is sealed to its holder's own.
pub fn write_shares(
    dir: &Path,
    name: &KeyName,
    shares: &[KeyShare],
    recipients: &[Recipient],
) -> Result<Vec<PathBuf>, Error> {
    let repeats = (0..recipients.len()).any(|i| recipients[..i].contains(&recipients[i]));
    if repeats || ![0, shares.len()].contains(&recipients.len()) {
        return Err(Error::Recipients(shares.len()));
    }
    let contents: Vec<_> = shares.iter().map(file::encode_share).collect();
    let reread = contents.iter().map(|content| match file::decode(content) {
        Ok(SecretKey::Share(share)) => Ok(share),
        _ => Err(Error::Quorum),
    });
    if !KeyShare::every_quorum_decrypts(&reread.collect::<Result<Vec<_>, _>>()?) {
        return Err(Error::Quorum);
    }

    let mut drafts = Vec::new();
    for (index, (share, content)) in shares.iter().zip(&contents).enumerate() {
        let dir = dir.join(format!("holder-{}", share.holder().number()));
        let [plain, sealed] = name.paths(&dir);
        if let Some(taken) = [&plain, &sealed].into_iter().find(|path| path.exists()) {
            return Err(Error::Exists(taken.clone()));
        }
        drafts.push(match recipients.get(index) {
            None => Draft::new(&dir, plain, content)?,
            Some(own) => {
                let content = seal::seal(content, slice::from_ref(own));
                let content = content.map_err(Error::seal(&sealed))?;
                Draft::new(&dir, sealed, &content)?
            }
        });
    }
    publish_all(drafts)
}

fn publish_all(drafts: Vec<Draft>) -> Result<Vec<PathBuf>, Error> {
    let mut paths = Vec::new();
    for draft in drafts {
        // If a file cannot be taken back either, the first failure is still the one to report.
        let take_back = |_: &Error| paths.iter().for_each(|path| drop(fs::remove_file(path)));
        paths.push(draft.publish().inspect_err(take_back)?);
    }
    Ok(paths)
}

/// A file that is on the disk, but not yet under its name. Dropping it removes it.
struct Draft {
    file: NamedTempFile,
    dir: PathBuf,
    path: PathBuf,
}

impl Draft {
    fn new(dir: &Path, path: PathBuf, content: &[u8]) -> Result<Self, Error> {
        // An empty path means the working directory here, but not to the system.
        let dir = Path::new(".").join(dir);
        let created = DirBuilder::new().recursive(true).mode(0o700).create(&dir);
        created.map_err(Error::io("create", path.parent().unwrap_or(&dir)))?;
        // A temporary file has mode 0600 from its creation on, and a name that `list` skips.
        let file =
            tempfile::Builder::new().prefix(".new-").tempfile_in(&dir).and_then(|mut file| {
                file.write_all(content)?;
                file.as_file().sync_all()?;
                Ok(file)
            });
        Ok(Self { file: file.map_err(Error::io("write", &path))?, dir, path })
    }

    fn publish(self) -> Result<PathBuf, Error> {
        let Self { file, dir, path } = self;
        match file.persist_noclobber(&path).map_err(io::Error::from) {
            Ok(_) => {}
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                return Err(Error::Exists(path));
            }
            Err(cause) => return Err(Error::io("write", &path)(cause)),
        }
        let synced = File::open(dir).and_then(|dir| dir.sync_all());
        synced.inspect_err(|_| drop(fs::remove_file(&path))).map_err(Error::io("write", &path))?;
        Ok(path)
    }
}
