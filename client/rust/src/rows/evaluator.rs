//! Arithmetic on bare ciphertexts, in jobs for every core. It knows no shapes and no bounds.

use std::ops::Range;
use std::sync::Arc;

use paillierd_lanes::{Encryptor, Number, Term};
use rug::Integer;
use rug::ops::RemRounding;

use super::progress::Meter;
use crate::masks::draw;
use crate::{Error, PublicKey, Result};

/// A key with g = n + 1, prepared for this process's lanes.
#[derive(Clone)]
pub struct Evaluator {
    key: PublicKey,
    lanes: Arc<Encryptor>,
}

impl Evaluator {
    /// Refuses any other g.
    pub fn new(key: &PublicKey) -> Result<Self> {
        if !key.has_standard_g() {
            return Err(Error::WrongKey("rows need g = n + 1, and this key has another".into()));
        }
        Ok(Self { key: key.clone(), lanes: key.masks().lanes_for(usize::MAX)?.into() })
    }

    pub(super) fn key(&self) -> &PublicKey {
        &self.key
    }

    /// Takes in `ciphertext(i)` for each i below `len`, and refuses what is no ciphertext.
    pub fn enter(
        &self,
        len: usize,
        ciphertext: impl Fn(usize) -> Integer + Sync,
        meter: Meter,
    ) -> Result<Vec<Number>> {
        meter.map(len, CONVERSIONS_A_JOB, |part| {
            let ciphertexts: Vec<_> = part.clone().map(&ciphertext).collect();
            if ciphertexts.iter().all(|c| self.key.in_ciphertext_range(c)) {
                // One gcd serves for all.
                let numbers = self.lanes.enter(&ciphertexts);
                let product = self.lanes.products(&[numbers.iter().collect()]);
                if self.key.is_unit(&self.lanes.leave(&product)[0]) {
                    return Ok(numbers);
                }
            }
            let culprit = ciphertexts.iter().position(|c| !self.key.is_unit(c));
            Err(culprit
                .map_or(Error::Miscomputed, |i| Error::InvalidCiphertext { index: part.start + i }))
        })
    }

    /// The ciphertexts again, in (0, n²).
    pub fn leave(&self, numbers: &[Number], meter: Meter) -> Result<Vec<Integer>> {
        meter.map(numbers.len(), CONVERSIONS_A_JOB, |part| Ok(self.lanes.leave(&numbers[part])))
    }

    /// 1 + `plaintext(i)`·n for each i below `len`, which anyone can read.
    pub(super) fn without_masks(
        &self,
        len: usize,
        plaintext: impl Fn(usize) -> Integer + Sync,
        meter: Meter,
    ) -> Result<Vec<Number>> {
        let n = self.key.n();
        meter.map(len, CONVERSIONS_A_JOB, |part| {
            Ok(self.lanes.enter(&part.map(|i| plaintext(i).rem_euc(n) * n + 1).collect::<Vec<_>>()))
        })
    }

