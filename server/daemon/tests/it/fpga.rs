//! The FPGA backends when they cannot start.

use std::fs;

use tempfile::TempDir;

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
#[cfg(not(feature = "fpga-sim"))]
fn a_build_without_the_simulator_says_how_to_get_it() {
    let log = server().set("--backend", "fpga-sim").try_start().err().unwrap();
    assert_contains(log, "--features fpga-sim");
}
