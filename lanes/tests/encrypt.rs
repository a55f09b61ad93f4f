//! Every kind of lane gives GMP's ciphertext for the same plaintext and random number.

use paillierd_lanes::{Encryptor, Kind, words::Words};
use rug::{Integer, integer::Order, ops::RemRounding, rand::RandState};

#[test]
fn powers_and_tables_give_gmps_ciphertexts_at_every_length_of_digit() {
    let mut random = RandState::new();
    for kind in Kind::testable() {
        // A table needs six more spare bits than the ring does.
        let radix = |bits| kind.multiplier(bits + 6).unwrap().1.bits();
        let longest = (1000..8192).filter(|&bits| radix(bits) != radix(bits + 1));
        for bits in longest.chain([1000, 1024, 2048, 3072, 4096, 8192]) {
            // The longer the key, the shorter the exponent, or this would take minutes.
            Case::new(kind, bits, &mut random)
                .check_powers(if bits == 2048 { 1024 } else { 13 }, &mut random);
        }
    }
}

/// Five rows are a group of four that reads a table together, and one that reads it alone. The
/// errors of this many windows outgrow a digit, unless their sum is reduced on the way.
#[test]
fn long_exponents_and_many_rows_stay_in_bounds() {
    let mut random = RandState::new();
    // The first key leaves a table the least room. The second would leave too little in that radix.
    for (kind, spare_bits) in Kind::testable().flat_map(|kind| [(kind, 10), (kind, 4)]) {
        let radix = kind.multiplier(1024).unwrap().1.bits() as u32;
        let mut case = Case::new(kind, radix - spare_bits, &mut random);
        let count = 4 * case.encryptor.lanes() + 1;
        case.plaintexts.resize_with(count, || case.n.clone().random_below(&mut random));
        case.check_powers(if spare_bits == 10 { 9000 } else { 200 }, &mut random);
    }
}

#[test]
fn sums_give_gmps_products_of_units_and_non_units() {
    let mut random = RandState::new();
    for (kind, bits) in Kind::testable().flat_map(|k| [1024, 1030, 2048, 8192].map(|b| (k, b))) {
        let Case { encryptor, n, square, .. } = &Case::new(kind, bits, &mut random);
        let mut numbers = vec![0.into(), 1.into(), n.clone() - 1, n.clone(), n.clone() + 1];
        numbers.extend([square.clone() - n, square.clone() - 1]);
        numbers.resize_with(19, || square.clone().random_below(&mut random));
        let lists: Vec<_> = [0, 0, 1, 3, 6].map(|start| &numbers[start..][..13]).into();
        for addends in (1..=lists.len()).map(|count| &lists[..count]) {
            let product = |i: usize| addends.iter().map(|list| &list[i]).product::<Integer>();
            let expected: Vec<_> = (0..13).map(|i| product(i) % square).collect();
            assert!(encryptor.sum(addends) == expected, "{kind:?}, {bits}, {}", addends.len());
        }
    }
}

#[test]
fn roots_give_gmps_ciphertexts() {
    let mut random = RandState::new();
    for (kind, bits) in Kind::testable().flat_map(|kind| [(kind, 1030), (kind, 2048)]) {
        let case = Case::new(kind, bits, &mut random);
        let roots = case.numbers_below(&case.square, &mut random);
        let ciphertexts = case.encryptor.with_roots(&case.plaintexts, &words(&roots));
        assert!(ciphertexts == case.expected(roots.iter().map(|root| (root, &case.n))), "{kind:?}");
    }
}

#[test]
fn weights_give_gmps_powers_of_units_and_non_units() {
    let mut random = RandState::new();
    for (kind, bits) in Kind::testable().flat_map(|k| [1030, 1036, 2048, 8192].map(|b| (k, b))) {
        let Case { encryptor, n, square, .. } = &Case::new(kind, bits, &mut random);
        let mut numbers = vec![1.into(), n.clone() - 1, n.clone(), n.clone() + 1];
        numbers.extend([square.clone() - n, square.clone() - 1]);
        numbers.resize_with(11, || square.clone().random_below(&mut random));
        for weight in [0, 1, 2, 3, 25_000, 1 << 63, u64::MAX] {
            let power = |c: &Integer| c.clone().pow_mod(&weight.into(), square).unwrap();
            let expected: Vec<_> = numbers.iter().map(power).collect();
            assert!(encryptor.weigh(&numbers, weight) == expected, "{kind:?}, {bits}, {weight}");
        }
    }
}

