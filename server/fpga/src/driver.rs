//! The thread that owns the device. It keeps the pipeline full, gives orders and keys their turns,
//! and starts over after an error.

use std::{
    collections::VecDeque,
    io,
    sync::{Arc, Weak, mpsc},
    thread,
    time::Duration,
};

use bytes::Bytes;
use futures::channel::oneshot;
use paillierd_engine::{BackendError, Plaintexts};
use tracing::warn;

use crate::{Device, Image, Pass, Transport};

pub(crate) enum Message {
    Order(Order),
    Stop,
}

/// A batch on its way through the core.
pub(crate) struct Order {
    key: Arc<Image>,
    pass: Pass,
    ciphertexts: Vec<Bytes>,
    plaintext_len: usize,
    /// The answers so far, in a buffer with room for all.
    plaintexts: Plaintexts,
    /// How many ciphertexts are answered or in flight.
    submitted: usize,
    reply: oneshot::Sender<Reply>,
}

type Reply = Result<Plaintexts, BackendError>;

struct Driver<T: Transport> {
    device: Device<T>,
    /// The open orders with their numbers, the next in line first.
    orders: VecDeque<(u64, Order)>,
    next_number: u64,
    /// The order of each result that is owed, the oldest first.
    in_flight: VecDeque<u64>,
    loaded: Weak<Image>,
    /// How many more ciphertexts the loaded key may submit ahead of older orders.
    turn_left: usize,
    /// Errors since an order was last completed.
    strikes: usize,
}

pub(crate) fn run(device: Device<impl Transport>, inbox: mpsc::Receiver<Message>) {
    let mut driver = Driver {
        device,
        orders: VecDeque::new(),
        next_number: 0,
        in_flight: VecDeque::new(),
        loaded: Weak::new(),
        turn_left: 0,
        strikes: 0,
    };
    while driver.take_orders(&inbox) {
        if let Err(error) = driver.fill().and_then(|()| driver.collect()) {
            driver.start_over(&error);
        }
    }
}

impl<T: Transport> Driver<T> {
    /// Takes what has arrived, waiting if there is nothing else to do. False means stop.
    fn take_orders(&mut self, inbox: &mpsc::Receiver<Message>) -> bool {
        self.orders.retain(|(_, order)| !order.reply.is_canceled());
        let idle = self.orders.is_empty() && self.in_flight.is_empty();
        let awaited = idle.then(|| self.rest(inbox));
        for message in awaited.into_iter().chain(inbox.try_iter()) {
            let Message::Order(order) = message else { return false };
            self.orders.push_back((self.next_number, order));
            self.next_number += 1;
        }
        true
    }

    /// An idle core gives up its key, so that none outlasts its removal or a crash at a quiet time.
    fn rest(&mut self, inbox: &mpsc::Receiver<Message>) -> Message {
        inbox.recv_timeout(LINGER).unwrap_or_else(|_| {
            self.loaded = Weak::new();
            if let Err(error) = self.device.wipe() {
                warn!(backend = T::NAME, %error, "the core may still hold a key");
            }
            inbox.recv().unwrap_or(Message::Stop)
        })
    }

    /// Submits until the core is full and a few records wait before it.
    fn fill(&mut self) -> io::Result<()> {
        while self.in_flight.len() < self.device.build().capacity() + BACKLOG
            && let Some(position) = self.choose()?
        {
            let (number, order) = &mut self.orders[position];
            self.device.submit(&order.ciphertexts[order.submitted], order.pass);
            order.submitted += 1;
            self.in_flight.push_back(*number);
            self.turn_left -= 1;
            if self.turn_left == 0 {
                let order = self.orders.remove(position);
                self.orders.extend(order);
            }
        }
        Ok(())
    }

    /// Finds the order to submit from, and sees that its key is loaded. A change of key has to
    /// wait for the pipeline to empty, so the loaded key goes first until its turn is over.
    fn choose(&mut self) -> io::Result<Option<usize>> {
        let is_loaded = |order: &Order| Arc::as_ptr(&order.key) == self.loaded.as_ptr();
        let orders = self.orders.iter().map(|(_, order)| order).enumerate();
        let mut waiting = orders.filter(|(_, order)| order.submitted < order.ciphertexts.len());
        if self.turn_left > 0
            && let Some((position, _)) = waiting.clone().find(|(_, order)| is_loaded(order))
        {
            return Ok(Some(position));
        }

        let Some((position, order)) = waiting.next() else { return Ok(None) };
        if !is_loaded(order) {
            if !self.in_flight.is_empty() {
                return Ok(None);
            }
            self.device.load(&order.key)?;
            self.loaded = Arc::downgrade(&order.key);
        }
        self.turn_left = TURN;
        Ok(Some(position))
    }

    /// Waits for one result, and replies if it completes its order.
    fn collect(&mut self) -> io::Result<()> {
        let Some(owner) = self.in_flight.pop_front() else { return Ok(()) };
        // Nothing here may act on an answer, or a caller could time which ciphertext was refused or
        // missed. Either fails the engine's check, which then finds the cause.
        let plaintext = self.device.collect()?.plaintext;
        let Some(position) = self.orders.iter().position(|(number, _)| *number == owner) else {
            return Ok(()); // It was cancelled.
        };
        let (_, order) = &mut self.orders[position];
        order.plaintexts.extend_from_slice(&plaintext[plaintext.len() - order.plaintext_len..]);
        if order.answered() == order.ciphertexts.len()
            && let Some((_, order)) = self.orders.remove(position)
        {
            let _ = order.reply.send(Ok(order.plaintexts));
            self.strikes = 0;
        }
        Ok(())
    }

    /// Takes back all that was in flight. It goes in again after the next load, which resets the
    /// core, unless errors repeat: then every order fails, and the engine turns to the CPU.
    fn start_over(&mut self, error: &io::Error) {
        self.in_flight.clear();
        self.loaded = Weak::new();
        self.strikes += 1;
        if self.strikes < STRIKES {
            warn!(backend = T::NAME, %error, "resetting the core, and sending its work again");
            self.orders.iter_mut().for_each(|(_, order)| order.submitted = order.answered());
            thread::sleep(PAUSE);
        } else {
            self.strikes = 0;
            for (_, order) in self.orders.drain(..) {
                let _ = order.reply.send(Err(format!("resets did not help: {error}").into()));
            }
        }
    }
}

impl Order {
    /// Dropping the receiver cancels the order.
    pub(crate) fn new(
        key: Arc<Image>,
        pass: Pass,
        ciphertexts: Vec<Bytes>,
        plaintext_len: usize,
    ) -> (Self, oneshot::Receiver<Reply>) {
        let plaintexts = Plaintexts::new(Vec::with_capacity(ciphertexts.len() * plaintext_len));
        let (reply, receiver) = oneshot::channel();
        (Self { key, pass, ciphertexts, plaintext_len, plaintexts, submitted: 0, reply }, receiver)
    }

    fn answered(&self) -> usize {
        self.plaintexts.len() / self.plaintext_len
    }
}

/// Records beyond the core's capacity, which keep it fed while this thread is not running.
const BACKLOG: usize = 4;

/// A change of key costs the time of a few results, which is little beside this many.
const TURN: usize = 128;

const STRIKES: usize = 3;
/// Time for a busy device to come back.
const PAUSE: Duration = Duration::from_millis(100);
const LINGER: Duration = Duration::from_secs(1);
