//! The files and numbers of phe and pheutil.

use std::fs;

use paillierd_harness::{Server, Vector};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::{KEY, Run, against, lines, paillierctl};

fn native(vector: &Vector, file: &str) -> Value {
    fs::read_to_string(vector.dir.join("native").join(file)).unwrap().parse().unwrap()
}

#[test]
fn pheutils_files_decode_to_what_pheutil_prints() {
    let (server, vector) = (Server::with_vectors(&["pheutil-2048"]), Vector::named("pheutil-2048"));
    let values = native(&vector, "values.json");
    let field = |name: &'static str| {
        values["items"].as_array().unwrap().iter().map(move |item| item[name].as_str().unwrap())
    };
    let decrypt = || against(&server, &["decrypt", "--decode"]);
    let printed = lines(field("stdout"));
    let mut files = decrypt();
    files.current_dir(vector.dir.join("native")).args(field("file"));
    assert_eq!(files.succeeds(""), printed);

    let objects: Vec<_> = field("file").map(|file| native(&vector, file)).collect();
    assert_eq!(decrypt().succeeds(lines(&objects)), printed);
    assert_eq!(decrypt().succeeds(format!("\u{feff}\r\n{:#}", json!(objects))), printed);
}

#[test]
fn phes_lists_decode_to_what_phe_gives() {
    let (server, vector) = (Server::with_vectors(&[KEY]), Vector::named(KEY));
    let (mut list, values) = (native(&vector, "encrypted.json"), native(&vector, "values.json"));
    let decrypt = || against(&server, &["decrypt", "--decode"]);
    assert_eq!(
        against(&server, &["decrypt"]).succeeds(list.to_string()),
        lines(&vector.plaintexts)
    );
    let before = decrypt().fails(list.to_string(), "value 15: the plaintext overflowed");
    assert_eq!(before.lines().count(), 14);

    let pairs = list["values"].as_array().unwrap().iter().zip(values["items"].as_array().unwrap());
    let (overflowed, good): (Vec<_>, Vec<_>) = pairs.partition(|(_, item)| item["type"] == "error");
    for (pair, _) in overflowed {
        decrypt().fails(json!([pair]).to_string(), "value 1: the plaintext overflowed");
    }
    let expected = lines(good.iter().map(|(_, item)| item["value"].as_str().unwrap()));
    list["values"] = good.into_iter().map(|(pair, _)| pair.clone()).collect();
    assert_eq!(decrypt().succeeds(list.to_string()), expected);
}

#[test]
fn a_list_under_another_key_prints_nothing() {
    let (server, n) = (Server::with_vectors(&[KEY]), Vector::named(KEY).n());
    let (values, other) = (r#""values": [["1", 0]]"#, Vector::named("fate-1024").n());
    for (key, cause) in [
        (format!(r#"{{"n": {other}}}"#), "under another key"),
        (format!(r#"{{"n": {n}, "g": 5}}"#), "another g"),
        (r#"{"n": 1.0791e+308}"#.into(), "public_key.n: the number is rounded"),
    ] {
        let key = format!(r#""public_key": {key}"#);
        for file in [format!("{{{key}, {values}}}"), format!("{{{values}, {key}}}")] {
            assert_eq!(against(&server, &["decrypt"]).fails(file, cause), "");
        }
    }
    let in_hex = format!(r#"{{"public_key": {{"n": "{n:x}"}}, {values}}}"#);
    assert_eq!(against(&server, &["decrypt"]).succeeds(in_hex), "0\n");
    let key_last = format!(r#"{{{values}, "public_key": {{"g": {}, "n": "{n}"}}}}"#, n.clone() + 1);
    assert_eq!(against(&server, &["decrypt"]).succeeds(key_last), "0\n");
}

#[test]
fn other_json_gets_an_error_that_says_where() {
    let server = Server::with_vectors(&[KEY]);
    for (file, cause) in [
        (r#"{"p": "11", "q": "13"}"#, "expected pheutil's"),
        (r#"{"v": "1"}"#, "value 1: the exponent: it is missing"),
        (r#"{"v": "1", "v": "2", "e": 0}"#, "duplicate field `v`"),
        (r#"[["1", 0], ["1", 0.5]]"#, "value 2: the exponent"),
        (r#"[["1", 0], ["0", 0]]"#, "value 2: not a ciphertext"),
        (r#"["1", "1"]"#, "value 1: no exponent"),
        (r#"[["1", "1", "1"]]"#, "value 1: it is a list within a list"),
        (r#"{"v": "1", "e": 99999999999}"#, "too large"),
        ("{\"values\":\n[[\"1\", 0],", "EOF while parsing a value at line 2"),
        (r#"{"v": "1", "e": 0} 17"#, "expected pheutil's"),
        (&"[".repeat(100_000), "recursion limit"),
    ] {
        against(&server, &["decrypt", "--decode"]).fails(file, cause);
    }
}

#[test]
fn lines_decode_with_a_given_base_and_exponent() {
    let server = Server::with_vectors(&[KEY]);
    let ciphertexts = against(&server, &["encrypt"]).succeeds("-1500000\n1\n");
    let mut decrypt = against(&server, &["decrypt", "--decode", "--base", "10"]);
    decrypt.fails(&ciphertexts, "line 1: no exponent");
    assert_eq!(decrypt.args(["--exponent", "-6"]).succeeds(&ciphertexts), "-1.5\n1e-06\n");
}

#[test]
fn an_exported_key_encrypts_without_the_service() {
    let names = ["pheutil-2048", "bigint-1024-randomg"];
    let (server, file) = (Server::with_vectors(&names), NamedTempFile::new().unwrap());
    let exported = names.map(|name| {
        let jwk = against(&server, &["keys", "--export", "--key", name]).succeeds("");
        // As Windows PowerShell's `>` saves it.
        let utf16 =
            format!("\u{feff}{jwk}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        fs::write(&file, utf16).unwrap();
        let ciphertext = paillierctl(&["encrypt", "--public-key"]).arg(file.path()).succeeds("42");
        assert_eq!(against(&server, &["decrypt", "--key", name]).succeeds(ciphertext), "42\n");
        jwk.parse::<Value>().unwrap()
    });
    let theirs = native(&Vector::named(names[0]), "public_key.json");
    for field in ["kty", "alg", "key_ops", "n"] {
        assert_eq!(exported[0][field], theirs[field]);
    }
}
