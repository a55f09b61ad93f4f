//! Certificate files that change under a client.

use std::fs;
use std::time::{Duration, SystemTime};

use paillierd_client::Client;
use paillierd_harness::{Ca, Server, Uplink};
use tokio::time::sleep;

use crate::KEY;
use crate::support::{FAST, Files, check, key_at, kill};

fn serve(ca: &Ca) -> Server {
    Server::builder().vector(KEY).tls(ca).set("--allow", "*=node").start()
}

#[tokio::test]
async fn a_renewed_certificate_takes_over_when_the_old_one_expires() {
    let ca = Ca::generate();
    let (server, renewed, forgotten) = (serve(&ca), Files::new(&ca), Files::new(&ca));
    let expiry = SystemTime::now() + Duration::from_secs(12);
    let old = ca.issue_until(&["node"], expiry);
    let connect = async |files: &Files| {
        files.install(&ca, &old);
        let mut options = files.options();
        options.retry_for = Duration::ZERO;
        let client = Client::connect(&server.endpoint(), options).await.unwrap();
        client.keys().await.expect("the old certificate works");
        client
    };
    let (with_new, with_old) = (connect(&renewed).await, connect(&forgotten).await);

    renewed.install(&ca, &ca.issue(&["node"]));
    // Certificates count whole seconds.
    sleep(expiry.duration_since(SystemTime::now()).unwrap_or_default() + Duration::from_secs(2))
        .await;
    with_old.keys().await.expect_err("the old certificate has expired");
    check(&with_new.key(KEY).await.unwrap(), 2).await;
}

#[tokio::test]
async fn a_new_authority_is_followed() {
    let [old_ca, new_ca] = [(); 2].map(|()| Ca::generate());
    let ([mut old, new], files) = ([&old_ca, &new_ca].map(serve), Files::new(&old_ca));
    let key = key_at(&[old.addr, new.addr], files.options()).await;
    check(&key, 2).await;
    assert_eq!(new.decryptions(), 0);

    files.install(&new_ca, &new_ca.issue(&["node"]));
    kill(&mut old);
    check(&key, 2).await;
}

#[tokio::test]
async fn files_in_mid_renewal_keep_the_last_good_state() {
    let ca = Ca::generate();
    let (server, files, link) = (serve(&ca), Files::new(&ca), Uplink::new(FAST));
    let key = key_at(&[link.to(server.addr)], files.options()).await;
    let next = ca.issue(&["node"]);
    for (path, renewed) in files.paths().iter().zip([ca.cert(), next.cert, next.key]) {
        let (good, renewed) = (fs::read(path).unwrap(), fs::read(renewed).unwrap());
        // The last is whole, but a key and a certificate then do not belong together.
        for length in [None, Some(0), Some(renewed.len() / 2), Some(renewed.len())] {
            length
                .map_or_else(|| fs::remove_file(path), |n| fs::write(path, &renewed[..n]))
                .unwrap();
            link.cut();
            check(&key, 2).await;
        }
        fs::write(path, good).unwrap();
    }
}
