//! Seeded keys and ciphertexts, and an engine with one key loaded.

use std::num::NonZeroUsize;

use bytes::Bytes;
use futures::executor::block_on;
use paillierd_engine::{Config, Cpu, Decrypted, Engine, Error, Key, Kind, Request};
use paillierd_paillier::{KeyShare, PrivateKey};
use rug::{
    Integer,
    integer::{IsPrime, Order},
    ops::RemRounding,
    rand::RandState,
};

pub const PORTABLE: Cpu = Cpu::Kernel(Kind::Portable);

/// The kernels that this CPU can run or emulate, with their names.
pub fn kernels() -> Vec<(Cpu, &'static str)> {
    Kind::testable().map(|kind| (Cpu::Kernel(kind), kind.name())).collect()
}

pub fn config(cpu: Cpu, workers: usize) -> Config {
    Config { cpu, workers: NonZeroUsize::new(workers).unwrap(), ..Config::default() }
}

/// A key, and the means to encrypt under it quickly.
pub struct Subject {
    pub key: PrivateKey,
    pub p: Integer,
    pub q: Integer,
    pub n: Integer,
    mask: Integer,
    random: RandState<'static>,
}

impl Subject {
    pub fn new(p_bits: u32, q_bits: u32) -> Self {
        let mut random = RandState::new();
        let [p, q] = [p_bits, q_bits].map(|bits| {
            let top = Integer::from(3) << (bits - 2);
            (top + Integer::from(Integer::random_bits(bits - 2, &mut random))).next_prime()
        });
        Self::from_primes(p, q)
    }

    pub fn from_primes(p: Integer, q: Integer) -> Self {
        let key = PrivateKey::new(p.clone(), q.clone(), None).unwrap();
        let n = key.public().n().clone();
        let mask = Integer::from(3).pow_mod(&n, key.public().n_squared()).unwrap();
        Self { key, p, q, n, mask, random: RandState::new() }
    }

    /// A fast key, with primes as short as the tests' others. It encrypts with powers of h_s.
    pub fn fast(p_bits: u32, q_bits: u32, random_g: bool) -> Self {
        let mut random = RandState::new();
        let mut top = |bits: u32| {
            (Integer::from(3) << (bits - 2))
                + Integer::from(Integer::random_bits(bits - 3, &mut random))
        };
        let [(p, order_p), (q, order_q)] = [p_bits, q_bits].map(|bits| {
            let (order, mut cofactor) = (top(256).next_prime(), top(bits - 257));
            loop {
                cofactor.next_prime_mut();
                let prime: Integer = order.clone() * &cofactor * 2 + 1;
                if prime.is_probably_prime(1) != IsPrime::No {
                    return (prime, order);
                }
            }
        });
        let cofactor = (p.clone() - 1) * (q.clone() - 1) / &order_p / &order_q / 2;
        let mut subject = Self::from_primes(p, q);
        if random_g {
            subject = subject.with_random_g();
        }
        subject.mask.pow_mod_mut(&cofactor, subject.key.public().n_squared()).unwrap();
        let key = subject.key.with_h_s(subject.mask.clone()).unwrap();
        Self { key: key.with_orders([order_p, order_q]).unwrap(), ..subject }
    }

    /// The same plaintext, with its mask moved out of h_s's subgroup under the primes chosen.
    pub fn estrange(&mut self, ciphertext: &Bytes, under: [bool; 2]) -> Bytes {
        let roots = under.map(|moved| if moved { self.below(&self.n.clone()) } else { 1.into() });
        let root: Integer = roots.iter().zip(self.key.branches()).map(|(r, b)| r * &b.lift).sum();
        let square = self.key.public().n_squared();
        let mask = root.pow_mod(&self.n, square).unwrap();
        bytes(&(mask * Integer::from_digits(ciphertext, Order::Msf) % square))
    }