#[test]
fn a_table_needs_a_unit_and_is_as_wide_as_its_batch_repays() {
    for kind in Kind::ALL.into_iter().filter(|kind| kind.is_supported()) {
        let encryptor =
            |bits: u32| Encryptor::new(kind, &((Integer::from(1) << bits) - 1)).unwrap();
        assert!(encryptor(2048).table(&3.into(), 1024, 4).is_none());
        let widths = [32, 300, 1000, 1 << 30].map(|count| encryptor(2048).window_bits(count, 1024));
        assert!(widths.is_sorted() && widths[0] == 4 && widths[3] > 4, "{kind:?}: {widths:?}");
        // One bit more would take over 128 MiB.
        assert_eq!(encryptor(8192).window_bits(1 << 30, 4096), 5, "{kind:?}");
    }
}

struct Case {
    kind: Kind,
    encryptor: Encryptor,
    n: Integer,
    square: Integer,
    /// More than fill a row, and both ends of the range.
    plaintexts: Vec<Integer>,
}

impl Case {
    fn new(kind: Kind, bits: u32, random: &mut RandState) -> Self {
        // As large as its length allows, which leaves the bounds the least room.
        let n = ((Integer::from(1) << bits)
            - 1
            - Integer::from(Integer::random_bits(bits - 9, random)))
            | 1;
        let encryptor = Encryptor::new(kind, &n).unwrap();
        let mut plaintexts =
            vec![Integer::from(&n - 1), Integer::from(1 - &n), 0.into(), (-1).into()];
        plaintexts.resize_with(encryptor.lanes().max(4) + 1, || n.clone().random_below(random));
        Self { kind, encryptor, square: n.clone().square(), n, plaintexts }
    }

    fn check_powers(&self, bits: u32, random: &mut RandState) {
        let mut bases = std::iter::repeat_with(|| self.square.clone().random_below(random));
        let base = bases.find(|base| base.clone().gcd(&self.n) == 1).unwrap();
        let exponents = self.numbers_below(&(Integer::from(1) << bits), random);
        let expected = self.expected(exponents.iter().map(|exponent| (&base, exponent)));
        let (Self { encryptor, plaintexts, .. }, exponents) = (self, words(&exponents));
        let place = format!("{:?}, {} bits", self.kind, self.n.significant_bits());
        assert!(encryptor.with_powers(plaintexts, &base, &exponents, bits) == expected, "{place}");
        // Building a wide table for a long key would take most of the test's time.
        let widest = if self.n.significant_bits() <= 2048 && bits < 100 { 7 } else { 4 };
        for window_bits in 4..=widest {
            let table = encryptor.table(&base, bits, window_bits).unwrap();
            let found = encryptor.with_table(plaintexts, &table, &exponents);
            assert!(found == expected, "{place}, windows of {window_bits}");
        }
    }

    fn numbers_below(&self, bound: &Integer, random: &mut RandState) -> Vec<Integer> {
        let mut numbers = vec![Integer::from(bound - 1), 1.into(), 1.into()];
        numbers.resize_with(self.plaintexts.len(), || bound.clone().random_below(random));
        numbers
    }

    fn expected<'a>(
        &self,
        masks: impl Iterator<Item = (&'a Integer, &'a Integer)>,
    ) -> Vec<Integer> {
        let encrypt = |(m, (base, exponent)): (&Integer, (&Integer, _))| {
            let mask = base.clone().pow_mod(exponent, &self.square).unwrap();
            (mask * (m.clone() * &self.n + 1u32)).rem_euc(&self.square)
        };
        self.plaintexts.iter().zip(masks).map(encrypt).collect()
    }
}

fn words(numbers: &[Integer]) -> Vec<Words> {
    numbers.iter().map(|number| Words::new(number.to_digits(Order::Lsf))).collect()
}
