use std::ops::ControlFlow;

use paillierd_client::Values::{Floats, Integers};
use paillierd_client::{EncryptedVector, Error, Layout, PublicKey, Values};
use paillierd_harness::{Server, Vector};
use rug::integer::Order;
use sha2::{Digest, Sha256};

use crate::{KEY, connect, public};

pub fn encrypt(key: &PublicKey, layout: Layout, values: Values) -> Result<EncryptedVector, Error> {
    let length = match &values {
        Floats(values) => values.len(),
        Integers(values) => values.len(),
    };
    EncryptedVector::encrypt(key, layout, &[length], &values)
}

/// Sums use all their headroom, and most values are at an end of the range, so slots are as full
/// as they can be.
#[tokio::test]
async fn weighted_sums_of_integers_are_exact() {
    let names = [KEY, "bigint-1024-randomg", "lightphe-2046"];
    let (server, mut rng) = (Server::with_vectors(&names), fastrand::Rng::with_seed(3));
    for (name, rounds) in names.into_iter().zip([40, 8, 4]) {
        let key = connect(&server, name).await;
        for _ in 0..rounds {
            let weights = [rng.i64(1..9), rng.i64(-9..9), rng.i64(-1000..1000)];
            let addends = weights.iter().map(|weight| weight.unsigned_abs()).sum();
            let bound = (1 << rng.u32(1..53)) - rng.i64(0..2);
            let layout = Layout::integers(bound as u64, addends).unwrap();
            let slots = ((key.public().bits() - 2) / layout.slot_bits()) as usize;
            let length = rng.choice([0, 1, slots - 1, slots, slots + 1, 2 * slots]).unwrap();
            let signs: Vec<_> = (0..length).map(|_| rng.i64(-1..=1)).collect();

            let mut expected = vec![0; length];
            let terms = weights.map(|weight| {
                let value = |&sign: &i64| match sign {
                    0 => rng.i64(-bound..=bound),
                    _ => sign * weight.signum() * bound,
                };
                let values: Vec<_> = signs.iter().map(value).collect();
                expected.iter_mut().zip(&values).for_each(|(sum, value)| *sum += weight * value);
                encrypt(key.public(), layout, Integers(values)).unwrap().multiply(weight).unwrap()
            });
            let sum = terms.into_iter().reduce(|sum, term| sum.add(&term).unwrap()).unwrap();
            let sum = EncryptedVector::from_bytes(key.public(), &sum.to_bytes()).unwrap();
            assert_eq!(sum.headroom(), 0);
            assert_eq!(key.decrypt_vector(&sum).await.unwrap(), Integers(expected), "{layout}");
        }
    }
}

#[tokio::test]
async fn sums_of_floats_keep_their_precision() {
    let server = Server::builder().arg("--dev").start();
    let (key, mut rng) = (connect(&server, "dev").await, fastrand::Rng::with_seed(4));
    for (bound, precision) in [(1.0, 1e-6), (0.3, 0.25), (1e9, 1e3), (1e-200, 1e-210), (4.0, 1e-30)]
    {
        let layout = Layout::floats(bound, precision, 3).unwrap();
        assert!((precision / 2.0..=precision).contains(&layout.precision().unwrap()));
        let random = (0..198).map(|_| bound * (2.0 * rng.f64() - 1.0));
        let values: Vec<_> = random.chain([bound, -bound]).collect();
        let vector =
            EncryptedVector::encrypt(key.public(), layout, &[2, 100], &Floats(values.clone()));
        let vector = vector.unwrap();
        let sum = vector.multiply(2).unwrap().add(&vector).unwrap();
        assert_eq!(sum.shape(), [2, 100]);
        let Floats(sums) = key.decrypt_vector(&sum).await.unwrap() else { panic!("not floats") };
        assert_eq!(sums.len(), 200);
        for (sum, value) in sums.iter().zip(values) {
            assert!((sum - 3.0 * value).abs() <= 1.5 * precision, "{sum} for 3 × {value}");
        }
    }
}