    /// Holder 1's part of the key, split as in `2-of-3`.
    pub fn share(&self, split: &str) -> KeyShare {
        let key = self.key.clone().with_h_s(self.mask.clone()).unwrap();
        key.split(split.parse().unwrap()).unwrap().remove(0)
    }

    pub fn with_random_g(mut self) -> Self {
        let g = self.below(&self.n.clone().square());
        self.key = PrivateKey::new(self.p.clone(), self.q.clone(), Some(g)).unwrap();
        self
    }

    pub fn below(&mut self, bound: &Integer) -> Integer {
        bound.clone().random_below(&mut self.random)
    }

    pub fn index(&mut self, len: usize) -> usize {
        self.random.below(len as u32) as usize
    }

    pub fn full_width(&mut self, count: usize) -> Vec<Integer> {
        (0..count).map(|_| self.below(&self.n.clone())).collect()
    }

    pub fn signed(&mut self, count: usize, bits: u32) -> Vec<Integer> {
        let half = Integer::from(1) << (bits - 1);
        (0..count).map(|_| self.below(&Integer::from(&half * 2)) - &half).collect()
    }

    /// Each mask is the square of the last, which is quick and not secure.
    pub fn encrypt(&mut self, plaintexts: &[Integer]) -> Vec<Bytes> {
        let (g, modulus) = (self.key.public().g(), self.key.public().n_squared());
        let encrypt = |m: &Integer| {
            self.mask = self.mask.clone().square() % modulus;
            let message = match Integer::from(g - 1) == self.n {
                true => m.clone().rem_euc(&self.n) * &self.n + 1,
                false => g.clone().pow_mod(m, modulus).unwrap(),
            };
            bytes(&(message * &self.mask % modulus))
        };
        plaintexts.iter().map(encrypt).collect()
    }

    /// The reply that these plaintexts call for.
    pub fn residues(&self, plaintexts: &[Integer]) -> Vec<Bytes> {
        let residue = |m: &Integer| {
            let mut bytes = vec![0; self.key.public().plaintext_len()];
            m.clone().rem_euc(&self.n).write_digits(&mut bytes, Order::Msf);
            bytes.into()
        };
        plaintexts.iter().map(residue).collect()
    }
}

pub fn bytes(number: &Integer) -> Bytes {
    number.to_digits(Order::Msf).into()
}

pub struct Loaded {
    pub engine: Engine,
    pub key: Key,
}

impl Loaded {
    pub fn new(config: Config, subject: &Subject) -> Self {
        let engine = Engine::start(config).unwrap();
        Self { key: block_on(engine.load(subject.key.clone())).unwrap(), engine }
    }

    pub fn call(
        &self,
        caller: &str,
        ciphertexts: &[Bytes],
        plaintext_bits: u32,
    ) -> impl Future<Output = Result<Decrypted, Error>> + use<'_> {
        let (key, ciphertexts) = (self.key.clone(), ciphertexts.to_vec());
        self.engine.decrypt(Request {
            key,
            quorum: None,
            caller: caller.into(),
            ciphertexts,
            plaintext_bits,
        })
    }

    pub fn decrypt(&self, ciphertexts: &[Bytes], hint: u32) -> Result<Vec<Bytes>, Error> {
        block_on(self.call("node", ciphertexts, hint)).map(|answer| answer.plaintexts)
    }

    /// Requires the right answer, and gives the backends that gave it.
    #[track_caller]
    pub fn round_trip(
        &self,
        subject: &mut Subject,
        plaintexts: &[Integer],
        hint: u32,
    ) -> Vec<&'static str> {
        let answer = block_on(self.call("node", &subject.encrypt(plaintexts), hint)).unwrap();
        let counted: usize = answer.backends.iter().map(|(_, count)| count).sum();
        assert_eq!(counted, plaintexts.len());
        assert!(answer.plaintexts == subject.residues(plaintexts), "hint {hint}: {plaintexts:?}");
        answer.backends.into_iter().map(|(name, _)| name).collect()
    }
}
