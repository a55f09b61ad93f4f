use std::ops::ControlFlow;

use paillierd_client::Values::{Floats, Integers};
use paillierd_client::{
    BlindedRows, EncryptedRows, Error, Integer, Key, Layout, Plain, PublicKey, Values,
};
use paillierd_harness::{Server, Vector};

use crate::{KEY, connect, public};

pub fn encrypt(key: &PublicKey, bound: u64, shape: &[usize], values: &[i64]) -> EncryptedRows {
    let layout = Layout::integers(bound, 1).unwrap();
    EncryptedRows::encrypt(key, layout, shape, &Integers(values.into()), None).unwrap()
}

pub fn plain(bound: u64, shape: &[usize], values: &[i64]) -> Plain {
    Plain::dense(Layout::integers(bound, 1).unwrap(), shape, &Integers(values.into())).unwrap()
}

/// As the party with the key would see them.
async fn received(key: &Key, rows: &EncryptedRows) -> Values {
    let rows = EncryptedRows::from_bytes(key.public(), &rows.to_bytes(None).unwrap(), None);
    key.decrypt_rows(&rows.unwrap()).await.unwrap()
}

/// Many values are at an end of their range, so that the bounds are reached.
#[tokio::test]
async fn weighted_sums_are_exact_whether_dense_or_sparse() {
    let (server, mut rng) = (Server::with_vectors(&[KEY]), fastrand::Rng::with_seed(1));
    let key = connect(&server, KEY).await;
    for (len, columns, sums) in [(0, 2, 3), (1, 1, 1), (64, 3, 40), (300, 2, 0), (33, 15, 2)] {
        let [ours, theirs] = [(); 2].map(|()| (1 << rng.u32(1..26)) - rng.i64(0..2));
        let mut any = |bound: i64| [bound, -bound, 0, rng.i64(-bound..=bound)][rng.usize(..4)];
        let mut values: Vec<_> = (0..len * columns).map(|_| any(ours)).collect();
        let mut weights: Vec<_> = (0..sums * len).map(|_| any(theirs)).collect();
        values.iter_mut().step_by(columns).for_each(|first_column| *first_column = -ours);
        weights.iter_mut().take(len).for_each(|first_sum| *first_sum = theirs);
        let sum = |at: usize| {
            let term = |k| weights[at / columns * len + k] * values[k * columns + at % columns];
            (0..len).map(term).sum()
        };
        let expected = Integers((0..sums * columns).map(sum).collect());

        let stored: Vec<_> = (0..weights.len()).filter(|&at| weights[at] != 0).collect();
        let sparse = Plain::sparse(
            Layout::integers(theirs as u64, 1).unwrap(),
            [sums, len],
            (0..=sums).map(|row| stored.partition_point(|&at| at < row * len)).collect(),
            stored.iter().map(|at| at % len).collect(),
            &Integers(stored.iter().map(|&at| weights[at]).collect()),
        );
        let rows = encrypt(key.public(), ours as u64, &[len, columns], &values);
        for weights in [plain(theirs as u64, &[sums, len], &weights), sparse.unwrap()] {
            let result = rows.weighted_sums(&weights, None).unwrap();
            assert_eq!(result.shape(), [sums, columns]);
            assert_eq!(key.decrypt_rows(&result).await.unwrap(), expected);
            assert_eq!(received(&key, &result).await, expected);
        }
    }
}

/// The longest have several blocks and several jobs, and few buckets go several features at a time.
#[tokio::test]
async fn histograms_and_sums_are_exact_at_any_length() {
    let (server, mut rng) = (Server::with_vectors(&[KEY]), fastrand::Rng::with_seed(2));
    let key = connect(&server, KEY).await;
    let distinct = encrypt(key.public(), 99, &[100], &(0..100).collect::<Vec<_>>());
    for (len, features, buckets) in [(0, 2, 3), (5, 0, 3), (9, 3, 40), (700, 7, 2), (17_000, 3, 9)]
    {
        let values: Vec<_> = (0..len).map(|_| rng.usize(..100)).collect();
        let rows = distinct.take(&values, &[len]).unwrap();
        let bin = |_| Some(rng.u32(..=buckets as u32)).filter(|&bin| (bin as usize) < buckets);
        let bins: Vec<_> = (0..len * features).map(bin).collect();
        let mut expected = vec![0; features * buckets];
        for (at, bin) in bins.iter().enumerate().filter_map(|(at, bin)| Some((at, (*bin)?))) {
            expected[at % features * buckets + bin as usize] += values[at / features] as i64;
        }
        let histograms =
            |cumulative| rows.bucket_sums(&bins, [features, buckets], cumulative, None);
        let (apart, running) = (histograms(false).unwrap(), histograms(true).unwrap());
        assert_eq!(received(&key, &apart).await, Integers(expected.clone()));
        let before = |at: usize| expected[at / buckets * buckets..at].iter().sum();
        let before = Integers((0..expected.len()).map(before).collect());
        assert_eq!(received(&key, &running.subtract(&apart, None).unwrap()).await, before);
        let total = Integers(vec![values.iter().sum::<usize>() as i64]);
        assert_eq!(received(&key, &rows.sum(None, None).unwrap()).await, total);
    }
}

