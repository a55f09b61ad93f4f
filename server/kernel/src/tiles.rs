//! Montgomery reduction, written once for every kind of lane and every length.
//!
//! A digit is cut into tiles of T limbs, and the product is scanned from its lowest tile to its
//! highest. All tile products that land on one place are summed in 2T columns, which stay in
//! registers, so only a tile's size is fixed at compile time. Everything here is inlined into
//! [`Lanes::enable`].

use std::{array, hint::black_box};

use bytemuck::Zeroable;

use crate::{
    digit::Digit,
    lanes::Lanes,
    montgomery::{ENTRIES, Modulus, Multiplier, Product, Quotient},
};

/// Repeats a block for each `$i` below `$end`, as a constant, so that no array is indexed at run
/// time. LLVM does not unroll these loops by itself, and the columns would then live in memory.
macro_rules! unroll {
    ($i:ident < $end:expr, $body:block) => {
        const { assert!($end <= 33) };
        unroll!($i, $end, $body,
            0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);
    };
    ($i:ident, $end:expr, $body:block, $($n:literal)*) => {
        $(if const { $n < $end } { let $i: usize = $n; $body })*
    };
}

#[derive(Clone, Copy)]
pub(crate) struct Tiled<L, const T: usize>(pub(crate) L);

type Tile<L, const T: usize> = [<L as Lanes>::Limb; T];

impl<L: Lanes, const T: usize> Multiplier for Tiled<L, T> {
    fn reduce(&self, out: &mut Digit, product: Product, quotient: Quotient, m: &Modulus) {
        let (quotient, chained) = match quotient {
            Quotient::Fresh(digit) => (digit, false),
            Quotient::Chained(digit) => (digit, true),
        };
        for pass in 0..Self::PASSES {
            let scan = Scan {
                lanes: self.0,
                out: out.pass_mut(pass).as_chunks_mut().0,
                quotient: quotient.pass_mut(pass).as_chunks_mut().0,
                chained,
                modulus: Self::tiles(&m.value, pass),
                inverse: &m.inverse.pass(pass)[0],
            };
            match product {
                Product::Square(x) => {
                    let x = Self::tiles(x, pass);
                    scan.run(
                        #[inline(always)]
                        |sums, low, high| sums.square(&x[low..high]),
                    );
                }
                Product::Twice(x, y) => {
                    let (x, y) = (Self::tiles(x, pass), Self::tiles(y, pass));
                    scan.run(
                        #[inline(always)]
                        |sums, low, high| {
                            sums.add_products(&x[low..high], &y[low..high]);
                            sums.double();
                        },
                    );
                }
                Product::Sum(terms) => scan.run(
                    #[inline(always)]
                    |sums, low, high| {
                        for (i, (x, y)) in terms.iter().enumerate() {
                            if i == 2 {
                                sums.make_room();
                            }
                            let (x, y) = (Self::tiles(x, pass), Self::tiles(y, pass));
                            sums.add_products(&x[low..high], &y[low..high]);
                        }
                    },
                ),
            }
        }
    }

    fn select(&self, out: &mut Digit, table: &[Digit; ENTRIES], indices: &Digit, window: usize) {
        let lanes = self.0;
        for pass in 0..Self::PASSES {
            let entries: [_; ENTRIES] = array::from_fn(|entry| Self::tiles(&table[entry], pass));
            let (out, index) =
                (out.pass_mut(pass).as_chunks_mut::<T>().0, &indices.pass(pass)[window]);
            lanes.enable(
                #[inline(always)]
                || {
                    let mut masks = [L::Limb::zeroed(); ENTRIES];
                    for (entry, mask) in (0..).zip(&mut masks) {
                        *mask = lanes.equals(*index, entry);
                    }
                    // If the optimiser knew them for masks, it could turn them back into branches.
                    let masks = black_box(&masks);
                    for (place, out) in out.iter_mut().enumerate() {
                        let mut kept = [L::Limb::zeroed(); T];
                        for (entry, &mask) in entries.iter().zip(masks) {
                            for (kept, &limb) in kept.iter_mut().zip(&entry[place]) {
                                *kept = lanes.or_masked(*kept, limb, mask);
                            }
                        }
                        *out = kept;
                    }
                },
            );
        }
    }
}

