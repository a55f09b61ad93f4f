use std::fs;
use std::ops::ControlFlow;

use paillierd_client::{Error, Integer, PublicKey};
use paillierd_harness::Vector;
use serde_json::Value;

use crate::{KEY, public};

#[test]
fn the_json_form_is_pheutils() {
    let path = Vector::named("pheutil-2048").dir.join("native/public_key.json");
    let text = fs::read_to_string(path).unwrap();
    let key = PublicKey::from_json(&text).unwrap();
    assert_eq!(key, public("pheutil-2048"));

    let [mut ours, theirs] = [key.to_json(), text].map(|text| text.parse::<Value>().unwrap());
    ours["kid"] = theirs["kid"].clone();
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