#[tokio::test]
async fn addends_meet_at_the_finer_precision() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await;
    let floats = |precision, shape: &[usize], values: &[f64]| {
        let layout = Layout::floats(64.0, precision, 1).unwrap();
        Plain::dense(layout, shape, &Floats(values.into())).unwrap()
    };
    let whole = encrypt(key.public(), 9, &[2, 2], &[1, -2, 3, -9]);
    let quarters = whole.multiply(&floats(0.25, &[2], &[0.25, -0.5]), None).unwrap();
    assert_eq!((quarters.precision(), quarters.bound()), (Some(0.25), 9.0 * 64.0));
    let coarse = floats(8.0, &[2, 2], &[8.0, 0.0, -16.0, 64.0]);
    let fine = floats(1e-9, &[2, 2], &[0.125, 0.0, 0.0, -64.0]);
    for (result, expected) in [
        (whole.subtract(&quarters, None), [0.75, -1.5, 4.5, -13.5]),
        (quarters.subtract(&whole, None), [-0.75, 1.5, -4.5, 13.5]),
        (whole.add_plain(&coarse, None), [9.0, -2.0, -13.0, 55.0]),
        (quarters.negate(None).unwrap().add_plain(&fine, None), [-0.125, 0.5, 1.5, -68.5]),
    ] {
        assert_eq!(received(&key, &result.unwrap()).await, Floats(expected.into()));
    }
}

#[tokio::test]
async fn the_last_bit_of_room_is_used_and_one_more_is_an_error() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await;
    // Each column has (1024 − 66) / 20 = 47 bits.
    let values: Vec<i64> = (0..20).map(|i| if i % 3 == 0 { 1 } else { -1 }).collect();
    let rows = encrypt(key.public(), 1, &[1, 20], &values);
    let most = (1 << 46) - 1;
    let full = rows.multiply(&plain(most as u64, &[1], &[most]), None).unwrap();
    assert_eq!(received(&key, &full).await, Integers(values.iter().map(|x| x * most).collect()));
    assert_eq!(full.add(&rows, None).unwrap_err(), Error::Overflow { needed: 48, allowed: 47 });

    let large = encrypt(key.public(), 1 << 62, &[2], &[1, 1 << 62]);
    let twice = large.add(&large, None).unwrap();
    assert_eq!(key.decrypt_rows(&twice).await, Err(Error::BeyondI64 { index: 1 }));
}

#[test]
fn a_header_shows_neither_the_features_nor_the_size_of_a_selection() {
    let rows = encrypt(&public(KEY), 9, &[64], &[1; 64]);
    let header = |rows: Result<EncryptedRows, Error>| {
        let bytes = rows.unwrap().to_bytes(None).unwrap();
        (bytes[..47].to_vec(), bytes.len())
    };
    let [small, large] = [0, 1000].map(|x| rows.weighted_sums(&plain(1000, &[64], &[x; 64]), None));
    assert_eq!(header(small), header(large));
    let [few, many] = [1, 60].map(|len| {
        rows.take(&(0..len).collect::<Vec<_>>(), &[len])?.negate(None)?.sum(Some(0), None)
    });
    assert_eq!(header(few), header(many));
}

/// The key's holder reads a ciphertext's mask. Under this key, all powers of h_s are squares mod p.
#[test]
fn every_way_out_takes_a_whole_new_mask() {
    let Vector { p, .. } = Vector::named(KEY);
    let n = public(KEY).n().clone();
    let h_s = Integer::from(4).pow_mod(&n, &n.clone().square()).unwrap();
    let key = PublicKey::new(n, None, Some(h_s)).unwrap();
    let last = |bytes: Vec<u8>| {
        Integer::from_digits(&bytes[bytes.len() - 32 - 256..][..256], rug::integer::Order::Msf)
    };
    let fresh = encrypt(&key, 9, &[1], &[5]);
    assert_eq!(last(fresh.to_bytes(None).unwrap()).legendre(&p), 1);
    let results = [fresh.take(&[0], &[1]), fresh.multiply(&plain(9, &[1], &[0]), None)];
    let ways_out: [fn(&EncryptedRows) -> Vec<u8>; 4] = [
        |rows| rows.to_bytes(None).unwrap(),
        |rows| rows.pack(None).unwrap().to_bytes(None).unwrap(),
        |rows| rows.rerandomize(None).unwrap().to_bytes(None).unwrap(),
        |rows| rows.blind(None).unwrap().0.to_bytes(),
    ];
    for result in results.map(Result::unwrap) {
        for send in ways_out {
            assert!((0..64).any(|_| last(send(&result)).legendre(&p) == -1));
        }
    }
}

