//! Masks from a table of one base's powers: one product for each window, and no squares.
//!
//! An entry keeps its power only mod n, as a [`Factor`] of Shoup's product, which costs 3k² where a
//! whole one costs 5k². It is then too large by some factor 1 + error·n. That factor is an
//! encryption of the error, so the errors of the entries used are summed and taken off the plaintext.

use std::{mem, ops::RangeInclusive};

use rug::Integer;

use crate::{
    digit::Digit,
    encrypt::{Encryptor, secret_digit},
    montgomery::Factor,
    ring::Row,
    words::Words,
};

/// base^(entry·2^(window_bits·window)) for each window of an exponent. It serves the encryptor that
/// made it.
pub struct Table {
    window_bits: u32,
    /// The values, ratios and errors of each window. An entry is a lane.
    windows: Vec<[Digit; 3]>,
    /// R mod n², where every product starts, as the digits of a + b·n.
    start: Row,
    /// R − n.
    minus_n: Digit,
    /// −R mod n.
    minus_radix: Digit,
}

impl Encryptor {
    /// The window that makes `count` masks soonest, with the table's building.
    pub fn window_bits(&self, count: usize, bits: u32) -> u32 {
        let (k, lanes) = (self.layout.limbs as f64, self.lanes() as f64);
        // Costs are in limb products. Reading one limb of one entry was measured at about this.
        let read = 0.3 / lanes.sqrt();
        let cost = |&window_bits: &u32| {
            let entries = f64::from(1 << window_bits);
            let mask = 3.0 * k * (k + entries * read);
            ((count as f64 * mask + entries * ENTRY_COST * k * k) / f64::from(window_bits)) as u64
        };
        let fits = |&window_bits: &u32| {
            ((3 * 8 * self.layout.limbs) << window_bits) * bits.div_ceil(window_bits) as usize
                <= MAX_BYTES
        };
        Table::WINDOW_BITS.filter(fits).min_by_key(cost).unwrap_or(*Table::WINDOW_BITS.start())
    }

    /// A table for exponents below 2^`bits`, or `None` if the base is no unit. Its time depends on
    /// the base.
    pub fn table(&self, base: &Integer, bits: u32, window_bits: u32) -> Option<Table> {
        assert!(Table::WINDOW_BITS.contains(&window_bits));
        let inverse = Integer::from(base.invert_ref(&self.n)?);
        let [mut base, mut inverse] =
            [base, &inverse].map(|x| Row::constant(self.layout, [&self.n], x));
        let (mut ring, mut windows) = (self.ring(), Vec::new());
        let count = bits.div_ceil(window_bits) as usize;
        while windows.len() < count {
            // Each lane builds one window.
            let (mut bases, mut inverses) = (base.clone(), inverse.a.clone());
            for lane in 0..self.lanes() {
                bases.copy_lane(lane, &base, 0);
                inverses.copy_lane(lane, &inverse.a, 0);
                ring.square(&mut base, window_bits);
                (0..window_bits)
                    .for_each(|_| inverse.a = ring.half_product(&inverse.a, &inverse.a).0);
            }
            windows.extend(self.windows_of(&bases, &inverses, 1 << window_bits));
        }
        windows.truncate(count);

        let (n, radix) = (&self.n, Integer::from(1) << self.layout.bits());
        let (high, low) = <(Integer, Integer)>::from(radix.div_rem_ref(n));
        let [a, b, minus_n, minus_radix] =
            [low.clone(), high % n, radix - n, n - low].map(|x| Digit::constant(self.layout, [x]));
        Some(Table { window_bits, windows, start: Row { a, b }, minus_n, minus_radix })
    }

