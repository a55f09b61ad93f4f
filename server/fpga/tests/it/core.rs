//! A simulated core of whichever build was compiled, and what GMP says that it should answer.

use std::sync::mpsc;

use fastrand::Rng;
use paillierd_fpga::{
    Build, Device, Image, Pass,
    sim::{Outputs, Simulator, Stalls},
};
use paillierd_harness::Vector;
use paillierd_paillier::{Branch, PrivateKey};
use rug::{Integer, integer::Order};

pub struct Core {
    pub device: Device<Simulator>,
    pub build: Build,
    pub random: Rng,
}

impl Core {
    pub fn new() -> Self {
        let device = Device::open(Simulator::power_up().unwrap()).unwrap();
        Self { build: device.build(), device, random: Rng::with_seed(1) }
    }

    pub fn ordinary_key(&self) -> PrivateKey {
        let vector = Vector::named(&format!("phe-{}", self.build.width));
        PrivateKey::new(vector.p, vector.q, None).unwrap()
    }

    /// The greatest primes that are ±1 modulo a word. One or both take the greatest scaling factor,
    /// which leaves the least room in every register, and most of their exponents' bits are set.
    pub fn extreme_key(&self) -> PrivateKey {
        let top = Integer::from(1) << (self.build.width / 2);
        let word_bits = if self.build.digits() == 1 { 16 } else { 17 };
        let [p, q] = [1, -1].map(|low: i32| {
            let mut candidates = (1..).map(|step: u32| top.clone() - (step << word_bits) + low);
            candidates.find(|x| x.is_probably_prime(1) != rug::integer::IsPrime::No).unwrap()
        });
        PrivateKey::new(p, q, None).unwrap()
    }

    pub fn load(&mut self, key: &PrivateKey) {
        self.device.load(&Image::new(key, self.build).unwrap()).unwrap();
    }

    /// Every unit is a ciphertext, and almost every number a unit.
    pub fn ciphertexts(&mut self, key: &PrivateKey, count: usize) -> Vec<Integer> {
        let mut bytes = vec![0; self.build.width / 2];
        let draw = |_| {
            self.random.fill(&mut bytes);
            Integer::from_digits(&bytes, Order::Msf) % key.public().n_squared()
        };
        (0..count).map(draw).collect()
    }

    pub fn submit(&mut self, ciphertexts: &[Integer], pass: Pass) {
        ciphertexts.iter().for_each(|c| self.device.submit(&c.to_digits(Order::Msf), pass));
    }

    #[track_caller]
    pub fn expect(&mut self, key: &PrivateKey, ciphertexts: &[Integer], pass: Pass) {
        for (index, c) in ciphertexts.iter().enumerate() {
            let is_unmasked = |Branch { prime, order, .. }: &Branch| {
                let short = order.clone().filter(|_| pass == Pass::Short).map(|order| order * 2);
                c.clone().pow_mod(&short.unwrap_or(prime.clone() - 1), prime).unwrap() == 1
            };
            let parts = key.branches().iter().map(|branch| branch.log(c) * &branch.t);
            let expected = match (key.branches().iter().all(is_unmasked), pass) {
                (true, _) => (parts.sum::<Integer>() % key.public().n(), false),
                (false, Pass::Full) => (Integer::ZERO, true),
                (false, Pass::Short) => ((Integer::from(1) << self.build.width) - 1, false),
            };
            let answer = self.device.collect().unwrap();
            let plaintext = Integer::from_digits(&answer.plaintext, Order::Msf);
            assert_eq!((plaintext, answer.refused), expected, "{pass:?} result {index}");
        }
    }

    #[track_caller]
    pub fn decrypt(&mut self, key: &PrivateKey, ciphertexts: &[Integer], pass: Pass) {
        self.submit(ciphertexts, pass);
        self.expect(key, ciphertexts, pass);
    }

    /// Gives the outputs of every cycle that `work` takes.
    pub fn trace(&mut self, work: impl FnOnce(&mut Self)) -> Vec<Outputs> {
        let (sender, cycles) = mpsc::channel();
        self.device.transport().watch(move |outputs, _| {
            let _ = sender.send(*outputs);
            Stalls::default()
        });
        work(self);
        cycles.try_iter().collect()
    }

    /// Somewhat more than the cycles in one ME stage.
    pub fn stage_time(&self) -> usize {
        let bits_a_cycle = if self.build.digits() == 1 { 26 } else { 36 };
        self.build.width.pow(2) / bits_a_cycle / self.build.stages
    }
}

/// All that a cycle shows but its data.
pub fn control(cycle: &Outputs) -> (u8, [bool; 3]) {
    (cycle.activity, [cycle.request_tready, cycle.result_tvalid, cycle.result_tlast])
}

/// The cycles from the end of each result to the end of the next.
pub fn intervals(trace: &[Outputs]) -> Vec<usize> {
    let is_end = |&cycle: &usize| trace[cycle].result_tvalid && trace[cycle].result_tlast;
    let ends: Vec<_> = (0..trace.len()).filter(is_end).collect();
    ends.windows(2).map(|pair| pair[1] - pair[0]).collect()
}