#[tokio::test]
async fn blinded_residues_fill_the_range_and_only_their_own_blinding_reads_them() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await;
    let values: Vec<_> = (0..15 * 64).map(|i| i % 5 - 2).collect();
    let rows = encrypt(key.public(), 1 << 60, &[64, 15], &values);
    let [(blinded, blinding), (_, another)] = [(); 2].map(|()| rows.blind(None).unwrap());
    let blinded = BlindedRows::from_bytes(key.public(), &blinded.to_bytes()).unwrap();
    let residues = key.decrypt(blinded.ciphertexts()).await.unwrap();
    let thirds: Vec<_> = residues.iter().map(|x| x.clone() * 3 / key.public().n()).collect();
    assert!((0..3).all(|third| thirds.contains(&Integer::from(third))));

    assert_eq!(blinding.remove(&residues), Ok(Integers(values)));
    assert!(matches!(another.remove(&residues), Err(Error::InvalidRows(_))));
    assert!(matches!(blinding.remove(&residues[1..]), Err(Error::Mismatch(_))));
}

#[test]
fn mistakes_are_named() {
    let (key, layout) = (public(KEY), Layout::integers(9, 1).unwrap());
    let rows = encrypt(&key, 9, &[2, 2], &[1, 2, 3, 4]);
    let sparse = |starts: &[usize], columns: &[usize]| {
        let values = Integers(vec![1; columns.len()]);
        let weights = Plain::sparse(layout, [2, 2], starts.into(), columns.into(), &values)?;
        rows.weighted_sums(&weights, None)
    };
    let own_g = PublicKey::new(key.n().clone(), Some(key.n().clone() * 2 + 1), None).unwrap();
    let one = Integers(vec![1]);
    for (mistake, expected) in [
        (EncryptedRows::encrypt(&own_g, layout, &[1], &one, None), "g = n + 1"),
        (EncryptedRows::encrypt(&key, layout, &[2], &one, None), "1 values cannot"),
        (EncryptedRows::encrypt(&key, layout, &[1, 1, 1], &one, None), "one dimension, or two"),
        (rows.add(&encrypt(&public("lightphe-2046"), 9, &[2, 2], &[0; 4]), None), "different keys"),
        (rows.add(&encrypt(&key, 9, &[2], &[0; 2]), None), "shapes differ"),
        (rows.multiply(&plain(9, &[2, 2], &[0; 4]), None), "shape [2, 2], not [2]"),
        (rows.weighted_sums(&plain(9, &[2, 1], &[0; 2]), None), "[sums, 2]"),
        (rows.sum(Some(1), None), "share one ciphertext"),
        (rows.take(&[0, 2], &[2]), "item 1 is not a number within [0, 2)"),
        (rows.bucket_sums(&[None, Some(3)], [1, 3], false, None), "item 1"),
        (rows.bucket_sums(&[None; 3], [1, 3], false, None), "3 bins"),
        (rows.bucket_sums(&[None; 2], [1, usize::MAX], false, None), "too large"),
        (rows.pack(None).unwrap().negate(None), "packed"),
        (sparse(&[0, 2, 2], &[1, 1]), "compressed sparse"),
        (sparse(&[0, 1, 1], &[2]), "compressed sparse"),
        (sparse(&[0, 2, 1], &[0]), "compressed sparse"),
        (sparse(&[], &[]), "compressed sparse"),
    ] {
        let message = mistake.unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn progress_rises_to_its_total_and_can_stop_the_work() {
    let rows = encrypt(&public(KEY), 9, &[1], &[1]).take(&[0; 3000], &[3000]).unwrap();
    let mut seen = Vec::new();
    let mut watch = |done, total| {
        seen.push((done, total));
        ControlFlow::Continue(())
    };
    rows.add_plain(&plain(9, &[3000], &[1; 3000]), Some(&mut watch)).unwrap();
    assert!(seen.is_sorted() && seen[0].0 < 1000 && seen.last() == Some(&(1000, 1000)), "{seen:?}");
    let stopped = rows.negate(Some(&mut |_, _| ControlFlow::Break(())));
    assert_eq!(stopped.unwrap_err(), Error::Cancelled);
}
