//! The engine's side of the driver: it hands batches to the driver's thread.

use std::{
    io,
    sync::{Arc, mpsc},
    thread::{self, JoinHandle},
};

use futures::{FutureExt, future::BoxFuture};
use paillierd_engine::{Backend, BackendError, Batch, Guess, Operation, Plaintexts, Prepared};
use tracing::info;

use crate::{
    Build, Device, Image, Pass, Transport,
    driver::{self, Message, Order},
};

/// A MESA core as a backend. Dropping it wipes the core.
pub struct Fpga {
    name: &'static str,
    build: Build,
    driver: mpsc::Sender<Message>,
    thread: Option<JoinHandle<()>>,
}

struct Key {
    image: Arc<Image>,
    plaintext_len: usize,
    driver: mpsc::Sender<Message>,
}

impl Fpga {
    /// Opens the core behind `transport`, and starts the thread that drives it.
    pub fn start<T: Transport>(transport: T) -> io::Result<Self> {
        let device = Device::open(transport)?;
        let build @ Build { width, stages, version } = device.build();
        let (digits, interface) = (build.digits(), version as u8);
        info!(backend = T::NAME, width, stages, digits, interface, "found a MESA core");
        let (driver, inbox) = mpsc::channel();
        let thread = thread::Builder::new().name("fpga".into());
        let thread = thread.spawn(move || driver::run(device, inbox))?;
        Ok(Self { name: T::NAME, build, driver, thread: Some(thread) })
    }
}

impl Backend for Fpga {
    fn name(&self) -> &'static str {
        self.name
    }

    fn prepare(&self, operation: Operation) -> Option<Box<dyn Prepared>> {
        let Operation::Decrypt(key) = operation else { return None };
        Some(Box::new(Key {
            image: Arc::new(Image::new(key, self.build)?),
            plaintext_len: key.public().plaintext_len(),
            driver: self.driver.clone(),
        }))
    }
}

impl Drop for Fpga {
    fn drop(&mut self) {
        // Either fails only if the thread has panicked, which wiped the core too.
        let _ = self.driver.send(Message::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Prepared for Key {
    fn decrypt(&self, batch: Batch) -> BoxFuture<'static, Result<Plaintexts, BackendError>> {
        let pass = if batch.guess() == Some(Guess::Short) { Pass::Short } else { Pass::Full };
        let ciphertexts = batch.ciphertexts().to_vec();
        let (order, reply) = Order::new(self.image.clone(), pass, ciphertexts, self.plaintext_len);
        // An order that cannot be sent is dropped, and the reply says so.
        let _ = self.driver.send(Message::Order(order));
        reply.map(|reply| reply.unwrap_or_else(|_| Err("its driver has stopped".into()))).boxed()
    }

    fn short_exponent_bits(&self) -> Option<u32> {
        self.image.short_exponent_bits()
    }
}