    /// Masks with the table's base to each exponent. Every row of lanes passes through one window
    /// before the next is read, so a longer batch fetches less from memory.
    pub fn with_table(
        &self,
        plaintexts: &[Integer],
        table: &Table,
        exponents: &[Words],
    ) -> Vec<Integer> {
        let bits = table.windows.len() as u32 * table.window_bits;
        let windows = self.layout.windows(table.window_bits, bits);
        let rows = || self.rows(plaintexts, exponents);
        let exponents: Vec<_> = rows().map(|(_, row)| secret_digit(windows, row, 0)).collect();
        let zeros = || vec![Digit::zero(self.layout); exponents.len()];
        let (mut masks, mut errors) = (vec![table.start.clone(); exponents.len()], zeros());
        let (mut values, mut ratios) = (zeros(), zeros());
        let (mut ring, mut spare, mut scratch) = (self.ring(), self.one.clone(), self.one.clone());

        for (i, window) in table.windows.iter().enumerate() {
            if i % ERRORS_A_SUM == ERRORS_A_SUM - 1 {
                errors.iter_mut().for_each(|sum| *sum = ring.dot(&[(sum, &self.radix[1])]));
            }
            self.multiplier.add_shared(&mut errors, &window[2], &exponents, i);
            self.multiplier.select_shared(&mut values, &window[0], &exponents, i);
            self.multiplier.select_shared(&mut ratios, &window[1], &exponents, i);
            for (row, mask) in masks.iter_mut().enumerate() {
                // The next window arrives from memory while this one is multiplied.
                let next = table.windows.get(i + 1).into_iter().flatten();
                next.for_each(|entries| entries.prefetch(row, exponents.len()));
                let factor =
                    Factor { value: &values[row], ratio: &ratios[row], minus_n: &table.minus_n };
                // With k ≤ 180, a stays below 183n and b below 366n.
                self.multiplier.scale(
                    spare.digits_mut(),
                    mask.digits(),
                    factor,
                    scratch.digits_mut(),
                );
                mem::swap(mask, &mut spare);
            }
        }
        let finish = |(((plaintexts, _), Row { a, b }), errors): ((_, Row), _)| {
            // A row of the ring counts n downward.
            let b = ring.dot(&[(&b, &table.minus_radix)]);
            self.finish(&mut ring, Row { a, b }, plaintexts, Some(errors))
        };
        rows().zip(masks).zip(&errors).flat_map(finish).collect()
    }

    /// The window of each lane's base, given the digits a of their inverses.
    fn windows_of(&self, bases: &Row, inverses: &Digit, entries: usize) -> Vec<[Digit; 3]> {
        let mut ring = self.ring();
        let empty = |_| [(); 3].map(|()| Digit::zero(self.layout.with_lanes(entries)));
        let mut windows: Vec<_> = (0..self.lanes()).map(empty).collect();
        // `over_power` is R/a mod n. Both it and a stay below 2n.
        let (mut power, mut over_power) = (self.one.clone(), self.radix[0].clone());
        for entry in 0..entries {
            // a + ratio·n = value·R, so the power is value − (b + ratio)·n/R.
            let mut ratio = power.a.clone();
            let value = ring.divide(&mut ratio);
            let error = ring.dot(&[(&power.b, &over_power), (&ratio, &over_power)]);
            for (lane, window) in windows.iter_mut().enumerate() {
                for (entries, digit) in window.iter_mut().zip([&value, &ratio, &error]) {
                    entries.copy_lane(entry, digit, lane);
                }
            }
            ring.multiply(&mut power, bases);
            over_power = ring.dot(&[(&over_power, inverses)]);
        }
        windows
    }
}

impl Table {
    /// The widths that a window may have.
    pub const WINDOW_BITS: RangeInclusive<u32> = 4..=7;
}

/// What building one entry costs, in k².
const ENTRY_COST: f64 = 12.0;

/// No window is widened past this size of table.
const MAX_BYTES: usize = 128 << 20;

/// An error is below 4n, so this many and a reduced sum stay far below R ≥ 1024n.
const ERRORS_A_SUM: usize = 128;
