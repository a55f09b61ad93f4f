//! Lets a key's small, unhinted requests share lanes and a check.
//!
//! A car leaves as soon as a worker has nothing else to do for the carpool, with whoever is waiting
//! then. So requests share whenever the workers are busy, and an idle worker never waits for more.

use std::sync::Arc;

use bytes::Bytes;
use futures::channel::oneshot;
use parking_lot::Mutex;

use crate::{
    Error, Key,
    chunk::{Checked, Chunk, Failure, Hint},
    pool::{Job, Stage},
    turns::Turns,
};

/// A request of more rows than this goes by itself.
pub(crate) const MOST_ROWS_A_RIDER: usize = 4;

/// A fuller car would save little more of the check, and keep its riders longer.
const ROWS_A_CAR: usize = 8;

pub(crate) struct Carpool(Mutex<Waiting>);

struct Waiting {
    /// A car is on order exactly while there are any.
    riders: Turns<u64, Rider>,
    arrivals: u64,
}

struct Rider {
    ciphertexts: Vec<Bytes>,
    answer: oneshot::Sender<Result<Checked, Error>>,
}

impl Carpool {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(Waiting { riders: Turns::new(), arrivals: 0 }))
    }
}

/// Decrypts in a car that runs in `cars`' turns. Gives `None` if the car broke down in a panic.
pub(crate) async fn ride(
    cars: &Job,
    key: &Key,
    caller: &Arc<str>,
    ciphertexts: Vec<Bytes>,
) -> Option<Result<Checked, Error>> {
    let (answer, answered) = oneshot::channel();
    {
        let mut waiting = key.carpool().0.lock();
        if waiting.riders.is_empty() {
            order_car(cars, key);
        }
        waiting.arrivals += 1;
        let arrival = waiting.arrivals;
        waiting.riders.push(caller, arrival, Rider { ciphertexts, answer });
    }
    answered.await.ok()
}

fn order_car(cars: &Job, key: &Key) {
    let key = key.clone();
    cars.spawn(Stage::Waiting, |job| async move { drive(&job, &key, board(&job, &key)).await })
        .detach();
}

fn board(cars: &Job, key: &Key) -> Vec<Rider> {
    let mut waiting = key.carpool().0.lock();
    let (mut riders, mut count) = (Vec::new(), 0);
    while count < ROWS_A_CAR * key.columns()
        && let Some((_, rider)) = waiting.riders.pop()
    {
        if !rider.answer.is_canceled() {
            count += rider.ciphertexts.len();
            riders.push(rider);
        }
    }
    if !waiting.riders.is_empty() {
        order_car(cars, key);
    }
    riders
}

async fn drive(job: &Job, key: &Key, mut riders: Vec<Rider>) {
    while !riders.is_empty() {
        let ciphertexts = riders.iter().flat_map(|rider| rider.ciphertexts.clone()).collect();
        let outcome =
            Chunk { key: key.clone(), ciphertexts, hint: Hint::None }.decrypt(job.clone());
        let outcome = outcome.await;

        let (mut start, mut again) = (0, Vec::new());
        for rider in riders {
            let seats = start..start + rider.ciphertexts.len();
            start = seats.end;
            let answer = match &outcome {
                Ok(Checked { plaintexts, backend }) => {
                    Ok(Checked { plaintexts: plaintexts[seats].to_vec(), backend })
                }
                Err(Failure::Fault) => Err(Error::Fault),
                Err(Failure::NonUnits(positions)) => {
                    let Some(first) = positions.iter().find(|&at| seats.contains(at)) else {
                        again.push(rider);
                        continue;
                    };
                    Err(Error::InvalidCiphertext { index: first - seats.start })
                }
            };
            // It fails only if the request has been cancelled.
            let _ = rider.answer.send(answer);
        }
        riders = again;
    }
}
