use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use paillierd_harness::Server;
use serde_json::Value;

use crate::{KEY, Run, against, paillierctl};

#[test]
fn its_figures_agree_with_the_servers() {
    let name = "bigint-1024-randomg";
    let server = Server::with_vectors(&[name]);
    let hints = |outcome| server.metrics().sum("paillierd_hints_total", &[("outcome", outcome)]);
    let bench = |args: &str| -> Value {
        let mut bench = against(&server, &["bench", "--json", "--batch", "100"]);
        bench.args(args.split(' ')).succeeds("").parse().unwrap()
    };

    let report = bench("--requests 5 --concurrency 2");
    assert_eq!((&report["values"], server.decryptions()), (&500.into(), 500));
    let number = |value: &Value| value.as_f64().unwrap();
    let seconds = number(&report["seconds"]);
    assert_eq!(number(&report["values_per_second"]), 500.0 / seconds);
    let [p50, p90, p99, max] =
        ["p50", "p90", "p99", "max"].map(|p| number(&report["latency_seconds"][p]));
    assert!(0.0 < p50 && [p50, p90, p99, max, seconds].is_sorted());

    let report = bench("--seconds 0.2 --value-bits 64");
    assert!(number(&report["seconds"]) >= 0.2);
    assert_eq!(report["values"], server.decryptions() - 500);
    assert_eq!(hints("hit") + hints("miss") + hints("ignored"), 0.0);

    // The values need all of their bits, and no more.
    bench("--requests 11 --value-bits 64 --plaintext-bits 64");
    assert!(hints("hit") > 0.0 && hints("miss") == 0.0);
    bench("--requests 11 --value-bits 64 --plaintext-bits 63");
    assert!(hints("miss") > 0.0);
}

#[test]
fn a_wrong_answer_fails_the_run() {
    let (server, proxy) = (Server::with_vectors(&[KEY]), TcpListener::bind("127.0.0.1:0").unwrap());
    let (endpoint, address) = (proxy.local_addr().unwrap().to_string(), server.addr);
    thread::spawn(move || -> io::Result<()> {
        let (mut client, mut server) = (proxy.accept()?.0, TcpStream::connect(address)?);
        let (mut from, mut to) = (client.try_clone()?, server.try_clone()?);
        thread::spawn(move || io::copy(&mut from, &mut to));
        let mut buffer = [0; 1 << 16];
        while let length @ 1.. = server.read(&mut buffer)? {
            // Only a small plaintext has so many zeros in a row.
            if let Some(at) = buffer[..length].windows(100).position(|bytes| bytes == [0; 100]) {
                buffer[at + 50] = 1;
            }
            client.write_all(&buffer[..length])?;
        }
        Ok(())
    });
    let mut bench = paillierctl(&["bench", "--endpoint", &endpoint, "--value-bits", "8"]);
    assert_eq!(bench.args(["--batch", "64", "--requests", "4"]).fails("", "wrong answer"), "");
}
