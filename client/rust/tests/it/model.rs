use std::ops::ControlFlow;

use paillierd_client::Values::{Floats, Integers};
use paillierd_client::{EncryptedModel, Error, Layer, Layout, Values};
use paillierd_harness::Server;

use crate::{KEY, connect, public};

pub fn layer(name: &str, layout: Layout, shape: &[usize], values: Values) -> Layer {
    Layer { name: name.into(), layout, shape: shape.into(), values }
}

fn zeros(name: &str, bound: u64, shape: &[usize]) -> Layer {
    let values = Integers(vec![0; shape.iter().product()]);
    layer(name, Layout::integers(bound, 4).unwrap(), shape, values)
}

fn encrypt(layers: &[Layer]) -> Result<EncryptedModel, Error> {
    EncryptedModel::encrypt(&public(KEY), layers.to_vec())
}

/// The floats are multiples of every layout's step, so their sums are exact too.
#[tokio::test]
async fn weighted_sums_come_back_layer_by_layer() {
    let server = Server::builder().arg("--dev").start();
    let (key, mut rng) = (connect(&server, "dev").await, fastrand::Rng::with_seed(6));
    let layouts = [Layout::floats(8.0, 1e-3, 7), Layout::floats(8.0, 1e-9, 9)];
    let layouts = [layouts, [Layout::integers(64, 7), Layout::integers(1 << 50, 8)]].concat();
    for round in 0..12 {
        let plan = (0..rng.usize(1..12)).map(|at| {
            let name = if round % 2 == 0 { format!("é.{}", 99 - at) } else { String::new() };
            let shape: Vec<_> = (0..rng.usize(..4)).map(|_| rng.usize(..7)).collect();
            let count = shape.iter().product();
            let pairs: Vec<_> =
                (0..count).map(|_| [rng.i64(-64..=64), rng.i64(-64..=64)]).collect();
            (name, rng.choice(&layouts).unwrap().clone().unwrap(), shape, pairs)
        });
        let plan: Vec<_> = plan.collect();
        let combine = |x: i64, y: i64| -> Vec<_> {
            let layers = plan.iter().map(|(name, layout, shape, pairs)| {
                let steps = pairs.iter().map(|[a, b]| x * a + y * b);
                let values = match layout.precision() {
                    Some(_) => Floats(steps.map(|steps| steps as f64 / 8.0).collect()),
                    None => Integers(steps.collect()),
                };
                layer(name, *layout, shape, values)
            });
            layers.collect()
        };
        let [a, b] = [combine(1, 0), combine(0, 1)]
            .map(|layers| EncryptedModel::encrypt(key.public(), layers).unwrap());
        let sum = a.multiply(5).unwrap().add(&b.multiply(-2).unwrap()).unwrap();
        let sum = EncryptedModel::from_bytes(key.public(), &sum.to_bytes()).unwrap();
        assert_eq!(sum.weight(), 7);
        assert_eq!(key.decrypt_model(&sum).await.unwrap(), combine(5, -2));
    }
}

#[tokio::test]
async fn layers_of_one_layout_share_ciphertexts() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await;
    // Slots of 4 and 8 bits: 255 and 127 to a ciphertext.
    let layers: Vec<_> = (0..500).map(|at| zeros("", [1, 16][at % 2], &[])).collect();
    let (mut encrypted, mut decrypted) = ((0, 0), (0, 0));
    let model =
        EncryptedModel::encrypt_with_progress(key.public(), layers.clone(), |done, total| {
            encrypted = (done, total);
            ControlFlow::Continue(())
        });
    let progress = |done, total| decrypted = (done, total);
    assert_eq!(key.decrypt_model_with_progress(&model.unwrap(), progress).await, Ok(layers));
    assert_eq!([encrypted, decrypted], [(3, 3); 2]);
}

#[test]
fn weighting_reports_its_progress_and_can_be_cancelled() {
    let model = encrypt(&[zeros("a", 1 << 40, &[5000]), zeros("b", 9, &[1])]).unwrap();
    let mut reports = Vec::new();
    let doubled = model.multiply_with_progress(2, |done, total| {
        reports.push((done, total));
        ControlFlow::Continue(())
    });
    assert_eq!(doubled, model.add(&model));
    let total = reports[0].1;
    assert!(reports.is_sorted() && reports.ends_with(&[(total - 1, total), (total, total)]));
    assert_eq!(
        model.multiply_with_progress(2, |_, _| ControlFlow::Break(())),
        Err(Error::Cancelled)
    );
}