impl<L: Lanes, const T: usize> Tiled<L, T> {
    /// How many times an operation runs to cover both primes.
    const PASSES: usize = if size_of::<L::Limb>() == size_of::<u64>() { 2 } else { 1 };

    /// Whether no column overflows on digits of `limbs` limbs. It holds the products of two terms
    /// and of Q·m; the carries and a chained limb weigh less than one more. A longer sum, of up to
    /// four terms, makes room after its second.
    pub(crate) fn has_room(limbs: usize) -> bool {
        3 * limbs < L::CAPACITY
    }

    #[inline(always)]
    fn tiles(digit: &Digit, pass: usize) -> &[Tile<L, T>] {
        digit.pass(pass).as_chunks().0
    }
}

/// One reduction of one register's lanes.
struct Scan<'a, L: Lanes, const T: usize> {
    lanes: L,
    out: &'a mut [Tile<L, T>],
    quotient: &'a mut [Tile<L, T>],
    chained: bool,
    modulus: &'a [Tile<L, T>],
    inverse: &'a L::Limb,
}

impl<L: Lanes, const T: usize> Scan<'_, L, T> {
    /// `product(sums, low, high)` fills empty sums with the product's share of one place: that of
    /// its operands' tiles `low..high`, taken against each other in opposite orders.
    #[inline(always)]
    fn run(self, product: impl Fn(&mut Sums<L, T>, usize, usize)) {
        let Self { lanes, out, quotient, chained, modulus, inverse } = self;
        lanes.enable(
            #[inline(always)]
            || {
                let len = modulus.len();
                let (out, quotient) = (&mut out[..len], &mut quotient[..len]);
                // Each place starts from empty sums, so that its products overlap the slow chain of
                // quotient limbs before it.
                let mut carried = Sums::<L, T>::new(lanes).high();
                for place in 0..len {
                    let mut sums = Sums::new(lanes);
                    product(&mut sums, 0, place + 1);
                    if place > 0 {
                        sums.add_low(carried);
                    }
                    if chained {
                        sums.add_low(array::from_fn(|i| lanes.widen(quotient[place][i])));
                    }
                    sums.add_products(&quotient[..place], &modulus[1..place + 1]);
                    sums.clear_low(&mut quotient[place], &modulus[0], *inverse);
                    carried = sums.high();
                }
                for place in 1..len {
                    let mut sums = Sums::new(lanes);
                    product(&mut sums, place, len);
                    sums.add_low(carried);
                    sums.add_products(&quotient[place..], &modulus[place..]);
                    for (i, limb) in out[place - 1].iter_mut().enumerate() {
                        *limb = sums.carry(i);
                    }
                    carried = sums.high();
                }
                // No product reaches the last place.
                let mut carry = lanes.widen(L::Limb::zeroed());
                for (limb, &column) in out[len - 1].iter_mut().zip(&carried) {
                    (*limb, carry) = lanes.split(lanes.add(column, carry));
                }
            },
        );
    }
}

/// The columns of one place: a low tile's worth and a high tile's worth.
struct Sums<L: Lanes, const T: usize> {
    lanes: L,
    columns: [[L::Sum; T]; 2],
}

impl<L: Lanes, const T: usize> Sums<L, T> {
    #[inline(always)]
    fn new(lanes: L) -> Self {
        Self { lanes, columns: [[lanes.widen(L::Limb::zeroed()); T]; 2] }
    }

