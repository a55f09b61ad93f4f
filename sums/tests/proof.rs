//! Honest pieces pass on every kind of lane, and each way to cheat is refused.

use std::collections::BTreeSet;

use paillierd_lanes::{Kind, words::Words};
use paillierd_sums::*;
use rug::{Integer, integer::Order, rand::RandState};

#[test]
fn honest_pieces_pass_and_multiply_on_every_kind_of_lane() {
    for kind in Kind::testable() {
        for count in [1, 9, PIECE_LEN] {
            let mut case = Case::new(kind);
            let [a, b] = [1, 2].map(|seed| case.honest(seed, count));
            assert_eq!((case.verify(&a), case.verify(&b)), (Ok(()), Ok(())));

            let pairs = numbers(&a.residues).zip(numbers(&b.residues));
            let expected: Vec<_> = pairs.flat_map(|(x, y)| encode(&(x * y % n()))).collect();
            let [a, b] = [a, b].map(|piece| Product::of(&case.key, &piece));
            assert_eq!(a.times(&case.key, &b).unwrap().residues(&case.key), expected);
        }
    }
}

#[test]
fn the_largest_secrets_give_a_response_that_fits() {
    let case = Case::new(Kind::fastest());
    let ones = |bits| (Integer::from(1) << bits) - 1;
    let exponents = vec![ones(case.key.mask_bits()); PIECE_LEN];
    let piece = case.prove(1, &masks(&exponents), &exponents, &ones(case.key.nonce_bits()));
    assert_eq!(case.verify(&piece), Ok(()));
}

#[test]
fn a_signer_cannot_cancel_another_piece() {
    let mut case = Case::new(Kind::fastest());
    let victim = case.honest(1, 3);
    let inverses: Vec<_> = numbers(&victim.residues).map(|x| x.invert(&n()).unwrap()).collect();
    let forged = case.prove(2, &inverses, &vec![1.into(); 3], &5.into());
    assert_eq!(case.verify(&forged), Err(PieceError::Proof));
}

#[test]
fn every_residue_counts_in_the_proof() {
    let case = Case::new(Kind::fastest());
    let exponents: Vec<_> = (1..=20).map(Integer::from).collect();
    for wrong in 0..exponents.len() {
        let mut residues = masks(&exponents);
        residues[wrong] += 1;
        let piece = case.prove(1, &residues, &exponents, &5.into());
        assert_eq!(case.verify(&piece), Err(PieceError::Proof));
    }
}

#[test]
fn a_response_beyond_its_bound_is_refused_though_it_fits_the_equation() {
    let case = Case::new(Kind::fastest());
    let exponents = [Integer::from(3)];
    let mut piece = case.prove(1, &masks(&exponents), &exponents, &5.into());
    // h_s has the order of 2 mod 2^1021 − 1.
    let response = Integer::from_digits(&piece.response, Order::Msf);
    let mut shifted = |bits: u32| {
        let order = Integer::from(BITS) << (bits - 10);
        piece.response = (order + &response).to_digits(Order::Msf).into();
        case.verify(&piece)
    };
    assert_eq!(shifted(case.key.nonce_bits() + 1), Ok(()));
    assert_eq!(shifted(case.key.nonce_bits() + 2), Err(PieceError::Proof));
    assert_eq!(shifted(9000), Err(PieceError::Proof));
}

#[test]
fn a_signature_binds_the_key_the_place_and_the_piece() {
    let mut case = Case::new(Kind::fastest());
    let (piece, other) = (case.honest(1, 2), case.honest(2, 2));
    let (place, round) = (case.place(), Round::parse(&[1; 17]).unwrap());
    let places = [
        Place { index: 1, ..place },
        Place { context: &[1; 32], ..place },
        Place { round: &round, ..place },
    ];
    let pieces = [
        Piece { signer: other.signer, ..piece.clone() },
        Piece { id: other.id, ..piece.clone() },
        Piece { residues: other.residues, ..piece.clone() },
        Piece { commitment: other.commitment, ..piece.clone() },
    ];
    let keys = [(h_s() + n(), 512, 3), (h_s(), 513, 3), (h_s(), 512, 2)]
        .map(|(h_s, bits, k)| SumKey::new(Kind::fastest(), &n(), &h_s, Some(bits), k).unwrap());
    let verdicts = (places.iter().map(|&place| case.key.verify(place, &piece)))
        .chain(pieces.iter().map(|piece| case.verify(piece)))
        .chain(keys.iter().map(|key| key.verify(place, &piece)));
    assert_eq!(verdicts.collect::<Vec<_>>(), [Err(PieceError::Signature); 10]);
}

