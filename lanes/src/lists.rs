//! The products of many lists at once. Each lane works through one list, and then takes the next.
//!
//! A running product so stays in its lane, and only the factors are moved. Time and addresses
//! depend on the lists' lengths and on which numbers they name, and never on a number's value.

use std::{borrow::Borrow, iter, sync::Arc};

use zeroize::Zeroize;

use crate::{digit::Layout, group::Group};

/// The limbs of one lane, taken out of the lanes. Clones are cheap, and the last one wipes them.
///
/// It means something only under the modulus and the kind of lane that it came from.
#[derive(Clone)]
pub struct Number(Arc<[u64]>);

impl Drop for Number {
    fn drop(&mut self) {
        if let Some(limbs) = Arc::get_mut(&mut self.0) {
            limbs.zeroize();
        }
    }
}

/// How much of an element a [`Number`] is.
#[derive(Clone, Copy)]
pub(crate) enum Span {
    Lane,
    /// For lanes that all take the same steps, and whose moduli may differ.
    Element,
}

/// Scratch space to multiply lists in.
pub(crate) struct Lists<G: Group> {
    group: G,
    span: Span,
    one: Number,
    products: G::Element,
    factors: G::Element,
}

impl<G: Group> Lists<G> {
    pub(crate) fn new(group: G, one: &G::Element, span: Span) -> Self {
        let (products, factors) = (one.clone(), one.clone());
        Self { group, span, one: span.read::<G>(one, 0), products, factors }
    }

    /// The number in a lane of `x`.
    pub(crate) fn read(&self, x: &G::Element, lane: usize) -> Number {
        self.span.read::<G>(x, lane)
    }

    /// The element that has these numbers, and 1 in the spare lanes.
    pub(crate) fn write(&self, numbers: &[Number]) -> G::Element {
        let mut x = self.factors.clone();
        self.span.write_all::<G>(&mut x, |lane| numbers.get(lane).unwrap_or(&self.one));
        x
    }

    /// The product of each list. One that would leave the other lanes idle is cut up among them.
    pub(crate) fn products(&mut self, lists: &[Vec<&Number>]) -> Vec<Number> {
        let total: usize = lists.iter().map(Vec::len).sum();
        let longest = (total / (2 * self.lanes())).max(4);
        if self.lanes() == 1 || lists.iter().all(|list| list.len() <= longest) {
            return self.horner(lists, 0);
        }
        let pieces: Vec<_> = lists.iter().flat_map(|list| list.chunks(longest)).collect();
        let pieces = self.horner(&pieces, 0);
        self.horner(&cut(&pieces, lists.iter().map(|list| list.len().div_ceil(longest))), 0)
    }

    /// Horner's rule: each list's product, squared `shift` times before each factor but the first.
    pub(crate) fn horner<N: Borrow<Number>>(
        &mut self,
        lists: &[impl AsRef<[N]>],
        shift: u32,
    ) -> Vec<Number> {
        let significant = |list| {
            let list: &[N] = AsRef::as_ref(list);
            &list[list.iter().take_while(|x| self.is_one(N::borrow(x))).count()..]
        };
        let lists: Vec<_> = lists.iter().map(significant).collect();
        let first = |list: &&[N]| list.first().map_or(&self.one, N::borrow).clone();
        let mut products: Vec<_> = lists.iter().map(first).collect();
        self.walk(&lists, shift, |this, lane, list, step| {
            if step + 1 == lists[list].len() {
                products[list] = this.read(&this.products, lane);
            }
        });
        products
    }

    /// For each list, the product up to each of its numbers.
    pub(crate) fn running<N: Borrow<Number>>(&mut self, lists: &[&[N]]) -> Vec<Vec<Number>> {
        let first = |list: &&[N]| list.first().map(|x| x.borrow().clone()).into_iter().collect();
        let mut products: Vec<Vec<_>> = lists.iter().map(first).collect();
        self.walk(lists, 0, |this, lane, list, _| {
            products[list].push(this.read(&this.products, lane));
        });
        products
    }