    /// Adds Σ x[i]·y[last − i].
    #[inline(always)]
    fn add_products(&mut self, x: &[Tile<L, T>], y: &[Tile<L, T>]) {
        for (x, y) in x.iter().zip(y.iter().rev()) {
            L::routine(
                #[inline(always)]
                || {
                    unroll!(k < 2 * T - 1, { self.add_column(k, x, y, T.min(k + 1)) });
                },
            );
        }
    }

    /// Sets empty sums to Σ x[i]·x[last − i], at half the cost.
    #[inline(always)]
    fn square(&mut self, x: &[Tile<L, T>]) {
        let (lower, rest) = x.split_at(x.len() / 2);
        let (middle, upper) = rest.split_at(x.len() % 2);
        self.add_products(lower, upper);
        let [x] = middle else { return self.double() };
        L::routine(
            #[inline(always)]
            || {
                unroll!(k < 2 * T - 1, { self.add_column(k, x, x, k.div_ceil(2)) });
                self.double();
                for (i, &limb) in x.iter().enumerate() {
                    self.multiply_add(2 * i, limb, limb);
                }
            },
        );
    }

    /// Adds the multiple of `modulus`, the lowest tile of m, that makes the low columns zero.
    /// Leaves that multiple's factor, a tile of Q, in `quotient`.
    #[inline(always)]
    fn clear_low(&mut self, quotient: &mut Tile<L, T>, modulus: &Tile<L, T>, inverse: L::Limb) {
        L::routine(
            #[inline(always)]
            || {
                // Each limb of Q waits for the last one's carry, so that is added as late as it can be.
                let (lanes, mut carry) = (self.lanes, self.lanes.widen(L::Limb::zeroed()));
                unroll!(k < T, {
                    self.add_column(k, quotient, modulus, k);
                    let column = lanes.add(self.columns[0][k], carry);
                    (quotient[k], carry) = lanes.cancel(column, modulus[0], inverse);
                });
                unroll!(k < T - 1, { self.add_column(T + k, quotient, modulus, T) });
                self.columns[1][0] = lanes.add(self.columns[1][0], carry);
            },
        );
    }

    /// Adds x[i]·y[k − i] to column k, for each i below `end` that has such a partner.
    #[inline(always)]
    fn add_column(&mut self, k: usize, x: &Tile<L, T>, y: &Tile<L, T>, end: usize) {
        let columns = self.columns.as_flattened_mut();
        let mut pair = [columns[k], columns[k + 1]];
        for i in (k + 1).saturating_sub(T)..end {
            pair = self.lanes.multiply_add(pair, x[i], y[k - i]);
        }
        [columns[k], columns[k + 1]] = pair;
    }

    /// Takes every carry, which leaves each column smaller than one product.
    #[inline(always)]
    fn make_room(&mut self) {
        unroll!(k < 2 * T - 1, {
            self.columns.as_flattened_mut()[k] = self.lanes.widen(self.carry(k));
        });
    }

    /// Adds column k's carry to the next column, and gives the limb that is left.
    #[inline(always)]
    fn carry(&mut self, k: usize) -> L::Limb {
        let columns = self.columns.as_flattened_mut();
        let (limb, carry) = self.lanes.split(columns[k]);
        columns[k + 1] = self.lanes.add(columns[k + 1], carry);
        limb
    }

    #[inline(always)]
    fn multiply_add(&mut self, k: usize, x: L::Limb, y: L::Limb) {
        let columns = self.columns.as_flattened_mut();
        [columns[k], columns[k + 1]] = self.lanes.multiply_add([columns[k], columns[k + 1]], x, y);
    }

    #[inline(always)]
    fn double(&mut self) {
        for column in self.columns.as_flattened_mut() {
            *column = self.lanes.add(*column, *column);
        }
    }

    #[inline(always)]
    fn add_low(&mut self, addends: [L::Sum; T]) {
        for (column, addend) in self.columns[0].iter_mut().zip(addends) {
            *column = self.lanes.add(*column, addend);
        }
    }

    #[inline(always)]
    fn high(&self) -> [L::Sum; T] {
        self.columns[1]
    }
}
