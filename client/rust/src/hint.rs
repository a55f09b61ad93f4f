//! Chooses each chunk's `plaintext_bits` and size.
//!
//! A hint that holds makes the server many times faster, and one that misses costs its chunk a
//! second pass. So the learner stakes little on a new guess, and more as it keeps holding.

/// What the server is told about the size of the plaintexts. It never changes an answer.
///
/// It does change the time taken, so whoever can time the caller learns about that size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hint {
    /// Learn the size from the results so far.
    Learn,
    /// Send no hint.
    #[default]
    Off,
    /// Every plaintext, read as signed, fits this many bits. 0 is the same as `Off`.
    Bits(u32),
}

/// How to send the next chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Plan {
    pub bits: u32,
    pub size: usize,
    /// The chunk tests a guess, and no other should start before its result is in.
    pub is_trial: bool,
}

impl Plan {
    pub fn fixed(bits: u32) -> Self {
        Self { bits, size: if bits == 0 { PLAIN_CHUNK } else { HINTED_CHUNK }, is_trial: false }
    }
}

/// What one key's results have shown of the size of its plaintexts.
pub(crate) struct Learner {
    /// Above this, the server ignores a hint.
    most_useful_bits: u32,
    /// The width, in signed bits, that the hint allows for. `None` before any result.
    widest: Option<u32>,
    /// Values seen since the last miss.
    confirmed: usize,
    /// The hint narrows to fit a period of values when that ends. A miss lengthens the periods.
    period: usize,
    period_seen: usize,
    period_widest: u32,
}

impl Learner {
    pub fn new(key_bits: u32) -> Self {
        Self {
            most_useful_bits: key_bits / 2 - 2,
            widest: None,
            confirmed: 0,
            period: FIRST_PERIOD,
            period_seen: 0,
            period_widest: 0,
        }
    }

    pub fn plan(&self) -> Plan {
        let bits = match self.widest {
            None => return Plan { bits: 0, size: PROBE, is_trial: true },
            Some(widest) if widest > self.most_useful_bits => return Plan::fixed(0),
            Some(widest) => (widest + widest / 16 + MARGIN).min(self.most_useful_bits),
        };
        let size = self.confirmed.saturating_mul(GROWTH).clamp(PROBE, HINTED_CHUNK);
        Plan { bits, size, is_trial: size < HINTED_CHUNK }
    }

    /// Takes in a chunk of `count` results, the widest of which had `widest` signed bits.
    pub fn observe(&mut self, count: usize, widest: u32) {
        // Judged by today's hint, so that chunks in flight do not all count the same miss.
        if (1..widest).contains(&self.plan().bits) {
            self.confirmed = 0;
            self.period = (self.period * 4).min(LONGEST_PERIOD);
            self.period_seen = 0;
        } else {
            self.confirmed = self.confirmed.saturating_add(count);
        }
        self.widest = self.widest.max(Some(widest));
        self.period_widest = self.period_widest.max(widest);
        self.period_seen += count;
        if self.period_seen >= self.period {
            self.widest = Some(std::mem::take(&mut self.period_widest));
            self.period_seen = 0;
        }
    }
}

/// The first chunk is decrypted in full, so it is small.
const PROBE: usize = 16;
/// A trial stakes this many values for each that has borne the guess out.
const GROWTH: usize = 8;
const MARGIN: u32 = 8;
const FIRST_PERIOD: usize = 2048;
const LONGEST_PERIOD: usize = 1 << 20;
/// Large enough that the server's check is a small part of the work, and no larger, so that
/// chunks spread over replicas and a retry loses little.
const HINTED_CHUNK: usize = 2048;
const PLAIN_CHUNK: usize = 512;

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs `count` values through a learner. Gives each chunk's plan and whether it missed.
    fn run(learner: &mut Learner, count: usize, width: impl Fn(usize) -> u32) -> Vec<(Plan, bool)> {
        let (mut chunks, mut start) = (Vec::new(), 0);
        while start < count {
            let plan = learner.plan();
            let widest = (start..start + plan.size).map(&width).max().unwrap();
            learner.observe(plan.size, widest);
            chunks.push((plan, (1..widest).contains(&plan.bits)));
            start += plan.size;
        }
        chunks
    }

    fn missed_values(chunks: &[(Plan, bool)]) -> usize {
        chunks.iter().filter(|(_, missed)| *missed).map(|(plan, _)| plan.size).sum()
    }

    #[test]
    fn a_small_probe_leads_to_large_hinted_chunks() {
        let chunks = run(&mut Learner::new(2048), 4000, |i| 54 + i as u32 % 4);
        let plans: Vec<_> = chunks.iter().map(|(plan, _)| (plan.bits, plan.size)).collect();
        assert_eq!(plans, [(0, 16), (68, 128), (68, 1152), (68, 2048), (68, 2048)]);
    }

    #[test]
    fn a_misleading_start_costs_one_small_chunk() {
        let chunks = run(&mut Learner::new(2048), 10_000, |i| if i < 100 { 1 } else { 57 });
        assert_eq!(missed_values(&chunks), 128);
    }

    #[test]
    fn rare_wide_values_stop_causing_misses() {
        for gap in [3_000, 10_000, 100_000] {
            let width = |i| if i % gap == gap - 1 { 2047 } else { 57 };
            let chunks = run(&mut Learner::new(2048), 3_000_000, width);
            assert!((1..=4 * HINTED_CHUNK).contains(&missed_values(&chunks)), "gap {gap}");
        }
    }

    #[test]
    fn wide_values_get_no_hint_until_narrow_ones_return() {
        let mut learner = Learner::new(2048);
        assert!(run(&mut learner, 10_000, |_| 1023).iter().all(|(plan, _)| plan.bits == 0));
        run(&mut learner, 2 * FIRST_PERIOD, |_| 16);
        assert_eq!(learner.plan().bits, 25);
    }
}