    /// One sum for each of the `lengths`, where `term(i, k)` is term k of sum i.
    pub fn weighted_sums<'a>(
        &self,
        lengths: impl Iterator<Item = usize>,
        term: impl Fn(usize, usize) -> Term<'a> + Sync,
        mut meter: Meter,
    ) -> Result<Vec<Number>> {
        // A long sum is cut into pieces for several cores, and short ones share a job.
        let (mut pieces, mut count) = (Vec::new(), 0);
        for (sum, len) in lengths.enumerate() {
            pieces.extend(even_parts(len, TERMS_A_PIECE).map(|terms| (sum, terms)));
            count += 1;
        }
        // The sums of a matrix product then take the same rows in turn, while those are in cache.
        pieces.sort_by_key(|(_, terms)| terms.start);
        let (mut jobs, mut load, mut pieces_of) = (vec![0], 0, vec![Vec::new(); count]);
        for (at, (sum, terms)) in pieces.iter().enumerate() {
            if load >= TERMS_A_JOB {
                jobs.push(at);
                load = 0;
            }
            load += terms.len() + TERMS_THAT_A_SUM_COSTS;
            pieces_of[*sum].push(at);
        }
        jobs.push(pieces.len());

        let terms =
            |(sum, terms): &(_, Range<usize>)| terms.clone().map(|k| term(*sum, k)).collect();
        let pieces = meter.part(99).map(jobs.len() - 1, 1, |job| {
            let pieces: Vec<_> = pieces[jobs[job.start]..jobs[job.end]].iter().map(terms).collect();
            let why = "a mask shares a factor with n, so the key was not honestly made";
            self.lanes.products_of_powers(&pieces).ok_or_else(|| Error::InvalidRows(why.into()))
        })?;
        self.sums(count, |sum| pieces_of[sum].iter().map(|&at| &pieces[at]).collect(), meter)
    }

    /// For each feature and bucket, the sum of its rows. Needs a bin below `buckets`, or none, for
    /// each row and feature.
    pub fn bucket_sums(
        &self,
        rows: &[Number],
        bins: &[Option<u32>],
        [features, buckets]: [usize; 2],
        mut meter: Meter,
    ) -> Result<Vec<Number>> {
        // A block's sums must be fewer than its rows, or they would take more memory.
        let blocks: Vec<_> = even_parts(rows.len(), TERMS_A_JOB.max(4 * buckets)).collect();
        let together = features_together(blocks[0].len(), buckets);
        let groups = features.div_ceil(together);
        let sums = meter.part(98).map(blocks.len() * groups, 1, |job| {
            let (block, first) =
                (blocks[job.start / groups].clone(), job.start % groups * together);
            let count = together.min(features - first);
            let rows = block.map(|row| (&rows[row], &bins[row * features + first..][..count]));
            Ok(self.joint_bucket_sums(rows, count, buckets))
        })?;
        let len = features * buckets;
        self.sums(len, |bucket| sums[bucket..].iter().step_by(len).collect(), meter)
    }

    /// For each list, the sum up to each of its numbers, all end to end.
    pub fn running_sums(&self, lists: &[&[Number]], meter: Meter) -> Result<Vec<Number>> {
        meter.map(lists.len(), 4 * self.lanes.lanes(), |part| {
            Ok(self.lanes.running_products(&lists[part]).into_iter().flatten().collect())
        })
    }

    /// Packs each list's plaintexts `shift` bits apart, with the last in the lowest bits.
    pub fn pack(&self, lists: &[&[Number]], shift: u32, meter: Meter) -> Result<Vec<Number>> {
        meter.map(lists.len(), self.lanes.lanes(), |part| Ok(self.lanes.pack(&lists[part], shift)))
    }

    /// Multiplies each number i by a new encryption of `addend(i)`, which must lie in [0, n).
    ///
    /// The mask is a whole rⁿ. A short power of h_s may hide nothing from one who knows the primes.
    pub fn rerandomize(
        &self,
        numbers: &[Number],
        addend: impl Fn(usize) -> Integer + Sync,
        meter: Meter,
    ) -> Result<Vec<Number>> {
        meter.map(numbers.len(), self.lanes.lanes(), |part| {
            let addends: Vec<_> = part.clone().map(&addend).collect();
            let roots = draw(part.len(), self.key.masks().root_bits())?;
            let masks = self.lanes.enter(&self.lanes.with_roots(&addends, &roots));
            let pairs = numbers[part].iter().zip(&masks).map(|(number, mask)| vec![number, mask]);
            Ok(self.lanes.products(&pairs.collect::<Vec<_>>()))
        })
    }

    /// The sums of `len` short lists.
    fn sums<'a>(
        &self,
        len: usize,
        list: impl Fn(usize) -> Vec<&'a Number> + Sync,
        meter: Meter,
    ) -> Result<Vec<Number>> {
        meter.map(len, CONVERSIONS_A_JOB, |part| {
            Ok(self.lanes.products(&part.map(&list).collect::<Vec<_>>()))
        })
    }

    /// The histograms of a few features, as the margins of their joint one. A row then costs one
    /// product for all of them.
    fn joint_bucket_sums<'a>(
        &self,
        rows: impl Iterator<Item = (&'a Number, &'a [Option<u32>])>,
        features: usize,
        buckets: usize,
    ) -> Vec<Number> {
        // A cell's number has a digit for each feature, and the highest digit stands for no bucket.
        let radix = buckets + 1;
        let mut cells = vec![Vec::new(); radix.pow(features as u32)];
        for (row, bins) in rows {
            let digits = bins.iter().rev().map(|bin| bin.map_or(buckets, |bin| bin as usize));
            cells[digits.fold(0, |cell, digit| cell * radix + digit)].push(row);
        }
        let (used, cells): (Vec<usize>, Vec<_>) =
            (0..).zip(cells).filter(|(_, rows)| !rows.is_empty()).unzip();
        let (sums, mut margins) =
            (self.lanes.products(&cells), vec![Vec::new(); features * buckets]);
        for (mut cell, sum) in used.into_iter().zip(&sums) {
            for feature in 0..features {
                if cell % radix < buckets {
                    margins[feature * buckets + cell % radix].push(sum);
                }
                cell /= radix;
            }
        }
        self.lanes.products(&margins)
    }
}

/// The term of weight 1.
pub fn once(base: &Number) -> Term<'_> {
    Term { base, exponent: &[1], is_negative: false }
}

/// How many features to give one joint histogram. It costs a product a row, and then one for each
/// cell and further feature.
fn features_together(rows: usize, buckets: usize) -> usize {
    let cells = |features: usize| (buckets + 1).saturating_pow(features as u32);
    let cost_of_each = |&features: &usize| (rows + (features - 1) * cells(features)) / features;
    (1..=8).filter(|&features| cells(features) <= rows).min_by_key(cost_of_each).unwrap_or(1)
}

/// Cuts `0..len` into at least one part, each of at most `longest`.
fn even_parts(len: usize, longest: usize) -> impl Iterator<Item = Range<usize>> {
    let count = len.div_ceil(longest).max(1);
    (0..count).map(move |i| len * i / count..len * (i + 1) / count)
}

const CONVERSIONS_A_JOB: usize = 1024;
const TERMS_A_JOB: usize = 16384;
const TERMS_A_PIECE: usize = 4096;
/// Its squarings, which its terms share.
const TERMS_THAT_A_SUM_COSTS: usize = 16;
