//! The lanes that this process computes on: the fastest, unless `PAILLIERD_LANES` names others.

use std::env;

use paillierd_lanes::Kind;

use crate::{Error, Result};

/// The lanes for work on `count` numbers at once.
pub(crate) fn kind_for(count: usize) -> Result<Kind> {
    choose(env::var_os(VARIABLE).unwrap_or_default().to_string_lossy().trim(), count, |kind| {
        kind.is_supported()
    })
}

fn choose(name: &str, count: usize, is_supported: impl Fn(Kind) -> bool) -> Result<Kind> {
    if name.is_empty() {
        // A row of vector lanes takes longer than a single portable one.
        return Ok(if count == 1 { Kind::Portable } else { Kind::fastest() });
    }
    let why = match Kind::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name)) {
        Some(kind) if is_supported(kind) => return Ok(kind),
        Some(kind) => format!("is {}, which this CPU lacks", kind.name()),
        None => "names no kind of lane".to_owned(),
    };
    let usable: Vec<_> =
        Kind::ALL.into_iter().filter(|&k| is_supported(k)).map(Kind::name).collect();
    Err(Error::Config(format!("{VARIABLE} {why}: unset it, or use one of {}", usable.join(", "))))
}

const VARIABLE: &str = "PAILLIERD_LANES";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn named_lanes_serve_any_count_and_an_empty_name_is_none() {
        for (name, kind) in [("ifma", Kind::Ifma), ("AVX2", Kind::Avx2)] {
            assert_eq!([1, 9].map(|count| choose(name, count, |_| true)), [Ok(kind), Ok(kind)]);
        }
        assert_eq!(choose("", 1, Kind::is_supported), Ok(Kind::Portable));
        assert_eq!(choose("", 9, Kind::is_supported), Ok(Kind::fastest()));
    }

    #[test]
    fn missing_and_unknown_lanes_are_refused() {
        let refusal = |name| choose(name, 9, |kind| kind != Kind::Ifma).unwrap_err().to_string();
        assert!(refusal("ifma").starts_with("PAILLIERD_LANES is ifma, which this CPU lacks"));
        assert!(
            refusal("sse").ends_with("no kind of lane: unset it, or use one of avx2, portable")
        );
    }
}