#[tokio::test]
async fn a_vector_under_another_key_is_refused_everywhere() {
    let server = Server::with_vectors(&[KEY]);
    let (key, layout) = (connect(&server, KEY).await, Layout::integers(9, 2).unwrap());
    let ours = encrypt(key.public(), layout, Integers(vec![1])).unwrap();
    let other_g = PublicKey::new(key.public().n().clone(), Some(5.into()), None).unwrap();
    for other in [public("fate-1024"), other_g] {
        let theirs = encrypt(&other, layout, Integers(vec![1])).unwrap();
        assert!(matches!(ours.add(&theirs), Err(Error::WrongKey(_))));
        assert!(matches!(key.decrypt_vector(&theirs).await, Err(Error::WrongKey(_))));
        let read = EncryptedVector::from_bytes(key.public(), &theirs.to_bytes());
        assert!(matches!(read, Err(Error::WrongKey(_))));
    }
}

#[tokio::test]
async fn negation_is_right_at_every_length_and_names_what_has_no_inverse() {
    let server = Server::with_vectors(&[KEY]);
    let (key, layout) = (connect(&server, KEY).await, Layout::integers(1 << 60, 3).unwrap());
    // Sixteen values fill a ciphertext.
    let vector = |count: i64, sign| Integers((0..16 * count).map(|x| sign * x).collect());
    for (count, weight) in [(1, -1), (2, -1), (3, -3), (7, -1), (64 + 21, -1), (64 + 21, -2)] {
        let product = encrypt(key.public(), layout, vector(count, 1)).unwrap().multiply(weight);
        assert_eq!(key.decrypt_vector(&product.unwrap()).await.unwrap(), vector(count, weight));
    }

    let mut bytes = encrypt(key.public(), layout, vector(70, 1)).unwrap().to_bytes();
    let end = bytes.len() - 32;
    Vector::named(KEY).p.write_digits(&mut bytes[end - 512..end - 256], Order::Msf);
    let checksum = Sha256::digest(&bytes[..end]);
    bytes[end..].copy_from_slice(&checksum);
    let damaged = EncryptedVector::from_bytes(key.public(), &bytes).unwrap();
    assert_eq!(damaged.multiply(-1), Err(Error::InvalidCiphertext { index: 68 }));
}

#[tokio::test]
async fn a_long_vector_is_cached_alike_in_any_list() {
    let server = Server::with_vectors(&[KEY]);
    let (key, layout) = (connect(&server, KEY).await, Layout::integers(1 << 60, 3).unwrap());
    let values = [1, 16 * 256, 2, 3].map(|count| Integers((0..count).collect()));
    let [a, long, b, c] = values.clone().map(|v| encrypt(key.public(), layout, v).unwrap());
    assert_eq!(key.decrypt_vector(&long).await.unwrap(), values[1]);
    assert_eq!(key.decrypt_vectors(&[&a, &long, &b, &c], |_, _| {}).await.unwrap(), values);
    let lookups = |outcome| server.metrics().sum("paillierd_shared_total", &[("outcome", outcome)]);
    assert_eq!(["hit", "miss"].map(lookups), [1.0, 3.0]);
}

#[test]
fn packing_can_be_stopped() {
    let (layout, mut values) = (Layout::integers(9, 1).unwrap(), vec![0; 4_000_000]);
    // Only packing to the end would find this.
    values.push(10);
    let (shape, stop) = ([values.len()], |_, _| ControlFlow::Break(()));
    let stopped = EncryptedVector::encrypt_with_progress(
        &public(KEY),
        layout,
        &shape,
        &Integers(values),
        stop,
    );
    assert_eq!(stopped, Err(Error::Cancelled));
}

