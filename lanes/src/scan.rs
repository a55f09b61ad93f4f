//! Montgomery reduction, written once for every kind of lane and every length.
//!
//! A digit is cut into tiles of T limbs, and the product is scanned from its lowest tile to its
//! highest. All tile products that land on one place are summed in 2T columns, so only a tile's
//! size is fixed at compile time. Everything here is inlined into [`Lanes::enable`].
//!
//! [`Lanes::enable`]: crate::tile::Lanes::enable

use crate::{
    digit::Digit,
    montgomery::{Modulus, Product, Quotient},
    tile::{Products, Sums, Tile},
};

/// [`Multiplier::reduce`](crate::Multiplier::reduce) of one register's lanes. Inlined in the loop
/// over passes, it would prepare for all of them, though one is usual.
#[inline(never)]
pub(crate) fn reduce<L: Products<T>, const T: usize>(
    lanes: L,
    pass: usize,
    out: &mut Digit,
    product: &Product,
    quotient: &mut Quotient,
    m: &Modulus,
) {
    let (quotient, chained) = match quotient {
        Quotient::Fresh(digit) => (digit, false),
        Quotient::Chained(digit) => (digit, true),
    };
    let (out, quotient) = (out.tiles_mut(pass), quotient.tiles_mut(pass));
    let (modulus, inverse) = (m.value.tiles(pass), m.inverse.pass(pass));
    let scan = Scan { lanes, out, quotient, chained, modulus, inverse };
    match *product {
        Product::Square(x) => {
            let x = x.tiles(pass);
            scan.run(
                #[inline(always)]
                |sums, low, high| sums.square(&x[low..high]),
            );
        }
        Product::Twice(x, y) => {
            let (x, y) = (x.tiles(pass), y.tiles(pass));
            scan.run(
                #[inline(always)]
                |sums, low, high| {
                    sums.add_products(&x[low..high], &y[low..high]);
                    sums.double();
                },
            );
        }
        Product::Sum(terms) => {
            let mut tiles = [(&[][..], &[][..]); 4];
            let tiles = &mut tiles[..terms.len()];
            for (tiles, (x, y)) in tiles.iter_mut().zip(terms) {
                *tiles = (x.tiles(pass), y.tiles(pass));
            }
            scan.run(
                #[inline(always)]
                |sums, low, high| {
                    for (i, (x, y)) in tiles.iter().enumerate() {
                        if i == 2 {
                            sums.make_room();
                        }
                        sums.add_products(&x[low..high], &y[low..high]);
                    }
                },
            );
        }
    }
}

/// One reduction of one register's lanes.
struct Scan<'a, L: Products<T>, const T: usize> {
    lanes: L,
    out: &'a mut [Tile<L, T>],
    quotient: &'a mut [Tile<L, T>],
    chained: bool,
    modulus: &'a [Tile<L, T>],
    inverse: &'a [L::Limb],
}

impl<L: Products<T>, const T: usize> Scan<'_, L, T> {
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
                let inverse = &inverse[..L::INVERSE_LIMBS];
                // Each place starts from empty sums, so that its products overlap the slow chain of
                // quotient limbs before it.
                let mut carried = Sums::<L, T>::new(lanes).high();
                for place in 0..len {
                    let mut sums = Sums::new(lanes);
                    product(&mut sums, 0, place + 1);
                    if place > 0 {
                        sums.add_low(&carried);
                    }
                    if chained {
                        sums.add_limbs(&quotient[place]);
                    }
                    sums.add_products(&quotient[..place], &modulus[1..place + 1]);
                    L::clear_low(&mut sums, &mut quotient[place], &modulus[0], inverse);
                    carried = sums.high();
                }
                for place in 1..len {
                    let mut sums = Sums::new(lanes);
                    product(&mut sums, place, len);
                    sums.add_low(&carried);
                    sums.add_products(&quotient[place..], &modulus[place..]);
                    sums.carry_low(&mut out[place - 1]);
                    carried = sums.high();
                }
                // No product reaches the last place.
                out[len - 1] = lanes.limbs(&carried);
            },
        );
    }
}

impl<L: Products<T>, const T: usize> Sums<L, T> {
    /// Sets empty sums to Σ x[i]·x[last − i], at half the cost.
    #[inline(always)]
    fn square(&mut self, x: &[Tile<L, T>]) {
        let (lower, rest) = x.split_at(x.len() / 2);
        let (middle, upper) = rest.split_at(x.len() % 2);
        self.add_products(lower, upper);
        match middle {
            [x] => L::double_and_add_square(self, x),
            _ => self.double(),
        }
    }

    /// Takes every carry, which leaves each column smaller than one product.
    #[inline(always)]
    fn make_room(&mut self) {
        for k in 0..2 * T - 1 {
            self.columns.as_flattened_mut()[k] = self.lanes.widen(self.carry(k));
        }
    }
}
