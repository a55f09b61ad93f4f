//! Reads a roster, which has the form of OpenSSH's `authorized_keys`:
//!
//! ```text
//! [group="NAME"] ssh-ed25519 BASE64 [NAME]
//! ```
//!
//! A line in doubt enrols nobody, and neither does the rest of its group, which would otherwise
//! pass for the whole.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use ed25519_dalek::VerifyingKey;
use paillierd_sums::{Member, Roster, Signer};
use sha2::{Digest, Sha256};

/// Gives those who are enrolled, and what is wrong with each bad line. It quotes none, since a
/// private key may have been pasted by mistake.
pub fn parse(file: &[u8]) -> (Roster, Vec<String>) {
    // This follows a byte-order mark, so that what PowerShell's `>` writes is read too.
    let text = encoding_rs::UTF_8.decode(file).0.replace("\r\n", "\n");
    let mut members = BTreeMap::<Signer, (usize, Member)>::new();
    let (mut errors, mut bad_groups, mut bad_signers) = (vec![], BTreeSet::new(), BTreeSet::new());
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let error = match parse_line(line) {
            Ok((signer, member)) => match members.entry(signer) {
                Entry::Vacant(entry) => {
                    entry.insert((number, member));
                    continue;
                }
                Entry::Occupied(entry) if entry.get().1.group == member.group => continue,
                Entry::Occupied(entry) => {
                    let (first, earlier) = entry.get();
                    bad_signers.insert(signer);
                    bad_groups.extend(earlier.group.clone());
                    format!("line {first} has the same key in another group")
                }
            },
            Err(error) => error.into(),
        };
        bad_groups.extend(groups_in(line));
        errors.push(format!("line {number}: {error}"));
    }
    errors.extend(bad_groups.iter().map(|group| format!("group {group:?} is left out until then")));
    let is_sound = |(signer, member): &(Signer, Member)| {
        !bad_signers.contains(signer)
            && member.group.as_ref().is_none_or(|group| !bad_groups.contains(group))
    };
    let members = members.into_iter().map(|(signer, (_, member))| (signer, member));
    (Roster(members.filter(is_sound).collect()), errors)
}

/// What the operator should know of a roster under a key that asks for `sums_of` contributors.
pub fn warning(roster: &Roster, sums_of: u32) -> Option<&'static str> {
    let mut sizes = BTreeMap::<_, usize>::new();
    roster.0.values().for_each(|member| *sizes.entry(member.group.as_deref()).or_default() += 1);
    let has_loner = sizes.iter().any(|(group, &size)| group.is_none() || size == 1);
    let (enrolled, fewest) = (roster.0.len(), sums_of as usize);
    if enrolled < fewest {
        return Some("fewer are enrolled than the key asks for, so no sum can be approved");
    }
    (has_loner && enrolled > fewest).then_some(
        "two cohorts can differ by one contributor, whose update an aggregator could get by \
         repeating a round and subtracting: put every contributor in a group of two or more",
    )
}

/// A signer as `ssh-keygen -l` shows it.
pub fn fingerprint(signer: &Signer) -> String {
    let hash = Sha256::new_with_prefix(KEY_PREFIX).chain_update(signer).finalize();
    format!("SHA256:{}", BASE64_STANDARD_NO_PAD.encode(hash))
}

fn parse_line(line: &str) -> Result<(Signer, Member), &'static str> {
    let (group, rest) = match line.strip_prefix("group=\"").and_then(|rest| rest.split_once('"')) {
        Some(("", _)) => return Err("the group has no name"),
        Some((group, rest)) => (Some(group.into()), rest),
        None => (None, line),
    };
    let (kind, rest) = first_word(rest);
    let (key, name) = first_word(rest);
    if kind != KIND {
        return Err(match line.split_whitespace().any(|word| word == KIND) {
            true => "only group=\"NAME\" may stand before ssh-ed25519",
            false => {
                "expected a public key from `ssh-keygen -t ed25519` or `paillierctl contributor`"
            }
        });
    }
    if name.contains("ssh-ed25519 ") {
        return Err("it has two keys: give each a line");
    }
    if name.contains("group=") {
        return Err("group=\"NAME\" belongs at the start of the line");
    }
    let key = BASE64_STANDARD_NO_PAD.decode(key).unwrap_or_default();
    let signer = key.strip_prefix(KEY_PREFIX).and_then(|signer| Signer::try_from(signer).ok());
    let key = signer.and_then(|signer| VerifyingKey::from_bytes(&signer).ok());
    match key.ok_or("the key is damaged")? {
        key if key.is_weak() => Err("anyone could sign for this key"),
        key => Ok((key.to_bytes(), Member { name: name.into(), group })),
    }
}

/// The groups that a bad line may have meant.
fn groups_in(line: &str) -> impl Iterator<Item = String> {
    line.split("group=").skip(1).map(|rest| {
        let quoted = rest.strip_prefix('"').and_then(|rest| Some(rest.split_once('"')?.0));
        let is_quote = |c| "\"'“”‘’".contains(c);
        quoted.unwrap_or_else(|| first_word(rest).0.trim_matches(is_quote)).into()
    })
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    text.split_once(char::is_whitespace)
        .map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

const KIND: &str = "ssh-ed25519";

/// In SSH's encoding, the kind and then the length of the key (RFC 8709).
const KEY_PREFIX: &[u8] = b"\0\0\0\x0bssh-ed25519\0\0\0\x20";
