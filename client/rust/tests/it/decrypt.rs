use std::cell::Cell;
use std::time::Duration;

use paillierd_client::{Client, Error, Hint, Integer, Tls};
use paillierd_harness::{Ca, PATIENCE, Server, Signal, Vector};

use crate::{KEY, connect, patient, unmasked};

#[tokio::test]
async fn what_it_encrypts_decrypts_under_each_kind_of_key() {
    let imported = Server::with_vectors(&[KEY, "bigint-1024-randomg"]);
    let generated = Server::builder().arg("--dev").start();
    for (server, name) in
        [(&imported, KEY), (&imported, "bigint-1024-randomg"), (&generated, "dev")]
    {
        let key = connect(server, name).await;
        let (public, n) = (key.public(), key.public().n());
        assert_eq!(public.h_s().is_some(), name == "dev");
        let half = Integer::from(n / 2);
        let plaintexts =
            [0.into(), 0.into(), (-1).into(), -half.clone(), half.clone(), n.clone() - 1];
        let ciphertexts = public.encrypt(&plaintexts).unwrap();
        assert_ne!(ciphertexts[0], ciphertexts[1], "each has its own mask");
        let residues = plaintexts.map(|m| (m + n) % n);
        assert_eq!(key.decrypt(&ciphertexts).await.unwrap(), residues, "{name}");
        assert!(key.decrypt(&[]).await.unwrap().is_empty());

        for outside in [-half - 1, n.clone()] {
            let refused = public.encrypt(&[1.into(), outside]);
            assert!(matches!(refused, Err(Error::OutOfRange { index: 1, .. })));
        }
    }
}

#[tokio::test]
async fn an_invalid_ciphertext_is_named_by_its_index_in_the_whole_input() {
    let server = Server::with_vectors(&[KEY]);
    // Without a hint, the input takes two chunks.
    let key = connect(&server, KEY).await.with_hint(Hint::Off);
    let (n, [good, _]) = (key.public().n(), unmasked(key.public(), 0..700));
    let negative = -good[1].clone();
    for bad in [0.into(), n.clone(), n.clone() * n, Vector::named(KEY).p * 5, negative] {
        for index in [0, 600, 699] {
            let mut ciphertexts = good.clone();
            ciphertexts[699] = 0.into();
            ciphertexts[index] = bad.clone();
            assert_eq!(key.decrypt(&ciphertexts).await, Err(Error::InvalidCiphertext { index }));
        }
    }
}

#[tokio::test]
async fn chunks_shrink_to_the_limits_of_the_server() {
    for (flag, limit) in [("--max-ciphertexts", "50"), ("--max-request-bytes", "8KiB")] {
        let server = Server::builder().vector(KEY).set(flag, limit).start();
        let key = connect(&server, KEY).await;
        let [mut ciphertexts, residues] = unmasked(key.public(), -300..300);
        assert_eq!(key.decrypt(&ciphertexts).await.unwrap(), residues);
        ciphertexts[477] = key.public().n().clone();
        assert_eq!(key.decrypt(&ciphertexts).await, Err(Error::InvalidCiphertext { index: 477 }));
    }
}

#[tokio::test]
async fn an_endless_input_is_read_only_a_bounded_way_ahead() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await.with_hint(Hint::Bits(20));
    let (read, mut returned) = (Cell::new(0u32), 0u32);
    let endless = (0..).map(|m| Integer::from(m) * key.public().n() + 1);
    let mut decryption = key.decrypt_iter(endless.inspect(|_| read.update(|count| count + 1)));
    while returned < 10_000 {
        for residue in decryption.next().await.unwrap().unwrap() {
            assert_eq!(residue, returned);
            returned += 1;
        }
        assert!(read.get() - returned <= 15 * 2048);
    }
}

#[tokio::test]
async fn keys_are_listed_and_an_unknown_one_is_named() {
    let server = Server::with_vectors(&[KEY, "fate-1024"]);
    let client = Client::connect(&server.endpoint(), patient()).await.unwrap();
    let keys = client.keys().await.unwrap();
    assert_eq!(keys.iter().map(|key| &key.name).collect::<Vec<_>>(), ["fate-1024", KEY]);
    let public = crate::public(KEY);
    assert_eq!((keys[1].bits, keys[1].fingerprint), (public.bits(), public.fingerprint()));
    assert!(matches!(client.key("nobody").await, Err(Error::UnknownKey(_))));
}

#[tokio::test]
async fn a_deadline_ends_a_call_to_a_frozen_server() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await;
    server.signal(Signal::STOP);
    let hurried = key.with_timeout(Some(Duration::from_millis(100)));
    assert_eq!(hurried.decrypt(&[1.into()]).await, Err(Error::DeadlineExceeded));
    server.signal(Signal::CONT);
    assert_eq!(key.with_timeout(Some(PATIENCE)).decrypt(&[1.into()]).await.unwrap(), [0]);
}

#[tokio::test]
async fn mutual_tls_tells_callers_apart() {
    let (ca, stranger) = (Ca::generate(), Ca::generate());
    let server =
        Server::builder().vector(KEY).tls(&ca).set("--allow", format!("{KEY}=node")).start();
    let tls = |trusted: &Ca, issuer: &Ca, name| {
        let identity = issuer.issue(&[name]);
        Tls::from_files(&trusted.cert(), &identity.cert, &identity.key).unwrap()
    };
    let decrypt = async |tls, connect_for| {
        let mut options = patient();
        (options.tls, options.connect_for) = (Some(tls), connect_for);
        let client = Client::connect(&server.endpoint(), options).await?;
        client.key(KEY).await?.decrypt(&[1.into()]).await
    };
    assert_eq!(decrypt(tls(&ca, &ca, "node"), PATIENCE).await.unwrap(), [0]);
    let aggregator = decrypt(tls(&ca, &ca, "aggregator"), PATIENCE).await;
    assert!(matches!(aggregator, Err(Error::PermissionDenied(_))));

    for (tls, cause) in [
        (tls(&stranger, &ca, "node"), "no trusted CA has signed it"),
        (tls(&ca, &ca, "node").with_server_name("other"), "not valid for name"),
        (tls(&ca, &stranger, "node"), "may not trust this client's certificate"),
    ] {
        let error = decrypt(tls, Duration::from_millis(300)).await.unwrap_err();
        assert!(matches!(&error, Error::Unavailable(why) if why.contains(cause)), "{error}");
        assert_eq!(error.to_string().contains("may not"), cause.contains("may not"), "{error}");
    }

    let mut in_clear = patient();
    in_clear.connect_for = Duration::from_millis(300);
    let client = Client::connect(&server.addr.to_string(), in_clear).await.unwrap();
    let error = client.keys().await.unwrap_err().to_string();
    assert!(error.ends_with("the server may require TLS"), "{error}");
}
