//! Tiles of 22 limbs, whose product takes three of 11 by 11 in place of four.
//!
//! Doubles have a sign, so the differences of Karatsuba's method need no carries.

use std::{arch::x86_64::__m256i, array};

use super::{
    Avx2,
    products::{self, T as HALF, columns},
};
use crate::tile::{Lanes, Products, Sums};

pub(crate) const T: usize = 2 * HALF;

type Tile = [__m256i; T];

impl Products<T> for Avx2 {
    const INVERSE_LIMBS: usize = HALF;

    /// With B the radix of a half, x·y = (1 + B)·(x₀y₀ + B·x₁y₁) + B·(x₀ − x₁)(y₁ − y₀).
    #[inline(never)]
    fn add_product(sums: &mut Sums<Self, T>, x: &Tile, y: &Tile) {
        let (lanes, [x0, x1], [y0, y1]) = (sums.lanes, halves(x), halves(y));
        lanes.enable(
            #[inline(always)]
            || {
                let [dx, dy] = [(x0, x1), (y1, y0)]
                    .map(|(from, less)| array::from_fn(|i| lanes.difference(from[i], less[i])));
                let mut outer = [lanes.zero(); 3 * HALF];
                lanes.add_whole(&mut outer.as_chunks_mut().0[0], x0, y0);
                lanes.add_whole(&mut outer[HALF..].as_chunks_mut().0[0], x1, y1);
                lanes.add_whole(columns(sums, 1), &dx, &dy);
                let columns = sums.columns.as_flattened_mut();
                for k in 0..HALF {
                    let [low, middle, high] = [0, 1, 2].map(|place| outer[place * HALF + k]);
                    let addends = [low, lanes.add(low, middle), lanes.add(middle, high), high];
                    for (place, addend) in addends.into_iter().enumerate() {
                        columns[place * HALF + k] = lanes.add(columns[place * HALF + k], addend);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn add_low_product(sums: &mut Sums<Self, T>, x: &Tile, y: &Tile) {
        let (lanes, [x0, x1], [y0, y1]) = (sums.lanes, halves(x), halves(y));
        lanes.add_whole(columns(sums, 0), x0, y0);
        lanes.add_lower(columns(sums, 1), x0, y1);
        lanes.add_lower(columns(sums, 1), x1, y0);
    }

    #[inline(always)]
    fn add_high_product(sums: &mut Sums<Self, T>, x: &Tile, y: &Tile) {
        let (lanes, [x0, x1], [y0, y1]) = (sums.lanes, halves(x), halves(y));
        lanes.add_upper(columns(sums, 1), x0, y1);
        lanes.add_upper(columns(sums, 1), x1, y0);
        lanes.add_whole(columns(sums, 2), x1, y1);
    }

    #[inline(always)]
    fn double_and_add_square(sums: &mut Sums<Self, T>, x: &Tile) {
        let (lanes, [x0, x1]) = (sums.lanes, halves(x));
        lanes.add_whole(columns(sums, 1), x0, x1);
        sums.double();
        lanes.add_square(columns(sums, 0), x0);
        lanes.add_square(columns(sums, 2), x1);
    }

    /// The upper half of Q waits for the lower half's products, so none can be saved.
    #[inline(always)]
    fn clear_low(sums: &mut Sums<Self, T>, quotient: &mut Tile, m: &Tile, inverse: &[__m256i]) {
        let (lanes, [m0, m1]) = (sums.lanes, halves(m));
        for (place, quotient) in quotient.as_chunks_mut().0.iter_mut().enumerate() {
            lanes.clear(columns(sums, place), quotient, m0, inverse);
            lanes.add_whole(columns(sums, place + 1), quotient, m1);
        }
    }
}

#[inline(always)]
fn halves(tile: &Tile) -> [&products::Tile; 2] {
    let halves = tile.as_chunks().0;
    [&halves[0], &halves[1]]
}
