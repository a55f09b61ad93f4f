//! Any bytes give an error, or a contribution or an approved sum that is written back unchanged.

#![cfg_attr(fuzzing, no_main)]

use paillierd_client::{ApprovedSum, Contribution, EncryptedModel, Layer, Layout, Values};
use paillierd_fuzz::{key, seal};

paillierd_fuzz::target!(check);

/// The input is a count of addends, and the fields that follow a model: each after its length in
/// one byte, save for the last bytes, which stay as they are. Models have a target of their own.
fn check(input: &[u8]) {
    read(input);
    let Some((&addends, mut rest)) = input.split_first() else { return };
    let field = |bytes: &[u8]| [&(bytes.len() as u64).to_be_bytes(), bytes].concat();
    let mut body = field(&MODELS[usize::from(addends) % MODELS.len()]);
    while let Some((bytes, after)) =
        rest.split_first().and_then(|(&length, after)| after.split_at_checked(length.into()))
    {
        body.extend(field(bytes));
        rest = after;
    }
    for magic in [b"PDCO\0\x01", b"PDAS\0\x01"] {
        read(&seal([magic, &body[..], rest].concat()));
    }
}

fn read(bytes: &[u8]) {
    if let Ok(contribution) = Contribution::from_bytes(key(), bytes) {
        assert_eq!(contribution.to_bytes(), bytes);
    }
    if let Ok(sum) = ApprovedSum::from_bytes(key(), bytes) {
        assert_eq!(sum.to_bytes(), bytes);
        assert_eq!(sum.layers().len(), 1);
    }
}

/// One number and a weight, counted as 0, 1 and 2 addends.
static MODELS: std::sync::LazyLock<[Vec<u8>; 3]> = std::sync::LazyLock::new(|| {
    let (layout, values) = (Layout::floats(1.0, 0.5, 2).unwrap(), Values::Floats(vec![1.0]));
    let layer = Layer { name: String::new(), layout, shape: Vec::new(), values };
    let model = EncryptedModel::encrypt(key(), vec![layer; 2]).unwrap();
    [0, 1, 2].map(|addends| model.multiply(addends).unwrap().to_bytes())
});
