//! Shoup's product by a constant, mod n², on two plain digits.
//!
//! With `ratio` ≈ value·R/n at hand, the top of x·ratio is nearly the quotient q of x·value by n.
//! The remainder x·value − q·n is small, so the bottoms of those two products give it. That makes
//! three triangles of k²/2 limb products for a digit, and the lower digit's q is the carry that the
//! upper one needs.

use crate::{
    digit::Digit,
    montgomery::Factor,
    tile::{Products, Sums, Tile},
};

/// [`Multiplier::scale`](crate::Multiplier::scale).
#[inline(always)]
pub(crate) fn scale<L: Products<T>, const T: usize>(
    lanes: L,
    out: [&mut Digit; 2],
    x: [&Digit; 2],
    factor: Factor,
    quotients: [&mut Digit; 2],
) {
    let ([a, b], [a_quotient, b_quotient]) =
        (x.map(|x| x.tiles(0)), quotients.map(|q| q.tiles_mut(0)));
    let [value, ratio, minus_n] = [factor.value, factor.ratio, factor.minus_n].map(|x| x.tiles(0));
    let [a_out, b_out] = out.map(|out| out.tiles_mut(0));
    top(lanes, a_quotient, a, ratio);
    top(lanes, b_quotient, b, ratio);
    bottom(lanes, a_out, [(a, value), (a_quotient, minus_n)], None);
    bottom(lanes, b_out, [(b, value), (b_quotient, minus_n)], Some(a_quotient));
}

/// x·y/R, without the products below column k − 1. That leaves it short by less than k + 1.
#[inline(never)]
fn top<L: Products<T>, const T: usize>(
    lanes: L,
    out: &mut [Tile<L, T>],
    x: &[Tile<L, T>],
    y: &[Tile<L, T>],
) {
    lanes.enable(
        #[inline(always)]
        || {
            let len = out.len();
            let (x, y) = (&x[..len], &y[..len]);
            let mut sums = Sums::new(lanes);
            for (x, y) in x.iter().zip(y.iter().rev()) {
                L::add_high_product(&mut sums, x, y);
            }
            sums.carry(T - 1);
            for place in 1..len {
                let carried = sums.high();
                sums = Sums::new(lanes);
                sums.add_products(&x[place..], &y[place..]);
                sums.add_low(&carried);
                sums.carry_low(&mut out[place - 1]);
            }
            out[len - 1] = lanes.limbs(&sums.columns[1]);
        },
    );
}

/// Σ x·y + addend, mod R.
#[inline(never)]
#[expect(clippy::type_complexity)]
fn bottom<L: Products<T>, const T: usize>(
    lanes: L,
    out: &mut [Tile<L, T>],
    terms: [(&[Tile<L, T>], &[Tile<L, T>]); 2],
    addend: Option<&[Tile<L, T>]>,
) {
    lanes.enable(
        #[inline(always)]
        || {
            let len = out.len();
            let [(x, y), (u, v)] = terms;
            let (x, y, u, v) = (&x[..len], &y[..len], &u[..len], &v[..len]);
            let mut carried = Sums::<L, T>::new(lanes).columns[1];
            for place in 0..len - 1 {
                let mut sums = Sums::new(lanes);
                for i in 0..place + 1 {
                    L::add_product(&mut sums, &x[i], &y[place - i]);
                    L::add_product(&mut sums, &u[i], &v[place - i]);
                }
                sums.add_low(&carried);
                if let Some(addend) = addend {
                    sums.add_limbs(&addend[place]);
                }
                sums.carry_low(&mut out[place]);
                carried = sums.high();
            }
            let (mut sums, mut others) = (Sums::new(lanes), Sums::new(lanes));
            for i in 0..len {
                L::add_low_product(&mut sums, &x[i], &y[len - 1 - i]);
                L::add_low_product(&mut others, &u[i], &v[len - 1 - i]);
            }
            sums.add_low(&others.columns[0]);
            sums.add_low(&carried);
            if let Some(addend) = addend {
                sums.add_limbs(&addend[len - 1]);
            }
            out[len - 1] = lanes.limbs(&sums.columns[0]);
        },
    );
}
