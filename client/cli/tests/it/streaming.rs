//! Pipes, terminals and long inputs.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Stdio};
use std::thread;

use paillierd_harness::{Server, Vector};
use rug::Integer;
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::{KEY, Run, against};

fn decrypt_pipe(server: &Server) -> Child {
    let mut decrypt = against(server, &["decrypt"]);
    decrypt.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[test]
fn each_line_of_a_slow_pipe_is_answered_before_the_next() {
    let server = Server::with_vectors(&[KEY]);
    let mut child = decrypt_pipe(&server);
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for m in 0..3 {
        writeln!(child.stdin.as_ref().unwrap(), "{}", Vector::named(KEY).n() * m + 1).unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), m.to_string());
    }
    assert!(child.wait().unwrap().success());
}

#[test]
fn an_endless_input_streams_in_order_until_the_reader_leaves() {
    let (server, n) = (Server::with_vectors(&[KEY]), Vector::named(KEY).n());
    let mut child = decrypt_pipe(&server);
    let mut stdin = child.stdin.take().unwrap();
    let writer = thread::spawn(move || {
        let line = |m: u32| format!("{}\n", Integer::from(&n * m) + 1);
        (0..1_000_000).take_while(|&m| stdin.write_all(line(m).as_bytes()).is_ok()).count()
    });
    let answers = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(answers.take(20_000).eq((0..20_000).map(|m| m.to_string())));

    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    assert!(writer.join().unwrap() < 100_000, "it read far ahead");
}

#[test]
fn a_full_disk_is_an_error() {
    let server = Server::with_vectors(&[KEY]);
    for command in ["keys", "encrypt", "decrypt"] {
        let full = File::options().write(true).open("/dev/full").unwrap();
        against(&server, &[command]).stdout(full).fails("1", "cannot write the output");
    }
}

#[test]
fn a_terminal_shows_progress_and_the_output_does_not() {
    let (server, vector) = (Server::with_vectors(&[KEY]), Vector::named(KEY));
    let terminal = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&terminal).and_then(|()| unlockpt(&terminal)).unwrap();
    let name = ptsname(&terminal, []).unwrap().into_string().unwrap();
    let screen = thread::spawn(move || {
        let mut shown = Vec::new();
        // A terminal ends with an error.
        let _ = File::from(terminal).read_to_end(&mut shown);
        String::from_utf8(shown).unwrap()
    });
    let output = against(&server, &["decrypt"])
        .arg(vector.dir.join("ciphertexts.txt"))
        .env("TERM", "xterm")
        .stderr(File::options().write(true).open(name).unwrap())
        .succeeds("");
    assert_eq!(output, fs::read_to_string(vector.dir.join("plaintexts.txt")).unwrap());
    assert!(screen.join().unwrap().contains("%, "));
}
