//! The FPGA backends without a working core. Plain files stand in for a card's nodes.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use paillierd_harness::{Server, wait_until};
use tempfile::TempDir;

use crate::client::Client;
use crate::support::*;

#[test]
fn a_missing_or_foreign_card_stops_the_server() {
    let dir = TempDir::new().unwrap();
    let card = dir.path().join("card");
    let complaint = || server().set("--backend", "fpga").set("--fpga-device", &card).try_start();
    assert_contains(complaint().err().unwrap(), &format!("cannot open {}_c2h_0", card.display()));

    for node in ["card_user", "card_h2c_0", "card_c2h_0"] {
        fs::write(dir.path().join(node), [0xff; 64]).unwrap();
    }
    assert_contains(complaint().err().unwrap(), "not a MESA core");
}

#[test]
fn a_failing_card_leaves_its_work_to_the_cpu_and_is_out_after_three_incidents() {
    let server = with_failing_card(&TempDir::new().unwrap());
    let (client, fpga) = (Client::connect(&server), [("backend", "fpga")]);
    // The key's self-test was the first.
    server.await_log("the core did not take the key");
    for (faults, up) in [(2.0, 1.0), (3.0, 0.0)] {
        probe(&client).unwrap();
        let metrics = server.metrics();
        assert!(metrics.sum("paillierd_faults_total", &fpga) >= faults);
        assert_eq!(metrics.sum("paillierd_backend_up", &fpga), up);
        assert_eq!(metrics.get("paillierd_decryptions_total", &fpga).unwrap_or(0.0), 0.0);
    }
}

#[test]
fn a_card_is_wiped_when_idle_and_at_exit() {
    const KEY_LOADED: u64 = 0x10;
    const WIPE: u64 = 0x14;
    let dir = TempDir::new().unwrap();
    let mut server = with_failing_card(&dir);
    let user = dir.path().join("card_user");
    let registers = File::options().write(true).open(&user).unwrap();

    // From now on each wipe fails, so the log shows the one that follows the next call.
    registers.write_all_at(&[1], KEY_LOADED).unwrap();
    probe(&Client::connect(&server)).unwrap();
    wait_until("the idle card's wipe", || {
        let log = server.log();
        // The self-test and the call were each sent again twice.
        log.split("resetting the core").nth(4).is_some_and(|rest| rest.contains("still hold a key"))
    });

    registers.write_all_at(&[0], WIPE).unwrap();
    assert!(server.terminate().success());
    assert_eq!(fs::read(&user).unwrap()[WIPE as usize], 1);
}

#[test]
#[cfg(not(feature = "fpga-sim"))]
fn a_build_without_the_simulator_says_how_to_get_it() {
    let log = server().set("--backend", "fpga-sim").try_start().err().unwrap();
    assert_contains(log, "--features fpga-sim");
}

/// The card names itself rightly, but never admits to having a key.
fn with_failing_card(dir: &TempDir) -> Server {
    let registers = [u32::from_le_bytes(*b"MESA"), 1, 2048, 3, 0].map(u32::to_le_bytes);
    for node in ["card_user", "card_h2c_0", "card_c2h_0"] {
        fs::write(dir.path().join(node), registers.as_flattened()).unwrap();
    }
    server().set("--backend", "fpga").set("--fpga-device", dir.path().join("card")).start()
}
