//! What is left of a secret in the server's memory.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use paillierd_harness::{Server, wait_for, wait_until};
use paillierd_proto::DecryptRequest;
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
#[ignore = "needs root: `make test-memory`"]
fn a_removed_key_its_kept_results_and_a_sent_plaintext_leave_no_copy_on_the_heap() {
    let server = server().start();
    let heap = Heap::of(&server);
    let holds = |secret: &Integer| !heap.find(secret).is_empty();
    let [sent, kept] = [3, 5].map(|base| Integer::from(Integer::u_pow_u(base, 400)));
    decrypt(&server, &sent, false);
    decrypt(&server, &kept, true);
    wait_until("the wiping", || !holds(&sent));
    assert!(holds(&VECTOR.p) && holds(&kept), "the search must find what is there");

    fs::remove_file(server.keys().join(format!("{KEY}.key"))).unwrap();
    await_metric(&server, "paillierd_shared_bytes", &[], 0);
    wait_until("the wiping", || ![&VECTOR.p, &VECTOR.q, &kept].into_iter().any(holds));
}

#[test]
#[ignore = "needs root: `make test-memory`"]
fn a_bit_flipped_in_a_kept_result_is_never_released() {
    let server = server().start();
    let heap = Heap::of(&server);
    let plaintext = Integer::from(Integer::u_pow_u(3, 400));
    decrypt(&server, &plaintext, true);
    // Until then some copies are in buffers that the server is about to free.
    let copies = wait_for("only the kept copies", || {
        Some(heap.find(&plaintext)).filter(|copies| copies.len() == COPIES)
    });
    let mut byte = [0];
    heap.memory.read_exact_at(&mut byte, copies[7]).unwrap();
    heap.memory.write_all_at(&[byte[0] ^ 4], copies[7]).unwrap();

    decrypt(&server, &plaintext, true);
    let faults = server.metrics().sum("paillierd_faults_total", &[("backend", "memory")]);
    assert_eq!(faults, 1.0);
    server.await_log("damaged in memory");
}

/// On a connection of its own, whose buffers go with it.
fn decrypt(server: &Server, plaintext: &Integer, shared: bool) {
    let request = request(KEY, &vec![VECTOR.n() * plaintext + 1; COPIES]);
    let answer = Client::connect(server).decrypt(&DecryptRequest { shared, ..request }).unwrap();
    assert_eq!(answer, vec![plaintext.clone(); COPIES]);
}

const COPIES: usize = 20;

struct Heap {
    pid: u32,
    memory: File,
}

impl Heap {
    fn of(server: &Server) -> Self {
        let pid = server.pid();
        let memory = File::options().read(true).write(true).open(format!("/proc/{pid}/mem"));
        Self { pid, memory: memory.expect("only root can read the server's memory") }
    }

    /// The addresses at which a part of `secret` lies, in either byte order.
    fn find(&self, secret: &Integer) -> Vec<u64> {
        let forms = [Order::Msf, Order::Lsf].map(|order| secret.to_digits::<u8>(order));
        let mut found = Vec::new();
        for (start, end) in self.mappings() {
            let mut bytes = vec![0; (end - start) as usize];
            // A mapping may shrink as we read it.
            let len = self.memory.read_at(&mut bytes, start).unwrap_or(0);
            for form in &forms {
                let offsets = memchr::memmem::find_iter(&bytes[..len], &form[32..48]);
                found.extend(offsets.map(|offset| start + offset as u64));
            }
        }
        found
    }

    /// Every writable mapping but the stacks, of which a thread's lies above a small guard.
    fn mappings(&self) -> Vec<(u64, u64)> {
        let (mut mappings, mut above_guard) = (Vec::new(), false);
        for line in fs::read_to_string(format!("/proc/{}/maps", self.pid)).unwrap().lines() {
            let fields: Vec<_> = line.split([' ', '-']).collect();
            let [start, end] = [0, 1].map(|i| u64::from_str_radix(fields[i], 16).unwrap());
            if fields[2] == "rw" && !above_guard && !line.ends_with("[stack]") {
                mappings.push((start, end));
            }
            above_guard = line.contains(" ---p ") && end - start <= 64 << 10;
        }
        mappings
    }
}
