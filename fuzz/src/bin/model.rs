//! Any bytes give an error, or a model that is written back unchanged and survives arithmetic.

#![cfg_attr(fuzzing, no_main)]

use paillierd_client::EncryptedModel;
use paillierd_fuzz::{key, seal, seal_as};

paillierd_fuzz::target!(check);

/// The input is a count, that many short vectors after their lengths, and a list of layers.
fn check(input: &[u8]) {
    read(input);
    let Some((&count, mut rest)) = input.split_first() else { return };
    let mut body = [&b"PDEM\0\x01\0"[..], &[count]].concat();
    for _ in 0..count {
        let Some((length, after)) = rest.split_first_chunk() else { break };
        let Some((vector, after)) = after.split_at_checked(u16::from_be_bytes(*length).into())
        else {
            break;
        };
        let vector = seal_as(b"PDEV", vector);
        body.extend((vector.len() as u64).to_be_bytes().into_iter().chain(vector));
        rest = after;
    }
    read(&seal([&body, rest].concat()));
}

fn read(bytes: &[u8]) {
    let Ok(model) = EncryptedModel::from_bytes(key(), bytes) else { return };
    assert_eq!(model.to_bytes(), bytes);
    for derived in [model.add(&model), model.multiply(-3)].into_iter().flatten() {
        assert!(derived.layers().eq(model.layers()));
        assert_eq!(EncryptedModel::from_bytes(key(), &derived.to_bytes()), Ok(derived));
    }
}
