use paillierd_client::{Hint, Integer};
use paillierd_harness::{Server, Vector};

use crate::{KEY, connect, unmasked};

fn hints(server: &Server, outcome: &str) -> f64 {
    server.metrics().sum("paillierd_hints_total", &[("outcome", outcome)])
}

#[tokio::test]
async fn no_hint_is_sent_unless_the_caller_asks() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await;
    let [ciphertexts, residues] = unmasked(key.public(), (-300..300i64).map(|i| i << 40));

    assert_eq!(key.decrypt(&ciphertexts).await.unwrap(), residues);
    assert_eq!(server.metrics().sum("paillierd_hints_total", &[]), 0.0);

    assert_eq!(key.with_hint(Hint::Learn).decrypt(&ciphertexts).await.unwrap(), residues);
    assert!(hints(&server, "hit") > 0.0);
    assert_eq!(hints(&server, "miss"), 0.0);

    assert_eq!(key.with_hint(Hint::Bits(8)).decrypt(&ciphertexts).await.unwrap(), residues);
    assert!(hints(&server, "miss") > 0.0);
}

#[tokio::test]
async fn a_miss_widens_the_hint_and_then_withdraws_it() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await.with_hint(Hint::Learn);
    // Gives the hits and the misses that decrypting values of this size caused.
    let decrypt = async |size: Integer| {
        let before = (hints(&server, "hit"), hints(&server, "miss"));
        let [ciphertexts, residues] = unmasked(key.public(), (0..200).map(|i| size.clone() + i));
        assert_eq!(key.decrypt(&ciphertexts).await.unwrap(), residues);
        (hints(&server, "hit") > before.0, hints(&server, "miss") > before.1)
    };
    assert_eq!(decrypt(1000.into()).await, (true, false));
    assert_eq!(decrypt(Integer::from(1) << 100).await, (false, true));
    assert_eq!(decrypt(Integer::from(-1) << 100).await, (true, false));
    // Modulo p these look as small as can be.
    assert_eq!(decrypt(Vector::named(KEY).p << 1).await, (false, true));
    assert_eq!(decrypt(Vector::named(KEY).p << 1).await, (false, false));
}
