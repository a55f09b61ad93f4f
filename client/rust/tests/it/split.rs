use paillierd_client::Values::Integers;
use paillierd_client::{Bytes, EncryptedVector, Error, Integer, Key, Layout, SplitKey};
use paillierd_harness::{Server, Signal};
use rug::integer::Order;

use crate::holders::{Dealt, Liar, Lie, NAME, brief, clients, endpoints, split_key};
use crate::support::{address, kill};
use crate::{connect, patient};

#[tokio::test]
async fn any_quorum_in_any_order_does_what_a_key_does() {
    let servers = Dealt::new("--split 2-of-3").start_all();
    let all = endpoints(&servers);
    for quorum in [&[2, 0][..], &[1, 2], &[0, 1], &[2, 1, 0]] {
        let key = split_key(&quorum.iter().map(|&at| all[at].clone()).collect::<Vec<_>>()).await;
        check(&key, 3).await;
    }
    let key = split_key(&all).await;
    check(&key, 600).await;

    let (layout, values) = (Layout::integers(99, 2).unwrap(), Integers((-99..99).collect()));
    let vector = EncryptedVector::encrypt(key.public(), layout, &[198], &values).unwrap();
    assert_eq!(key.decrypt_vector(&vector).await.unwrap(), values);

    let seven = key.public().encrypt(&[7.into()]).unwrap().remove(0);
    let plaintexts = key.decrypt_batch(&[bytes(&seven)], 0).await.unwrap();
    assert_eq!(plaintexts, [[&[0; 127][..], &[7]].concat()]);

    let (n, beyond) = (key.public().n().clone(), key.public().n_squared().clone() + 1);
    let invalid = Error::InvalidCiphertext { index: 1 };
    assert_eq!(key.decrypt(&[seven.clone(), n]).await.unwrap_err(), invalid);
    assert_eq!(key.decrypt_batch(&[bytes(&seven), bytes(&beyond)], 0).await.unwrap_err(), invalid);
    assert!(key.suspects().is_empty());
}

#[tokio::test]
async fn holders_that_make_no_quorum_are_told_why() {
    let (dealt, other) = (Dealt::new("--split 3-of-4"), Dealt::new("--split 3-of-4").start(2));
    let servers = [0, 1, 1].map(|holder| dealt.start(holder));
    let whole = Dealt::new("").start(0);
    let failure = async |servers: &[&Server]| {
        let endpoints: Vec<_> = servers.iter().map(|server| server.endpoint()).collect();
        SplitKey::connect(&clients(&endpoints, patient()).await, NAME)
            .await
            .unwrap_err()
            .to_string()
    };
    let [first, second, twin] = &servers;
    assert!(
        failure(&[first, second]).await.contains("needs 3 of its 4 holders, and fewer were given")
    );
    assert!(failure(&[first, second, twin]).await.contains("are both holder 2"));
    assert!(failure(&[first, second, &other]).await.contains("disagree on the public key"));
    assert!(failure(&[first, second, &whole]).await.contains("holds a whole key"));
    assert!(failure(&[]).await.contains("fewer were given"));

    let alone = connect(first, NAME).await.decrypt(&[1.into()]).await.unwrap_err();
    assert!(alone.to_string().contains("needs 3 of its 4 holders"), "{alone}");
}

#[tokio::test]
async fn a_holder_that_is_down_or_frozen_is_passed_over() {
    let dealt = Dealt::new("--split 2-of-4");
    let mut servers = dealt.start_all();
    let key = split_key(&endpoints(&servers)).await;
    check(&key, 2).await;
    kill(&mut servers[0]);
    servers[1].signal(Signal::STOP);
    check(&key, 2).await;
    check(&key, 2).await;
    assert!(key.suspects().is_empty());
}

