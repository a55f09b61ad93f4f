//! What the arithmetic mod n and the arithmetic mod a square have in common.

use crate::digit::Digit;

/// Multiplication of one number in each lane, under some modulus.
pub trait Group {
    /// A number in each lane.
    type Element: Clone;

    /// x ← x·y.
    fn multiply(&mut self, x: &mut Self::Element, y: &Self::Element);

    /// x ← x^(2^`times`).
    fn square(&mut self, x: &mut Self::Element, times: u32);

    /// An element's digits, which all have one layout.
    fn digits(x: &Self::Element) -> impl Iterator<Item = &Digit>;

    /// The same, to write to.
    fn digits_mut(x: &mut Self::Element) -> impl Iterator<Item = &mut Digit>;
}
