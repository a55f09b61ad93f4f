//! Finds the one private key in a file, whatever it was saved with.

use std::collections::HashSet;

use super::fields::{self, Care};
use super::{Format, ImportError, Imported, Parts, Tree, fate, heu, pickle, tree};

pub(super) fn find_key(content: &[u8]) -> Result<Imported, ImportError> {
    let mut search = Search::default();
    search.open(content, 0)?;
    let (public, private): (Vec<_>, Vec<_>) =
        search.found.into_iter().partition(|(_, parts)| parts.is_public());

    let mut keys = private.into_iter().map(|(format, parts)| {
        Ok::<_, ImportError>(Imported { key: parts.into_key(format)?.into(), format })
    });
    let first = keys.next().ok_or(ImportError::PublicKey)??;
    let (n, g) = (first.key.public().n(), first.key.public().g());
    for other in keys {
        if other?.key.public() != first.key.public() {
            return Err(ImportError::SEVERAL_KEYS);
        }
    }
    let differs = |stated: &Option<_>, ours| stated.as_ref().is_some_and(|stated| stated != ours);
    if public.iter().any(|(_, parts)| differs(&parts.n, n) || differs(&parts.g, g)) {
        return Err(ImportError::SEVERAL_KEYS);
    }
    Ok(first)
}

#[derive(Default)]
struct Search {
    /// Keys and public halves, in the order of the file.
    found: Vec<(Format, Parts)>,
    /// A pickle can refer to one string any number of times.
    opened: HashSet<Vec<u8>>,
}

impl Search {
    /// Adds the keys in `content`, which lies within `layers` strings. It fails if there is none.
    fn open(&mut self, content: &[u8], layers: usize) -> Result<(), ImportError> {
        let tree = match detect(content)? {
            Content::Key(format, parts) => return self.add(format, parts),
            Content::Tree(tree) => tree,
        };
        let (before, mut excuse) = (self.found.len(), None);
        match fields::read(&tree, Care::LongNumbers) {
            Ok((format, parts)) => self.add(format, parts)?,
            Err(ImportError::Unknown | ImportError::Ciphertexts) => {}
            Err(error) => return Err(error),
        }
        // FATE's and HEU's objects pickle as the bytes that those libraries also write bare.
        for string in tree.strings().filter(|string| string.len() >= SHORTEST_KEY) {
            if layers < MOST_LAYERS && self.opened.insert(string.to_vec()) {
                match self.open(string, layers + 1) {
                    Ok(()) | Err(ImportError::Unknown) => {}
                    Err(error @ ImportError::Inconsistent(_)) => return Err(error),
                    // An array's bytes may begin as a key does by chance.
                    Err(error) => excuse = excuse.or(Some(error)),
                }
            }
        }
        if self.found.len() > before {
            return Ok(());
        }
        // With no key anywhere, a short or mistyped number may be what its owner took for one.
        match fields::read(&tree, Care::EveryNumber) {
            Ok((format, parts)) if layers == 0 && excuse.is_none() => self.add(format, parts),
            Err(error) if layers == 0 => Err(excuse.unwrap_or(error)),
            _ => Err(excuse.unwrap_or(ImportError::Unknown)),
        }
    }

    fn add(&mut self, format: Format, parts: Parts) -> Result<(), ImportError> {
        if self.found.len() == MOST_COPIES {
            return Err(ImportError::SEVERAL_KEYS);
        }
        self.found.push((format, parts));
        Ok(())
    }
}

enum Content {
    Key(Format, Parts),
    Tree(Tree),
}

fn detect(content: &[u8]) -> Result<Content, ImportError> {
    if let [0x80, 2..=5, ..] = content {
        return pickle::read(content).map(Content::Tree);
    }
    if content.len() > LONGEST_BARE_KEY {
        return Err(ImportError::TooLarge);
    }
    let text = tree::text(content);
    if text.trim_start_matches('(').starts_with("ccopy_reg\n") {
        return Err(ImportError::Malformed(
            "pickle protocols 0 and 1 are not read; save the key with protocol 2 or later".into(),
        ));
    }
    // JSON under a comment or a code fence is refused too, but with the line to remove.
    if text.trim_start().starts_with(['{', '[', '"', '#', '/', '`']) {
        return Tree::from_json(&text).map(Content::Tree);
    }
    let heu = |parts| Content::Key(Format::Heu, parts);
    match content {
        // FATE writes a number's radix first, and a vector's length before that.
        [_, _, _, _, 0, 0, 0, 0, 10 | 16, 0, 0, 0, ..] => Err(ImportError::Ciphertexts),
        [16, 0, 0, 0, ..] => fate::read(content).map(|parts| Content::Key(Format::Fate, parts)),
        [1, 0, 0, 0, 0, ..] => heu::read_ipcl(content).map(heu),
        [0x0a, .., 6, 0, 0, 0, 0, 0, 0, 0] => heu::read_protobuf(content).map(heu),
        // A short msgpack array that does not start with a map is HEU's; a map is TNO's.
        [0x91..=0x9f, 0..=0x7f | 0x90..=0xff, ..] => heu::read_msgpack(content).map(heu),
        [0x81..=0x9f | 0xdc, ..] => Tree::from_msgpack(&mut &*content).map(Content::Tree),
        _ => Err(ImportError::Unknown),
    }
}

/// In bytes: the two primes of a 1,000-bit key, and nothing else.
const SHORTEST_KEY: usize = 125;
/// Far above the longest form of an 8,192-bit key. Only a pickle may be longer.
const LONGEST_BARE_KEY: usize = 1 << 20;
const MOST_LAYERS: usize = 3;
/// Each takes primality tests.
const MOST_COPIES: usize = 16;
