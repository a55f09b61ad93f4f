//! What `ifma` does, step for step, in software. It lets any CPU test that layout and its bounds.

use std::array;

use super::integers::Integers;
use crate::tile::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct EmulatedIfma;

type Register = [u64; 8];

const LIMB: u64 = (1 << 52) - 1;

impl Lanes for EmulatedIfma {
    type Limb = Register;
    type Sum = Register;

    const BITS: u32 = 52;
    const CAPACITY: usize = 1 << (64 - 53);
    const PICKED_REGISTERS: usize = 2;

    fn enable(self, f: impl FnOnce()) {
        f();
    }

    fn widen(self, x: Register) -> Register {
        x
    }

    #[inline(never)]
    fn add(self, x: Register, y: Register) -> Register {
        array::from_fn(|lane| x[lane].wrapping_add(y[lane]))
    }

    fn split(self, x: Register) -> (Register, Register) {
        (x.map(|x| x & LIMB), x.map(|x| x >> 52))
    }

    fn group(self, index: Register) -> Register {
        index.map(|index| index >> 4)
    }

    fn unpicked(self, index: Register) -> Register {
        index
    }

    fn pick(self, kept: Register, from: [Register; 2], _: Register, mask: Register) -> Register {
        let picked = kept.map(|index| from.as_flattened()[index as usize % 16]);
        array::from_fn(|lane| if mask[lane] == 0 { kept[lane] } else { picked[lane] })
    }

    fn equals(self, x: Register, value: u32) -> Register {
        x.map(|x| if x == u64::from(value) { u64::MAX } else { 0 })
    }

    fn or_masked(self, kept: Register, x: Register, mask: Register) -> Register {
        array::from_fn(|lane| kept[lane] | (x[lane] & mask[lane]))
    }
}

impl Integers for EmulatedIfma {
    #[inline(never)]
    fn routine(f: impl FnOnce()) {
        f();
    }

    #[inline(never)]
    fn multiply_add(
        self,
        [mut low, mut high]: [Register; 2],
        x: Register,
        y: Register,
    ) -> [Register; 2] {
        for lane in 0..8 {
            // The instructions ignore the top 12 bits of each factor.
            let product = u128::from(x[lane] & LIMB) * u128::from(y[lane] & LIMB);
            low[lane] = low[lane].wrapping_add(product as u64 & LIMB);
            high[lane] = high[lane].wrapping_add((product >> 52) as u64);
        }
        [low, high]
    }

    fn cancel(self, x: Register, m: Register, inverse: Register) -> (Register, Register) {
        let [q, _] = self.multiply_add([[0; 8]; 2], x, inverse);
        let (_, rounded) = self.split(self.add(x, [LIMB; 8]));
        (q, self.multiply_add([rounded; 2], q, m)[1])
    }
}
