//! Nodes that decrypt the same sum.

use paillierd_client::Values::Integers;
use paillierd_client::{Hint, Layout};
use paillierd_harness::Server;

use crate::support::{check, key_at, kill};
use crate::vector::encrypt;
use crate::{KEY, patient};

#[tokio::test]
async fn nodes_cut_and_route_alike_whatever_their_hints_and_lists() {
    let mut servers = [(); 2].map(|()| Server::with_vectors(&[KEY]));
    let [a, b] = servers.each_ref().map(|server| server.addr);
    let first = key_at(&[a, b], patient()).await.with_sharing(true);
    let second = key_at(&[b, a], patient()).await.with_sharing(true).with_hint(Hint::Learn);
    check(&first, 2000).await;
    check(&second, 2000).await;
    assert_eq!(hits_and_misses(&servers), [4, 4]);

    kill(&mut servers[0]);
    check(&second, 2000).await;
}

#[tokio::test]
async fn only_vectors_are_shared_unless_the_key_is_told() {
    let servers = [Server::with_vectors(&[KEY])];
    let (key, values) = (key_at(&[servers[0].addr], patient()).await, Integers(vec![1, -2, 3]));
    let sum = encrypt(key.public(), Layout::integers(9, 1).unwrap(), values.clone()).unwrap();
    check(&key, 3).await;
    assert_eq!(key.with_sharing(false).decrypt_vector(&sum).await.unwrap(), values);
    assert_eq!(hits_and_misses(&servers), [0, 0]);
    for _ in 0..3 {
        assert_eq!(key.decrypt_vector(&sum).await.unwrap(), values);
    }
    assert_eq!(hits_and_misses(&servers), [2, 1]);
}

fn hits_and_misses(servers: &[Server]) -> [usize; 2] {
    ["hit", "miss"].map(|outcome| {
        let count = |s: &Server| s.metrics().sum("paillierd_shared_total", &[("outcome", outcome)]);
        servers.iter().map(count).sum::<f64>() as usize
    })
}
