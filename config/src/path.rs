//! Tells a path from the contents of a file, which are often given in its place.

use std::path::Path;

/// Whether `path` names nothing, and looks like a key or a URL. Messages name files freely, so
/// such a value must be refused before it gets into one.
pub fn may_be_secret(path: &Path) -> bool {
    const MARKS: [&str; 5] = ["-----BEGIN", "AGE-SECRET-KEY-", "AGE-PLUGIN-", "://", "\":"];
    let text = path.to_string_lossy();
    let is_marked = MARKS.iter().any(|mark| text.to_uppercase().contains(mark));
    let is_pasted = is_marked || text.starts_with('{') || text.contains(char::is_control);
    let is_encoded = is_base64_or_hex(&text) && !path.parent().is_some_and(Path::is_dir);
    (is_pasted || is_encoded) && !path.exists()
}

/// What to say of such a value.
pub const NOT_A_PATH: &str = "it names no file, and is not shown since it may be a secret: give a \
    file's path, and not its contents";

fn is_base64_or_hex(text: &str) -> bool {
    text.len() >= 40
        && !text.starts_with('/')
        && text.contains(|c: char| c.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "+/=-_ ".contains(c))
}