#[test]
fn a_value_outside_the_layout_is_named() {
    let (key, floats) = (public(KEY), Layout::floats(1.0, 1e-3, 2).unwrap());
    for bad in [f64::NAN, f64::INFINITY, 1.0f64.next_up(), -1.0001] {
        let refused = encrypt(&key, floats, Floats(vec![1.0, -1.0, bad]));
        assert!(matches!(refused, Err(Error::OutOfRange { index: 2, .. })), "{bad}");
    }
    for bad in [10, -10, i64::MIN] {
        let refused = encrypt(&key, Layout::integers(9, 2).unwrap(), Integers(vec![-9, bad]));
        assert!(matches!(refused, Err(Error::OutOfRange { index: 1, .. })), "{bad}");
    }
    assert!(matches!(encrypt(&key, floats, Integers(vec![1])), Err(Error::Mismatch(_))));
    for shape in [&[2][..], &[usize::MAX, usize::MAX], &[1; 65]] {
        let refused = EncryptedVector::encrypt(&key, floats, shape, &Floats(vec![0.0]));
        assert!(matches!(refused, Err(Error::Mismatch(_))));
    }
}

#[test]
fn only_vectors_of_one_layout_and_shape_add() {
    let vector = |bound, precision, addends, shape: &[usize]| {
        let layout = Layout::floats(bound, precision, addends).unwrap();
        EncryptedVector::encrypt(&public(KEY), layout, shape, &Floats(vec![0.0; 6])).unwrap()
    };
    let first = vector(1.0, 1e-3, 4, &[2, 3]);
    for other in [
        vector(1.5, 1e-3, 4, &[2, 3]),
        vector(1.0, 1e-4, 4, &[2, 3]),
        vector(1.0, 1e-3, 5, &[2, 3]),
        vector(1.0, 1e-3, 4, &[3, 2]),
    ] {
        assert!(matches!(first.add(&other), Err(Error::Mismatch(_))), "{other:?}");
    }
}

#[test]
fn headroom_runs_out_before_a_slot_can_overflow() {
    let one = encrypt(&public(KEY), Layout::integers(9, 5).unwrap(), Integers(vec![9])).unwrap();
    let (four, five) = (one.multiply(-4).unwrap(), one.multiply(5).unwrap());
    assert_eq!([one.headroom(), four.headroom(), five.headroom()], [4, 1, 0]);
    assert_eq!(four.add(&one).unwrap().headroom(), 0);
    let no_headroom = |needed| Err(Error::NoHeadroom { needed, allowed: 5 });
    assert_eq!(five.add(&one), no_headroom(6));
    assert_eq!(four.multiply(-2), no_headroom(8));
    assert_eq!(four.multiply(i64::MIN), no_headroom(1 << 65));
}

#[test]
fn impossible_layouts_are_refused() {
    let bad = [f64::NAN, f64::INFINITY, 0.0, -1.0];
    let bounds = bad.map(|bound| Layout::floats(bound, 1e-6, 2));
    let precisions = bad.map(|precision| Layout::floats(1.0, precision, 2));
    let sizes = [
        Layout::floats(1.0, 1e-6, 0),
        Layout::floats(1.0, 1e-38, 2),
        Layout::integers(0, 1),
        Layout::integers(1 << 62, 2),
        Layout::integers(u64::MAX, u64::MAX),
    ];
    for layout in bounds.into_iter().chain(precisions).chain(sizes) {
        assert!(matches!(layout, Err(Error::InvalidLayout(_))), "{layout:?}");
    }
    assert_eq!(Layout::integers(i64::MAX as u64, 1).unwrap().slot_bits(), 64);
}

#[test]
fn a_layout_must_leave_some_value_that_is_not_zero() {
    for (bound, precision, advice) in [(1.0, 6.0, "1e-6"), (1.0, 2.0, "1e-2"), (0.1, 0.3, "1e-6")] {
        let message = Layout::floats(bound, precision, 3).unwrap_err().to_string();
        assert!(message.contains("round to 0") && message.ends_with(advice), "{message}");
    }
    assert!(Layout::floats(1.0f64.next_up(), 2.0, 3).is_ok());
}
