//! Products of tiles, for any machine with an integer multiplier.

use std::ops::Range;

use crate::tile::{Lanes, Products, Sums, Tile, unroll};

pub(crate) trait Integers: Lanes {
    /// Whether all of a product's columns stay in registers. It then goes row by row, so that no
    /// step waits for the one before it, and otherwise column by column.
    const BY_ROWS: bool = true;

    /// Runs an unrolled piece of arithmetic. It is inlined, so that its sums stay in registers.
    #[inline(always)]
    fn routine(f: impl FnOnce()) {
        f();
    }

    /// Adds x·y to two neighbouring columns, the lower first.
    fn multiply_add(self, columns: [Self::Sum; 2], x: Self::Limb, y: Self::Limb) -> [Self::Sum; 2];

    /// One step of Montgomery reduction. With `inverse` = −1/m mod 2^`BITS`, gives the limb q that
    /// makes the lowest limb of x + q·m zero, and the carry above it.
    fn cancel(self, x: Self::Sum, m: Self::Limb, inverse: Self::Limb) -> (Self::Limb, Self::Sum);
}

impl<L: Integers, const T: usize> Products<T> for L {
    const INVERSE_LIMBS: usize = 1;

    #[inline(always)]
    fn add_product(sums: &mut Sums<L, T>, x: &Tile<L, T>, y: &Tile<L, T>) {
        L::routine(
            #[inline(always)]
            || sums.add_part(x, y, 0..2 * T - 1, false),
        );
    }

    #[inline(always)]
    fn add_low_product(sums: &mut Sums<L, T>, x: &Tile<L, T>, y: &Tile<L, T>) {
        L::routine(
            #[inline(always)]
            || sums.add_part(x, y, 0..T, false),
        );
    }

    #[inline(always)]
    fn add_high_product(sums: &mut Sums<L, T>, x: &Tile<L, T>, y: &Tile<L, T>) {
        L::routine(
            #[inline(always)]
            || sums.add_part(x, y, T - 1..2 * T - 1, false),
        );
    }

    #[inline(always)]
    fn double_and_add_square(sums: &mut Sums<L, T>, x: &Tile<L, T>) {
        L::routine(
            #[inline(always)]
            || {
                sums.add_part(x, x, 0..2 * T - 1, true);
                sums.double();
                for (i, &limb) in x.iter().enumerate() {
                    sums.multiply_add(2 * i, limb, limb);
                }
            },
        );
    }

    #[inline(always)]
    fn clear_low(
        sums: &mut Sums<L, T>,
        quotient: &mut Tile<L, T>,
        modulus: &Tile<L, T>,
        inverse: &[L::Limb],
    ) {
        let (lanes, inverse) = (sums.lanes, inverse[0]);
        L::routine(
            #[inline(always)]
            || {
                // Each limb of Q waits for the last one's carry, so that is added as late as it can be.
                let mut carry = lanes.zero();
                unroll!(k < T, {
                    if !L::BY_ROWS {
                        sums.add_column(k, quotient, modulus, k);
                    }
                    let column = lanes.add(sums.columns[0][k], carry);
                    (quotient[k], carry) = lanes.cancel(column, modulus[0], inverse);
                    if L::BY_ROWS {
                        sums.add_row(k, quotient[k], modulus, 1..T);
                    }
                });
                if !L::BY_ROWS {
                    unroll!(k < T - 1, { sums.add_column(T + k, quotient, modulus, T) });
                }
                sums.columns[1][0] = lanes.add(sums.columns[1][0], carry);
            },
        );
    }
}

impl<L: Integers, const T: usize> Sums<L, T> {
    /// Adds the products x[i]·y[j] that land on `columns`. If `cross`, only those with i < j.
    #[inline(always)]
    fn add_part(&mut self, x: &Tile<L, T>, y: &Tile<L, T>, columns: Range<usize>, cross: bool) {
        if L::BY_ROWS {
            unroll!(i < T, {
                let first = if cross { i + 1 } else { columns.start.saturating_sub(i) };
                self.add_row(i, x[i], y, first..T.min(columns.end - i));
            });
        } else {
            unroll!(k < 2 * T - 1, {
                if columns.contains(&k) {
                    self.add_column(k, x, y, if cross { k.div_ceil(2) } else { T.min(k + 1) });
                }
            });
        }
    }

    /// Adds x·y[j] to column i + j, for each j in `row`.
    #[inline(always)]
    fn add_row(&mut self, i: usize, x: L::Limb, y: &Tile<L, T>, row: Range<usize>) {
        for j in row {
            self.multiply_add(i + j, x, y[j]);
        }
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

    #[inline(always)]
    fn multiply_add(&mut self, k: usize, x: L::Limb, y: L::Limb) {
        let columns = self.columns.as_flattened_mut();
        [columns[k], columns[k + 1]] = self.lanes.multiply_add([columns[k], columns[k + 1]], x, y);
    }
}