#[test]
fn models_that_differ_do_not_add_and_the_layer_is_named() {
    let (a, b) = (zeros("a", 9, &[2, 3]), zeros("b", 9, &[2, 3]));
    let ours = encrypt(&[a.clone(), b.clone()]).unwrap();
    for (theirs, why) in [
        (vec![a.clone()], r#"only one has layer "b""#),
        (vec![a.clone(), b.clone(), zeros("c", 9, &[0])], r#"only one has layer "c""#),
        (vec![b, a.clone()], "They have the same layers in another order"),
        (
            vec![a.clone(), zeros("c", 9, &[2, 3])],
            r#"one has layer "b" where the other has layer "c""#,
        ),
        (vec![zeros("", 9, &[2, 3]); 2], r#"one has layer "a" where the other has layer 0"#),
        (vec![a.clone(), zeros("b", 9, &[3, 2])], r#"layer "b" has the shapes [2, 3] and [3, 2]"#),
        (vec![a, zeros("b", 8, &[2, 3])], r#"layer "b" has the layouts"#),
    ] {
        let error = ours.add(&encrypt(&theirs).unwrap()).unwrap_err();
        assert!(matches!(&error, Error::Mismatch(text) if text.contains(why)), "{error}");
    }
}

#[tokio::test]
async fn a_model_under_another_key_is_refused_everywhere() {
    let server = Server::with_vectors(&[KEY]);
    let (key, layers) = (connect(&server, KEY).await, [zeros("a", 9, &[1])]);
    let theirs = EncryptedModel::encrypt(&public("fate-1024"), layers.to_vec()).unwrap();
    assert!(matches!(encrypt(&layers).unwrap().add(&theirs), Err(Error::WrongKey(_))));
    assert!(matches!(key.decrypt_model(&theirs).await, Err(Error::WrongKey(_))));
    let read = EncryptedModel::from_bytes(key.public(), &theirs.to_bytes());
    assert!(matches!(read, Err(Error::WrongKey(_))));
}

#[test]
fn the_tightest_layout_gives_the_headroom() {
    let roomy = layer("roomy", Layout::integers(9, 100).unwrap(), &[], Integers(vec![1]));
    let three = encrypt(&[roomy, zeros("tight", 9, &[0])]).unwrap().multiply(-3).unwrap();
    assert_eq!((three.weight(), three.headroom()), (3, 1));
    assert_eq!(three.add(&three), Err(Error::NoHeadroom { needed: 6, allowed: 4 }));
    assert_eq!(three.multiply(50), Err(Error::NoHeadroom { needed: 150, allowed: 4 }));
}

#[test]
fn a_value_out_of_range_is_named_and_clipping_counts() {
    let (floats, integers) =
        (Layout::floats(1.0, 0.1, 2).unwrap(), Layout::integers(9, 2).unwrap());
    for (layout, beyond, clipped) in [
        (floats, Floats(vec![1.0, -1.5, 1e300]), Floats(vec![1.0, -1.0, 1.0])),
        (integers, Integers(vec![-9, i64::MIN, 10]), Integers(vec![-9, -9, 9])),
    ] {
        let mut bad = layer("bad", layout, &[3], beyond);
        let error = encrypt(&[zeros("a", 9, &[2]), bad.clone()]).unwrap_err();
        assert!(error.to_string().starts_with(r#"item 1 of layer "bad" is not"#), "{error}");
        assert_eq!((bad.clip(), bad.values), (2, clipped));
    }
    for diverged in [f64::NAN, f64::NEG_INFINITY] {
        let mut bad = layer("", floats, &[], Floats(vec![diverged]));
        assert_eq!(bad.clip(), 0);
        assert!(matches!(encrypt(&[bad]), Err(Error::LayerOutOfRange { position: 0, .. })));
    }
}

#[test]
fn layers_that_make_no_model_are_refused() {
    let a = zeros("a", 9, &[2]);
    for (layers, why) in [
        (vec![], "it has 0 layers"),
        (vec![zeros("", 9, &[0]); 65_536], "it has 65536 layers"),
        (vec![a.clone(); 2], r#"it has layer "a" twice"#),
        (vec![a.clone(), zeros("", 9, &[2])], "only one has a name"),
        (vec![zeros(&"x".repeat(1025), 9, &[2])], "is over 1024 bytes"),
        (vec![zeros("a", 9, &[1; 65])], "too large"),
        (vec![zeros("a", 9, &[0, usize::MAX])], "too large"),
        (vec![Layer { shape: vec![3], ..a.clone() }], r#"layer "a" has 2 values"#),
        (vec![Layer { values: Floats(vec![0.0; 2]), ..a }], "of another kind"),
    ] {
        let error = encrypt(&layers).unwrap_err();
        assert!(error.to_string().contains(why), "{error}");
    }
}
