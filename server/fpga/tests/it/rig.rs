//! An engine whose accelerator is a stand-in card.
//!
//! The engine would hide a lost or repeated result by recomputing on the CPU, so the rig also says
//! which backend gave an answer.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures::{executor::block_on, future::BoxFuture};
use paillierd_engine::{
    Backend, BackendError, Batch, Config, Cpu, Engine, Error, Guess, Key, Operation, Plaintexts,
    Prepared, Request,
};
use paillierd_fpga::{Fpga, Version, Xdma};
use paillierd_harness::{PATIENCE, Vector};
use paillierd_paillier::{PrivateKey, SecretKey};
use rug::{Integer, integer::Order};

use crate::card::Card;

pub struct Rig {
    pub card: Card,
    pub engine: Engine,
    batches: Log,
}

pub struct Loaded(pub Key, pub Vector);

/// Notes the guess of each batch that reaches the driver.
struct Watched<T>(T, Log);

type Log = Arc<Mutex<Vec<Option<Guess>>>>;

impl Rig {
    pub fn new() -> Self {
        Self::with(Version::ShortPasses, PATIENCE)
    }

    pub fn with(version: Version, timeout: Duration) -> Self {
        let (card, batches) = (Card::new(version), Log::default());
        let fpga = Fpga::start(Xdma::open(&card, timeout).unwrap()).unwrap();
        let accelerator = Some(Box::new(Watched(fpga, batches.clone())) as _);
        let engine = Engine::start(Config { cpu: Cpu::Gmp, accelerator, ..<_>::default() });
        Self { card, engine: engine.unwrap(), batches }
    }

    pub fn load(&self, name: &str) -> Loaded {
        let vector = Vector::named(name);
        let key = PrivateKey::new(vector.p.clone(), vector.q.clone(), None).unwrap();
        Loaded(self.load_key(key), vector)
    }

    pub fn load_key(&self, key: PrivateKey) -> Key {
        let key = block_on(self.engine.load(SecretKey::Whole(key))).unwrap();
        self.batches.lock().unwrap().clear();
        key
    }

    /// Decrypts `count` values, checks them, and says which backend gave them all.
    pub async fn decrypt(&self, Loaded(key, vector): &Loaded, count: usize) -> &'static str {
        let ciphertexts = vector.ciphertexts.iter().cycle().take(count);
        let (plaintexts, backend) = self.call(key, ciphertexts).await.unwrap();
        assert!(plaintexts.iter().eq(vector.plaintexts.iter().cycle().take(count)));
        backend
    }

    pub async fn call(
        &self,
        key: &Key,
        ciphertexts: impl IntoIterator<Item = &Integer>,
    ) -> Result<(Vec<Integer>, &'static str), Error> {
        let ciphertexts = ciphertexts.into_iter().map(|c| c.to_digits(Order::Msf).into()).collect();
        let (key, caller) = (key.clone(), "test".into());
        let request = Request { key, quorum: None, caller, ciphertexts, plaintext_bits: 0 };
        let answer = self.engine.decrypt(request).await?;
        assert_eq!(answer.backends.len(), 1);
        let plaintexts = answer.plaintexts.iter().map(|m| Integer::from_digits(m, Order::Msf));
        Ok((plaintexts.collect(), answer.backends[0].0))
    }

    /// The guess of each batch that has reached the driver since a key was loaded.
    pub fn batches(&self) -> Vec<Option<Guess>> {
        self.batches.lock().unwrap().clone()
    }
}

impl Backend for Watched<Fpga> {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn prepare(&self, operation: Operation) -> Option<Box<dyn Prepared>> {
        Some(Box::new(Watched(self.0.prepare(operation)?, self.1.clone())))
    }
}

impl Prepared for Watched<Box<dyn Prepared>> {
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>> {
        self.1.lock().unwrap().push(batch.guess());
        self.0.decrypt(batch)
    }

    fn short_exponent_bits(&self) -> Option<u32> {
        self.0.short_exponent_bits()
    }
}