#[test]
fn counts_and_numbers_out_of_range_are_refused() {
    let mut case = Case::new(Kind::fastest());
    let (piece, one) = (case.honest(1, 1), encode(&1.into()));
    let bad = [vec![], encode(&0.into()), encode(&n()), vec![1; one.len() + 1]];
    for residues in bad.iter().cloned().chain([one.repeat(PIECE_LEN + 1), one[1..].to_vec()]) {
        let piece = Piece { residues: residues.into(), ..piece.clone() };
        assert_eq!(case.verify(&piece), Err(PieceError::Range));
    }
    for commitment in bad {
        let piece = Piece { commitment: commitment.into(), ..piece.clone() };
        assert_eq!(case.verify(&piece), Err(PieceError::Range));
    }
    let [short, long] = [1, 2].map(|count| case.honest(1, count));
    assert!(
        Product::of(&case.key, &short).times(&case.key, &Product::of(&case.key, &long)).is_none()
    );
}

#[test]
fn a_round_has_whole_entries_in_ascending_order() {
    let round = Round::parse(&[[1; 17], [3; 17]].concat()).unwrap();
    assert_eq!(
        (round.quorum(), round.ticket(3), round.ticket(2)),
        (vec![1, 3], Some([3; 16]), None)
    );
    for bytes in [vec![], vec![0; 18], [[3; 17], [1; 17]].concat(), vec![1; 34]] {
        assert_eq!(Round::parse(&bytes), Err(MalformedRound));
    }
}

#[test]
fn a_group_counts_only_whole() {
    let member = |(seed, group): (u8, Option<&str>)| {
        ([seed; 32], Member { name: String::new(), group: group.map(Into::into) })
    };
    let roster = Roster([(1, None), (2, None), (3, Some("a")), (4, Some("a"))].map(member).into());
    let exclusions = |seeds: &[u8]| {
        roster.exclusions(&seeds.iter().map(|&seed| [seed; 32]).collect::<BTreeSet<_>>())
    };
    assert_eq!(exclusions(&[1, 3, 4]), []);
    let expected = [([3; 32], Exclusion::IncompleteGroup("a")), ([9; 32], Exclusion::NotEnrolled)];
    assert_eq!(exclusions(&[1, 3, 9]), expected);
}

struct Case {
    key: SumKey,
    round: Round,
    random: RandState<'static>,
}

impl Case {
    fn new(kind: Kind) -> Self {
        let key = SumKey::new(kind, &n(), &h_s(), Some(512), 3).unwrap();
        Self { key, round: Round::parse(&[0; 17]).unwrap(), random: RandState::new() }
    }

    fn place(&self) -> Place<'_> {
        Place { round: &self.round, context: &[0; 32], index: 0 }
    }

    fn honest(&mut self, seed: u8, count: usize) -> Piece {
        let mut draw = |bits| Integer::from(Integer::random_bits(bits, &mut self.random));
        let exponents: Vec<_> = (0..count).map(|_| draw(512)).collect();
        let nonce = draw(self.key.nonce_bits());
        self.prove(seed, &masks(&exponents), &exponents, &nonce)
    }

    fn prove(
        &self,
        seed: u8,
        residues: &[Integer],
        exponents: &[Integer],
        nonce: &Integer,
    ) -> Piece {
        let words = |x: &Integer| Words::new(x.to_digits(Order::Lsf));
        let nonce = self.key.commit(&[words(nonce)]).remove(0);
        let exponents: Vec<_> = exponents.iter().map(words).collect();
        let signer = (&SigningKey::from_bytes(&[seed; 32]), [seed; 16]);
        self.key.prove(
            self.place(),
            signer,
            residues.iter().flat_map(encode).collect(),
            &exponents,
            nonce,
        )
    }

    fn verify(&self, piece: &Piece) -> Result<(), PieceError> {
        self.key.verify(self.place(), piece)
    }
}

fn masks(exponents: &[Integer]) -> Vec<Integer> {
    exponents.iter().map(|exponent| h_s().pow_mod(exponent, &n()).unwrap()).collect()
}

fn numbers(residues: &[u8]) -> impl Iterator<Item = Integer> {
    residues.chunks(WIDTH).map(|bytes| Integer::from_digits(bytes, Order::Msf))
}

fn encode(x: &Integer) -> Vec<u8> {
    let mut bytes = vec![0; WIDTH];
    x.write_digits(&mut bytes, Order::Msf);
    bytes
}

fn n() -> Integer {
    (Integer::from(1) << BITS) - 1
}

fn h_s() -> Integer {
    Integer::from(1) << 700
}

const BITS: u32 = 1021;
const WIDTH: usize = 128;
