use std::fs;
use std::ops::ControlFlow;

use paillierd_client::{Error, Integer, PublicKey};
use paillierd_harness::Vector;
use serde_json::{Value, json};

use crate::{KEY, public};

#[test]
fn the_json_form_is_pheutils() {
    let path = Vector::named("pheutil-2048").dir.join("native/public_key.json");
    let text = fs::read_to_string(path).unwrap();
    let key = PublicKey::from_json(&text).unwrap();
    assert_eq!(key, public("pheutil-2048"));

    let [mut ours, theirs] = [key.to_json(), text].map(|text| text.parse::<Value>().unwrap());
    ours["kid"] = theirs["kid"].clone();
    ours.as_object_mut().unwrap().remove("checksum");
    assert_eq!(ours, theirs);
}

#[test]
fn g_and_h_s_survive_the_json_form() {
    let key = PublicKey::new(public(KEY).n().clone(), Some(5.into()), Some(7.into())).unwrap();
    let read = PublicKey::from_json(&key.to_json()).unwrap();
    assert_eq!((&read, read.h_s()), (&key, key.h_s()));
    assert!(!key.to_json().contains("PAI-GN1"), "pheutil would assume that g is n + 1");
}

#[test]
fn a_sum_only_key_needs_two_contributors_the_usual_g_and_h_s() {
    let read = |g: Option<u32>, h_s: Option<u32>, sums_of: Value| {
        let key = PublicKey::new(public(KEY).n().clone(), g.map(Into::into), h_s.map(Into::into));
        let mut jwk: Value = key.unwrap().to_json().parse().unwrap();
        jwk["sums_of"] = sums_of;
        jwk["checksum"].take();
        PublicKey::from_json(&jwk.to_string())
    };
    let key = read(None, Some(7), 3.into()).unwrap();
    assert_eq!(PublicKey::from_json(&key.to_json()).unwrap().sums_of(), Some(3));
    assert_eq!(public(KEY).sums_of(), None);
    let counts = [0.into(), 1.into(), (-3).into(), "3".into()].map(|k| read(None, Some(7), k));
    let bases = [read(Some(5), Some(7), 3.into()), read(None, None, 3.into())];
    for outcome in counts.into_iter().chain(bases) {
        assert!(matches!(outcome, Err(Error::InvalidPublicKey(why)) if why.contains("sums_of")));
    }
}

const V1: &str = include_str!("../samples/public-v1.json");
const V2: &str = include_str!("../samples/public-v2.json");

#[test]
fn both_versions_open_whole() {
    for (sample, sums_of) in [(V1, None), (V2, Some(3))] {
        let (key, stored) =
            (PublicKey::from_json(sample).unwrap(), sample.parse::<Value>().unwrap());
        let written: Value = key.to_json().parse().unwrap();
        assert_eq!(
            (key.bits(), key.sums_of(), &written["mask_bits"]),
            (2048, sums_of, &json!(512))
        );
        assert!(stored.as_object().unwrap().iter().all(|(name, value)| written[name] == *value));
    }
}

#[test]
fn no_changed_character_gives_another_key() {
    let whole = PublicKey::from_json(V2).unwrap().to_json();
    let own_g =
        PublicKey::new(public(KEY).n().clone(), Some(1234567.into()), None).unwrap().to_json();
    for text in [whole, own_g] {
        for (at, other) in (0..text.len()).flat_map(|at| ["4", "A"].map(|other| (at, other))) {
            let changed = [&text[..at], other, &text[at + 1..]].concat();
            assert!(
                PublicKey::from_json(&changed).ok().is_none_or(|key| key.to_json() == text),
                "{changed}"
            );
        }
    }
}

#[test]
fn numbers_may_be_in_any_usual_notation() {
    let key = PublicKey::from_json(V1).unwrap();
    let colons = |x: &Integer| {
        let digits = format!("{x:0width$x}", width = 2 * x.significant_digits::<u8>());
        digits
            .as_bytes()
            .chunks(2)
            .map(|pair| str::from_utf8(pair).unwrap())
            .collect::<Vec<_>>()
            .join(":")
    };
    let notations: [&dyn Fn(&Integer) -> Value; 6] = [
        &|x| format!("{x:x}").into(),
        &|x| format!("00{x:X}").into(),
        &|x| format!("{x:#x}").into(),
        &|x| colons(x).into(),
        &|x| x.to_string().into(),
        &|x| x.to_string().parse().unwrap(),
    ];
    let (n, g, h_s) = (key.n(), Integer::from(0x1001), key.h_s().unwrap());
    for spell in notations {
        let jwk = json!({"alg": "PAI-G", "n": spell(n), "g": spell(&g), "h_s": spell(h_s)});
        let read = PublicKey::from_json(&jwk.to_string()).unwrap();
        assert_eq!((read.n(), read.g(), read.h_s()), (n, &g, Some(h_s)), "{jwk}");
    }

    let mut mixed: Value = V2.parse().unwrap();
    mixed["n"] = format!("{n:x}").into();
    mixed["h_s"] = mixed["h_s"].as_str().unwrap().replace('-', "+").replace('_', "/").into();
    assert_eq!(PublicKey::from_json(&mixed.to_string()).unwrap().sums_of(), Some(3));
    let rounded = PublicKey::from_json(r#"{"alg": "PAI-GN1", "n": 1.0791e+308}"#).unwrap_err();
    assert!(rounded.to_string().contains("n is not a whole number"), "{rounded}");
}

#[test]
fn a_file_may_be_in_utf_16_or_quoted_again() {
    let expected = PublicKey::from_json(V2).unwrap().to_json();
    for text in [V2.into(), format!("\u{feff}{V2}"), Value::from(V2).to_string()] {
        let utf_16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        for file in [utf_16(u16::to_le_bytes), utf_16(u16::to_be_bytes), text.as_bytes().to_vec()] {
            assert_eq!(PublicKey::from_json_bytes(&file).unwrap().to_json(), expected);
        }
    }
}

#[test]
fn what_is_no_public_key_is_refused() {
    let Vector { p, q, .. } = Vector::named(KEY);
    let n = Integer::from(&p * &q);
    let numbers = [
        PublicKey::new(p.clone(), None, None),
        PublicKey::new(n.clone() + 1, None, None),
        PublicKey::new(-n.clone(), None, None),
        PublicKey::new(n.clone(), Some(1.into()), None),
        PublicKey::new(n.clone(), Some(p), None),
        PublicKey::new(n.clone(), None, Some(n.clone() + 1)),
        PublicKey::new(n, None, Some(q)),
    ];
    let texts = ["", "[]", "7", r#"{"alg": "PAI-GN1"}"#, r#"{"alg": "PAI-GN1", "n": "*"}"#];
    for outcome in numbers.into_iter().chain(texts.map(PublicKey::from_json)) {
        assert!(matches!(outcome, Err(Error::InvalidPublicKey(_))), "{outcome:?}");
    }
}

#[test]
fn encryption_reports_progress_and_can_be_stopped() {
    let (key, plaintexts, mut reports) = (public(KEY), vec![Integer::new(); 20], Vec::new());
    let watch = |done, total| {
        reports.push((done, total));
        ControlFlow::Continue(())
    };
    assert_eq!(key.encrypt_with_progress(&plaintexts, watch).unwrap().len(), 20);
    assert!(reports.is_sorted() && reports.ends_with(&[(20, 20)]));
    let stopped = key.encrypt_with_progress(&plaintexts, |_, _| ControlFlow::Break(()));
    assert_eq!(stopped, Err(Error::Cancelled));
}
