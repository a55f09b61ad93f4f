//! `--plaintext-bits`, and the note that suggests it.

use paillierd_harness::{Server, Vector};
use rug::Integer;

use crate::{KEY, Run, against, lines};

#[test]
fn a_hint_is_sent_only_on_request_and_suggested_after_a_long_run_of_short_values() {
    let (server, n) = (Server::with_vectors(&[KEY]), Vector::named(KEY).n());
    let sends_hints = |flags: &[&str], plaintexts: &[Integer], notes: &[&str]| {
        let hints = || server.metrics().sum("paillierd_hints_total", &[]);
        let (before, input) = (hints(), lines(plaintexts.iter().map(|m| m.clone() * &n + 1)));
        assert_eq!(
            against(&server, &["decrypt"]).args(flags).warns(input, notes),
            lines(plaintexts)
        );
        hints() > before
    };
    let mut plaintexts: Vec<_> = (0..4096).map(Integer::from).collect();
    assert!(!sends_hints(&[], &plaintexts[..100], &[]));
    assert!(!sends_hints(&[], &plaintexts, &["`--plaintext-bits learn` would"]));
    assert!(sends_hints(&["--plaintext-bits=learn"], &plaintexts, &[]));
    plaintexts[7] <<= 200;
    assert!(!sends_hints(&[], &plaintexts, &[]));

    against(&server, &["decrypt", "--plaintext-bits=yes"]).fails("1", "or `learn`");
}
