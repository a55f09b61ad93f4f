//! What is left of a secret in the server's memory.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use paillierd_harness::{Server, wait_until};
use rug::Integer;
use rug::integer::Order;

use crate::client::Client;
use crate::support::*;

#[test]
fn core_dumps_are_off() {
    let server = server().start();
    let limits = fs::read_to_string(format!("/proc/{}/limits", server.pid())).unwrap();
    let core = limits.lines().find_map(|line| line.strip_prefix("Max core file size")).unwrap();
    assert_eq!(core.split_whitespace().collect::<Vec<_>>(), ["0", "0", "bytes"]);
}

#[test]
fn a_removed_key_and_a_sent_plaintext_leave_no_copy_on_the_heap() {
    let server = server().start();
    let Ok(memory) = File::open(format!("/proc/{}/mem", server.pid())) else {
        return eprintln!("skipped: only a privileged user can read the server's memory");
    };
    let holds = |secret: &Integer| {
        let forms = [Order::Msf, Order::Lsf].map(|order| secret.to_digits::<u8>(order));
        let heap = heap(&server, &memory);
        forms.iter().any(|form| heap.windows(16).any(|bytes| *bytes == form[32..48]))
    };
    let plaintext = Integer::from(Integer::u_pow_u(3, 600));
    let ciphertexts = vec![VECTOR.n() * &plaintext + 1; 20];
    let answer = Client::connect(&server).decrypt(&request(KEY, &ciphertexts)).unwrap();
    assert_eq!(answer[19], plaintext);
    assert!(holds(&VECTOR.p), "the search must find a key that is loaded");

    fs::remove_file(server.keys().join(format!("{KEY}.key"))).unwrap();
    wait_until("the wiping", || ![&VECTOR.p, &VECTOR.q, &plaintext].into_iter().any(holds));
}

/// Every writable mapping but the stacks, of which a thread's lies above a small guard.
fn heap(server: &Server, memory: &File) -> Vec<u8> {
    let (mut heap, mut above_guard) = (Vec::new(), false);
    for line in fs::read_to_string(format!("/proc/{}/maps", server.pid())).unwrap().lines() {
        let fields: Vec<_> = line.split([' ', '-']).collect();
        let [start, end] = [0, 1].map(|i| u64::from_str_radix(fields[i], 16).unwrap());
        if fields[2] == "rw" && !above_guard && !line.ends_with("[stack]") {
            let mut bytes = vec![0; (end - start) as usize];
            // A mapping may shrink as we read it.
            let len = memory.read_at(&mut bytes, start).unwrap_or(0);
            heap.extend(&bytes[..len]);
        }
        above_guard = line.contains(" ---p ") && end - start <= 64 << 10;
    }
    heap
}
