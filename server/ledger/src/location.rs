//! Where a ledger is, as the operator wrote it.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use paillierd_config::path::may_be_secret;

use crate::postgres::Url;

/// The path of an SQLite file, or a `postgres://` URL. It may hold a password, so it has no
/// `Debug`, any text is one, and no error quotes it.
#[derive(Clone, PartialEq)]
pub struct Location(String);

pub enum Place {
    File(PathBuf),
    Postgres(Box<Url>),
}

impl Location {
    /// Whether this has a password, and `text` would show it.
    pub fn shows_password_in(&self, text: &str) -> bool {
        text.contains(&self.0)
            && matches!(self.parse(), Ok(Place::Postgres(url)) if url.has_password())
    }

    pub(crate) fn parse(&self) -> Result<Place> {
        // A Secret made with `echo` ends in a newline.
        let text = self.0.trim();
        if text.starts_with("postgres://") || text.starts_with("postgresql://") {
            return Ok(Place::Postgres(Box::new(Url::parse(text)?)));
        }
        // A mistyped URL or a pasted key must neither become a file nor be quoted as one.
        let is_like_url = text.contains("password=") || (text.contains(':') && text.contains('@'));
        ensure!(
            !text.is_empty() && !is_like_url && !may_be_secret(text.as_ref()),
            "expected the path of a file, or a URL that starts with postgres://"
        );
        // To SQLite, some relative names such as `:memory:` are no files.
        Ok(Place::File(std::path::absolute(text)?))
    }
}

impl From<String> for Location {
    fn from(text: String) -> Self {
        Self(text)
    }
}