#[tokio::test]
async fn a_holder_that_was_down_at_first_serves_once_it_is_up() {
    let dealt = Dealt::new("--split 2-of-3");
    let start =
        |at: String| Server::builder().set("--keys", &dealt.folders[2]).set("--listen", at).start();
    let mut servers = vec![dealt.start(0), dealt.start(1), start(address(1).to_string())];
    kill(&mut servers[2]);
    let key = split_key(&endpoints(&servers)).await;
    let _late = start(servers[2].addr.to_string());
    kill(&mut servers[0]);
    check(&key, 2).await;
}

#[tokio::test]
async fn too_many_holders_down_is_an_error_that_names_them() {
    let mut servers = Dealt::new("--split 2-of-2").start_all();
    let [first, second] = [0, 1].map(|at| [servers[at].endpoint()]);
    let both = [clients(&first, patient()).await, clients(&second, brief()).await].concat();
    let key = SplitKey::connect(&both, NAME).await.unwrap();
    kill(&mut servers[1]);
    let error = key.decrypt(&[1.into()]).await.unwrap_err();
    assert!(matches!(&error, Error::Unavailable(why) if why.contains("; holder 2: ")), "{error}");
}

#[tokio::test]
async fn a_holder_that_lies_is_named_and_causes_no_wrong_number() {
    let servers = Dealt::new("--split 2-of-3").start_all();
    let n = connect(&servers[0], NAME).await.public().n().clone();
    let mut earlier = None;
    let lies: [Box<Lie>; 5] = [
        Box::new(|partials| partials[2] = bytes(&(integer(&partials[2]) ^ 4))),
        Box::new(move |partials| partials[0] = bytes(&(&n - integer(&partials[0])))),
        Box::new(|partials| partials.swap(0, 1)),
        Box::new(|partials| partials[1] = Bytes::new()),
        // It answers the first call truly, and every later one alike.
        Box::new(move |partials| *partials = earlier.get_or_insert(partials.clone()).clone()),
    ];
    for lie in lies {
        let all =
            [servers[0].endpoint(), Liar::start(&servers[1], lie).await, servers[2].endpoint()];
        let key = split_key(&all).await;
        check(&key, 3).await;
        check(&key, 3).await;
        assert_eq!(key.suspects(), [2]);

        let pair = split_key(&all[..2]).await;
        let error = pair.decrypt(&pair.public().encrypt(&numbers(3)).unwrap()).await.unwrap_err();
        let why = "holder 1 and holder 2: the server failed: the partials do not fit together";
        assert!(error.to_string().ends_with(why), "{error}");
        assert!(pair.suspects().is_empty());
    }
}

#[tokio::test]
async fn a_liar_without_whom_there_is_no_quorum_left_is_named_in_the_error() {
    let servers = Dealt::new("--split 2-of-3").start_all();
    let mut all = endpoints(&servers);
    all[0] = Liar::start(&servers[0], |partials| partials[0] = Bytes::new()).await;
    // This one fails only in the last quorum, which leaves the two wrong ones to judge by.
    let mut calls = 0;
    let cut_short = move |partials: &mut Vec<Bytes>| {
        calls += 1;
        partials.truncate(usize::from(calls == 1));
    };
    all[2] = Liar::start(&servers[2], cut_short).await;
    let error = split_key(&all).await.decrypt(&[2.into()]).await.unwrap_err();
    assert!(error.to_string().ends_with("That points to holder 1"), "{error}");
}

async fn check(key: &Key, count: u32) {
    let ciphertexts = key.public().encrypt(&numbers(count)).unwrap();
    assert!(key.decrypt(&ciphertexts).await.unwrap() == numbers(count));
}

fn numbers(count: u32) -> Vec<Integer> {
    (0..count).map(|i| Integer::from(i) << 900).collect()
}

fn bytes(x: &Integer) -> Bytes {
    x.to_digits(Order::Msf).into()
}

fn integer(bytes: &[u8]) -> Integer {
    Integer::from_digits(bytes, Order::Msf)
}
