//! Keys that are both sum-only and split.

use bytes::Bytes;
use paillierd_paillier::Split;
use paillierd_proto::PartialDecryptRequest;
use rug::Integer;
use tempfile::TempDir;
use tonic::Code::{FailedPrecondition, InvalidArgument, NotFound, PermissionDenied};
use tonic::Status;

use super::parties::*;
use crate::client::Client;
use crate::split;
use crate::support::refusal;

/// The holders share one ledger, as they should not, and still keep their rounds apart.
#[test]
fn a_receipt_works_only_for_its_own_holder_and_quorum() {
    let dir = TempDir::new().unwrap();
    let shares = sums_of(3).split(Split::new(2, 3).unwrap()).unwrap();
    let start = |share| holding(share).set("--ledger", dir.path().join("ledger")).start();
    let servers: Vec<_> = shares.into_iter().map(start).collect();
    let [one, two, three] = &[0, 1, 2].map(|i| Client::connect(&servers[i]));
    let tickets = [one, two, three].map(|holder| holder.open_round().unwrap());
    assert_eq!(tickets.each_ref().map(|ticket| ticket[0]), [1, 2, 3]);
    let round = tickets[..2].concat();
    let [a, b, c, d, _] = &contributions(&round);

    refusal(three.approve(&round, &[a, b, c]), InvalidArgument, "WRONG_QUORUM");
    let reversed = [&tickets[1][..], &tickets[0]].concat();
    for round in
        [tickets[0].to_vec(), tickets.concat(), reversed, [&tickets[0][..], &[4; 17]].concat()]
    {
        refusal(one.approve(&round, &[a, b, c]), InvalidArgument, "WRONG_QUORUM");
    }
    let borrowed = [&tickets[0][..], &[2], &tickets[0][1..]].concat();
    refusal(two.approve(&borrowed, &[a, b, c]), NotFound, "UNKNOWN_ROUND");
    // The contributors signed for holders 1 and 2, so 1 and 3 get no second sum out of them.
    let other = [&tickets[0][..], &tickets[2]].concat();
    refusal(three.approve(&other, &[a, b, d]), InvalidArgument, "INVALID_PIECE");

    let [first, second] = [one, two].map(|holder| holder.approve(&round, &[a, b, c]).unwrap());
    let sum = product(&[a, b, c]);
    for (holder, quorum, ciphertexts, receipt) in [
        (one, [1, 2], &sum, &second),
        (one, [1, 3], &sum, &first),
        (three, [1, 3], &sum, &first),
        (one, [1, 2], &sum, &Bytes::new()),
        (one, [1, 2], &a.ciphertexts, &first),
    ] {
        refusal(partials(holder, quorum, ciphertexts, receipt), PermissionDenied, "WRONG_RECEIPT");
    }
    refusal(partials(three, [1, 2], &sum, &first), InvalidArgument, "WRONG_QUORUM");
    refusal(one.decrypt(&decryption(&sum, &first)), FailedPrecondition, "SPLIT_KEY");

    let [x, y] = [(one, &first), (two, &second)]
        .map(|(holder, receipt)| partials(holder, [1, 2], &sum, receipt).unwrap());
    let open = |i: usize| split::combine(n(), &sum[i], &(x[i].clone() * &y[i])).unwrap();
    assert_eq!([0, 1].map(open), [111, 3]);
}

fn partials(
    holder: &Client,
    quorum: [u8; 2],
    ciphertexts: &[Integer],
    receipt: &Bytes,
) -> Result<Vec<Integer>, Status> {
    let residues: Vec<Integer> =
        ciphertexts.iter().map(|ciphertext| (ciphertext % n()).into()).collect();
    let request = split::partial_request(SUMS, &quorum, &residues);
    split::partials(
        holder,
        &PartialDecryptRequest { receipt: receipt.clone(), shared: true, ..request },
    )
}
