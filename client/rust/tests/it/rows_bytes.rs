use paillierd_client::Values::{Floats, Integers};
use paillierd_client::{BlindedRows, EncryptedRows, Error, Integer};
use paillierd_harness::{Server, Vector};

use crate::vector_bytes::forge;
use crate::{KEY, connect, public};

/// They must open in every later release, so never write them again.
const FRESH_V1: &[u8] = include_bytes!("../samples/v1-fresh.pder");
const PACKED_V1: &[u8] = include_bytes!("../samples/v1-packed.pder");
const BLINDED_V1: &[u8] = include_bytes!("../samples/v1.pdeb");

/// Offsets, as `docs/rows.md` gives them.
const PACKED: usize = 38;
const BITS: usize = 42;
const AXES: usize = 47;

#[tokio::test]
async fn version_1_opens() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await;
    let fresh = Floats(vec![0.5, 0.25, -1.0, 0.0, 0.125, 1.0]);
    let packed = Integers((0..60).map(|i| (i - 30) * 1_000_003).collect());
    for (bytes, shape, values) in [(FRESH_V1, &[3, 2][..], fresh), (PACKED_V1, &[5, 6, 2], packed)]
    {
        let rows = EncryptedRows::from_bytes(key.public(), bytes, None).unwrap();
        assert_eq!((&rows.shape()[..], rows.columns()), (shape, Some(2)));
        assert_eq!(key.decrypt_rows(&rows).await.unwrap(), values);
        assert_eq!(rows.to_bytes(None).unwrap(), bytes);
    }
    let blinded = BlindedRows::from_bytes(key.public(), BLINDED_V1).unwrap();
    let residues = key.decrypt(blinded.ciphertexts()).await.unwrap();
    assert_eq!(residues.iter().map(Integer::to_u32_wrapping).collect::<Vec<_>>(), [12830017]);
    assert_eq!(blinded.to_bytes(), BLINDED_V1);
}

#[test]
fn another_key_a_later_version_and_a_non_unit_are_named() {
    let read = |name, bytes: &[u8]| EncryptedRows::from_bytes(&public(name), bytes, None);
    assert!(matches!(read("lightphe-2046", FRESH_V1), Err(Error::WrongKey(_))));
    let blinded = BlindedRows::from_bytes(&public("lightphe-2046"), BLINDED_V1);
    assert!(matches!(blinded, Err(Error::WrongKey(_))));
    let later = read(KEY, &forge(FRESH_V1, |body| body[5] = 2)).unwrap_err();
    assert!(later.to_string().contains("version 2"), "{later}");
    for wrong in [Vector::named(KEY).p, Integer::new(), public(KEY).n_squared().clone() + 1] {
        let bytes = forge(FRESH_V1, |body| {
            wrong.write_digits(body.last_chunk_mut::<256>().unwrap(), rug::integer::Order::Msf);
        });
        assert_eq!(read(KEY, &bytes).unwrap_err(), Error::InvalidCiphertext { index: 2 });
    }
}

/// With the checksum made right again, damage reaches the parser itself.
#[test]
fn whatever_the_reader_accepts_is_written_back_unchanged() {
    let (key, mut rng, mut accepted) = (public(KEY), fastrand::Rng::with_seed(5), 0);
    for _ in 0..2000 {
        let bytes = forge(rng.choice([FRESH_V1, PACKED_V1]).unwrap(), |body| {
            for _ in 0..rng.u8(1..3) {
                let (at, any) = (rng.usize(PACKED..AXES + 8).min(body.len() - 1), rng.u8(..));
                match rng.u8(..10) {
                    0 => body.truncate(at),
                    _ => body[at] = rng.choice([0, 1, 2, 0x80, 0xff, any]).unwrap(),
                }
            }
        });
        if let Ok(rows) = EncryptedRows::from_bytes(&key, &bytes, None) {
            accepted += 1;
            assert_eq!(rows.to_bytes(None).unwrap(), bytes);
        }
    }
    assert!((100..1500).contains(&accepted), "{accepted}");
}

#[tokio::test]
async fn plaintexts_that_contradict_the_header_are_an_error() {
    let server = Server::with_vectors(&[KEY]);
    let key = connect(&server, KEY).await;
    for bytes in [
        forge(PACKED_V1, |body| body[BITS + 1] -= 1),
        forge(PACKED_V1, |body| body[AXES..AXES + 8].copy_from_slice(&[0, 0, 0, 1, 0, 0, 0, 29])),
        forge(PACKED_V1, |body| *body.last_mut().unwrap() ^= 1),
    ] {
        let rows = EncryptedRows::from_bytes(key.public(), &bytes, None).unwrap();
        assert!(matches!(key.decrypt_rows(&rows).await, Err(Error::InvalidRows(_))));
    }
}
