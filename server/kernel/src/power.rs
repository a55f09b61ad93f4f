//! x^e mod p² by fixed windows, in segments.
//!
//! The table keeps only the digit a of each x^j. That halves it, so that it stays in the first-level
//! cache although all of it is read for each window, and a window's product costs 4k² in place of
//! 5k². Each entry is the product of two earlier ones, and drops that product's digit b_j. That
//! puts it off by the factor 1 + p·b_j/a_j, and such factors add up. If entry j is used with the total
//! exponent E_j, in windows and in later entries, and J is the last entry, then windows over e/2 − J
//! leave exactly the closing factor (a_J, Σ E_j·b_j·x^(J−j)), which needs no inverse. E_J counts
//! that last use too. One more square makes e.

use std::ops::Range;

use paillierd_lanes::{Digit, Row};

use crate::{
    exponent::{Exponent, factors},
    faults::{self, Site},
    kernel::{Kernel, Logs},
};

/// An exponentiation under way: what one segment hands to the next.
pub struct Power<'a> {
    kernel: &'a Kernel,
    exponent: &'a Exponent,
    table: Vec<Digit>,
    closing: Row,
    value: Row,
    /// The windows still to do, which are taken from the top.
    windows: Range<usize>,
}

impl Kernel {
    /// Builds the table for raising `x` to one of this kernel's exponents.
    pub fn power<'a>(&'a self, x: &Row, exponent: &'a Exponent) -> Power<'a> {
        let mut ring = self.ring();
        let (mut table, mut correction) = (Vec::<Digit>::new(), Digit::zero(self.layout));
        for (j, uses) in exponent.uses.iter().enumerate() {
            let Row { a, b } = match j {
                0 => self.one.clone(),
                1 => x.clone(),
                _ => {
                    let [first, second] = factors(j).map(|factor| &table[factor]);
                    let (a, quotient) = ring.half_product(first, second);
                    Row { a, b: quotient.clone() }
                }
            };
            // Horner's rule in x, mod p. This stays below (25p² + R·p)/R + p.
            correction = ring.dot(&[(&correction, &x.a), (&b, uses)]);
            table.push(a);
        }
        let mut closing = Row { a: table[table.len() - 1].clone(), b: correction };
        for digit in table.iter_mut().chain([&mut closing.a, &mut closing.b]) {
            faults::strike(Site::Table, digit);
        }
        let mut value = Row { a: Digit::zero(self.layout), b: Digit::zero(self.layout) };
        let top = exponent.windows.layout().limbs() - 1;
        self.multiplier.select(&mut value.a, &table, &exponent.windows, top);
        Power { kernel: self, exponent, table, closing, value, windows: 0..top }
    }
}

impl Power<'_> {
    /// Runs one segment: an even share of what is left, if `segments_left` remain with this one.
    pub fn advance(&mut self, segments_left: usize) {
        let (kernel, Exponent { window_bits, windows, .. }) = (self.kernel, self.exponent);
        let (mut ring, mut entry) = (kernel.ring(), Digit::zero(kernel.layout));
        let share = self.windows.len().div_ceil(segments_left);
        for window in self.windows.by_ref().rev().take(share) {
            ring.square(&mut self.value, *window_bits);
            kernel.multiplier.select(&mut entry, &self.table, windows, window);
            ring.scale(&mut self.value, &entry);
        }
        faults::strike(Site::DigitA, &mut self.value.a);
        faults::strike(Site::DigitB, &mut self.value.b);
    }

    /// Runs whatever is left. Scaling by (1, 0) then drops R, which leaves L with no division.
    pub fn finish(mut self) -> Logs {
        self.advance(1);
        let mut ring = self.kernel.ring();
        ring.multiply(&mut self.value, &self.closing);
        ring.square(&mut self.value, 1);
        ring.scale(&mut self.value, &self.kernel.unit);
        Logs(self.value)
    }
}
