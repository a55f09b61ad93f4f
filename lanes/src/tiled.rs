//! The one [`Multiplier`], which serves every kind of lane and every length.

use crate::{
    digit::Digit,
    montgomery::{Factor, Modulus, Multiplier, Product, Quotient},
    scan, select, shoup,
    tile::Products,
};

/// Multiplies tiles of `T` limbs, and reads tables in strips of `S`, which divides `T`.
pub(crate) struct Tiled<L, const T: usize, const S: usize>(pub(crate) L);

impl<L: Products<T>, const T: usize, const S: usize> Multiplier for Tiled<L, T, S> {
    fn reduce(&self, out: &mut Digit, product: Product, mut quotient: Quotient, m: &Modulus) {
        for pass in out.passes() {
            scan::reduce::<L, T>(self.0, pass, out, &product, &mut quotient, m);
        }
    }

    fn select(&self, out: &mut Digit, table: &[Digit], indices: &Digit, window: usize) {
        match table.len() {
            16 => select::own_entries::<L, S, 16>(self.0, out, table, indices, window),
            _ => select::own_entries::<L, S, 32>(self.0, out, table, indices, window),
        }
    }

    fn select_shared(&self, outs: &mut [Digit], table: &Digit, indices: &[Digit], window: usize) {
        select::shared_entries::<L, S, false>(self.0, outs, table, indices, window);
    }

    fn add_shared(&self, sums: &mut [Digit], table: &Digit, indices: &[Digit], window: usize) {
        select::shared_entries::<L, S, true>(self.0, sums, table, indices, window);
    }

    fn scale(&self, out: [&mut Digit; 2], x: [&Digit; 2], by: Factor, scratch: [&mut Digit; 2]) {
        shoup::scale::<L, T>(self.0, out, x, by, scratch);
    }

    fn add(&self, sum: &mut Digit, x: &Digit) {
        let lanes = self.0;
        for pass in sum.passes() {
            let (sum, x) = (sum.tiles_mut::<_, T>(pass).as_flattened_mut(), x.pass(pass));
            lanes.enable(
                #[inline(always)]
                || _ = lanes.add_limbs(sum, x, lanes.zero()),
            );
        }
    }
}

impl<L: Products<T>, const T: usize, const S: usize> Tiled<L, T, S> {
    /// Whether no column overflows on digits of `limbs` limbs. It holds the products of two terms
    /// and of Q·m; the carries and a chained limb weigh less than one more. A longer sum, of up to
    /// four terms, makes room after its second.
    pub(crate) fn has_room(limbs: usize) -> bool {
        3 * limbs < L::CAPACITY
    }
}