    /// How many lists it works on at once.
    pub(crate) fn lanes(&self) -> usize {
        match self.span {
            Span::Lane => G::digits(&self.products).next().map_or(1, |x| x.layout().lanes()),
            Span::Element => 1,
        }
    }

    /// Calls `visit(self, lane, list, step)` when a lane has taken in a list's number `step` > 0.
    fn walk<N: Borrow<Number>>(
        &mut self,
        lists: &[&[N]],
        shift: u32,
        mut visit: impl FnMut(&Self, usize, usize, usize),
    ) {
        // The longest go first, so that the lanes finish together.
        let mut waiting: Vec<_> = (0..lists.len()).filter(|&list| lists[list].len() > 1).collect();
        waiting.sort_by_key(|&list| lists[list].len());
        let mut places: Vec<Option<(usize, usize)>> = vec![None; self.lanes()];
        loop {
            for (lane, place) in places.iter_mut().enumerate() {
                if place.is_none()
                    && let Some(list) = waiting.pop()
                {
                    self.span.write::<G>(&mut self.products, lane, lists[list][0].borrow());
                    *place = Some((list, 1));
                }
            }
            if places.iter().all(Option::is_none) {
                return;
            }
            self.group.square(&mut self.products, shift);
            let factor = |lane: usize| {
                places[lane].map_or(&self.one, |(list, step)| lists[list][step].borrow())
            };
            if !(0..places.len()).all(|lane| self.is_one(factor(lane))) {
                self.span.write_all::<G>(&mut self.factors, factor);
                self.group.multiply(&mut self.products, &self.factors);
            }
            for (lane, place) in places.iter_mut().enumerate() {
                if let Some((list, step)) = *place {
                    visit(self, lane, list, step);
                    *place = (step + 1 < lists[list].len()).then_some((list, step + 1));
                }
            }
        }
    }

    /// Whether it is the product of an empty list. This looks at no limb.
    fn is_one(&self, number: &Number) -> bool {
        Arc::ptr_eq(&number.0, &self.one.0)
    }
}

/// Lists of these lengths, which lie end to end.
pub(crate) fn cut<T>(mut all: &[T], lengths: impl Iterator<Item = usize>) -> Vec<&[T]> {
    lengths.map(|len| all.split_off(..len).expect("the lengths fit")).collect()
}

impl Span {
    fn read<G: Group>(self, x: &G::Element, lane: usize) -> Number {
        let len = G::digits(x).map(|digit| self.words(digit.layout())).sum();
        let mut limbs: Arc<[u64]> = iter::repeat_n(0, len).collect();
        let mut rest = Arc::get_mut(&mut limbs).expect("it is new");
        for digit in G::digits(x) {
            let part = rest.split_off_mut(..self.words(digit.layout())).expect("it was counted");
            match self {
                Self::Lane => digit.read_limbs(lane, part),
                Self::Element => part.copy_from_slice(&digit.words()[..part.len()]),
            }
        }
        Number(limbs)
    }

    fn write<G: Group>(self, x: &mut G::Element, lane: usize, number: &Number) {
        let mut rest = &*number.0;
        for digit in G::digits_mut(x) {
            let part = rest.split_off(..self.words(digit.layout())).expect("one layout serves all");
            match self {
                Self::Lane => digit.write_limbs(lane, part),
                Self::Element => digit.words_mut()[..part.len()].copy_from_slice(part),
            }
        }
    }

    fn write_all<'a, G: Group>(self, x: &mut G::Element, number: impl Fn(usize) -> &'a Number) {
        if let Self::Element = self {
            return self.write::<G>(x, 0, number(0));
        }
        for (place, digit) in G::digits_mut(x).enumerate() {
            let start = place * digit.layout().limbs();
            digit.write_all_limbs(|lane| &number(lane).0[start..]);
        }
    }

    fn words(self, layout: Layout) -> usize {
        match self {
            Self::Lane => layout.limbs(),
            Self::Element => layout.limbs() * layout.lanes(),
        }
    }
}
