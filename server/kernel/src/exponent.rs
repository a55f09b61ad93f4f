//! What a ciphertext is raised to, so that its mask falls away.

use paillierd_lanes::{Digit, Layout};
use paillierd_paillier::PrivateKey;
use rug::Integer;

use crate::faults::Site;

/// An even divisor e of p − 1 in each lane, and the constants that depend on it. J and E_j are as in
/// [`Power`](crate::Power)'s module.
pub struct Exponent {
    pub(crate) window_bits: u32,
    /// e/2 − J, one window a limb.
    pub(crate) windows: Digit,
    /// E_j mod p for each entry j. For j < 2, whose digit b is not times R already, it is times R.
    pub(crate) uses: Vec<Digit>,
    /// −t·(p − 1)/e·R² mod n, on digits of twice the length.
    pub(crate) minus_t: Digit,
}

impl Exponent {
    pub(crate) fn new(layout: Layout, key: &PrivateKey, exponents: [Integer; 2]) -> Self {
        let (branches, n) = (key.branches(), key.public().n());
        let bits = (&exponents[0]).max(&exponents[1]).significant_bits() - 1;
        let window_bits = window_bits(layout, bits);
        let last = (1 << window_bits) - 1;
        let rests = exponents.clone().map(|e| e / 2 - last);
        let windows = Digit::constant(layout.windows(window_bits, bits), rests);
        let totals = [0, 1].map(|lane| {
            let mut totals = vec![Integer::new(); last + 1];
            for (position, &window) in (0..).step_by(window_bits as usize).zip(windows.lane(lane)) {
                totals[window as usize].set_bit(position, true);
            }
            totals[last] += 1;
            for j in (2..=last).rev() {
                let total = totals[j].clone();
                factors(j).into_iter().for_each(|factor| totals[factor] += &total);
            }
            totals[..2].iter_mut().for_each(|total| *total <<= layout.bits());
            totals
        });
        let uses = |j: usize| [0, 1].map(|lane| totals[lane][j].clone() % &branches[lane].prime);
        let uses = (0..=last).map(|j| Digit::constant(layout, uses(j))).collect();
        let wide = layout.with_limbs(2 * layout.limbs());
        let minus_t = [0, 1].map(|lane| {
            let cofactor = Integer::from(&branches[lane].prime - 1) / &exponents[lane];
            n - ((cofactor * &branches[lane].t) << wide.bits()) % n
        });
        Self { window_bits, windows, uses, minus_t: Digit::constant(wide, minus_t) }
    }

    /// Its length, which counts as public, rounded up to whole windows.
    pub fn bits(&self) -> u32 {
        self.windows.layout().bits() as u32
    }

    pub(crate) fn constants(&mut self) -> impl Iterator<Item = (Site, &mut Digit)> {
        let uses = self.uses.iter_mut().map(|digit| (Site::Uses, digit));
        [(Site::Exponent, &mut self.windows), (Site::T, &mut self.minus_t)].into_iter().chain(uses)
    }
}

/// The two earlier entries whose product is entry j, for j ≥ 2. A square is the cheaper.
pub(crate) fn factors(j: usize) -> [usize; 2] {
    [j / 2, j.div_ceil(2)]
}

/// A wider window saves products, and costs entries to make and to read.
fn window_bits(layout: Layout, bits: u32) -> u32 {
    let (k, windows) = (layout.limbs(), |width| bits.div_ceil(width) as usize);
    // In k limb products. Against one of those, reading a limb takes longer in a wider register.
    let cost = |width| {
        let entries = 1usize << width;
        5 * k * entries + windows(width) * (4 * k + entries * layout.lanes() / 6)
    };
    if cost(4) <= cost(5) { 4 } else { 5 }
}
