//! What follows a failed check: the next guess, the next backend, or the caller's error.

use std::{sync::Arc, time::Instant};

use bytes::Bytes;
use rug::{Integer, integer::Order};

use crate::{Guess, guess::Plan, health::Fault, routes::Routes, stage::Stage, workers::Job};

/// Plaintexts that have passed their check.
pub(crate) struct Checked {
    pub(crate) plaintexts: Vec<Bytes>,
    pub(crate) backend: &'static str,
}

pub(crate) enum Failure {
    /// The positions of the ciphertexts that share a factor with n: at least one, in order.
    NonUnits(Vec<usize>),
    /// No backend is left to try.
    Fault,
}

/// Tries the plan's guesses, and then each backend in turn until one's results pass. Needs at
/// least one ciphertext, and each in range.
pub(crate) async fn decrypt(
    job: &Job,
    routes: &Routes,
    plan: &Plan,
    chunk: Arc<[Bytes]>,
) -> Result<Checked, Failure> {
    // This task now goes before its own rows, so that cancelling it cancels them at once.
    job.then(Stage::Check).await;
    let (mut guesses, mut screened, mut hint_tried) = (plan.guesses.iter(), false, false);
    for route in routes.in_service(plan.hinted) {
        loop {
            let (guess, begun) = (guesses.next().copied(), Instant::now());
            hint_tried |= matches!(guess, Some(Guess::Bounded(_)));
            let fault = match route.attempt(job, &chunk, guess).await {
                Ok(plaintexts) => {
                    guess.inspect(|guess| guess.count("hit"));
                    if !hint_tried {
                        plan.ignore_hint();
                    }
                    return Ok(Checked { plaintexts, backend: route.health.backend() });
                }
                Err(fault) => fault,
            };
            // A non-unit fails every check, and is no fault of the machine's.
            if !screened {
                let positions = non_units(job, routes, &chunk).await;
                if !positions.is_empty() {
                    return Err(Failure::NonUnits(positions));
                }
                screened = true;
            }
            let (Some(guess), Fault::Check) = (guess, &fault) else {
                route.health.report(&fault, begun);
                // The next backend is there to be sure, not quick.
                guesses = [].iter();
                break;
            };
            guess.count("miss");
        }
    }
    Err(Failure::Fault)
}

/// Takes gcd(c, n), which involves no secret. Needs each ciphertext in range.
pub(crate) async fn non_units(job: &Job, routes: &Routes, ciphertexts: &[Bytes]) -> Vec<usize> {
    let (public, mut positions) = (&routes.public, Vec::new());
    for (start, group) in (0..).step_by(GCDS_A_JOB).zip(ciphertexts.chunks(GCDS_A_JOB)) {
        job.then(Stage::Check).await;
        let numbers = group.iter().map(|ciphertext| Integer::from_digits(ciphertext, Order::Msf));
        // A product costs far less than a gcd, and is a unit only if all its factors are.
        let product = numbers.clone().fold(Integer::from(1), |all, c| all * c % public.n());
        if !public.is_ciphertext(&product) {
            let non_units = (start..).zip(numbers).filter(|(_, c)| !public.is_ciphertext(c));
            positions.extend(non_units.map(|(position, _)| position));
        }
    }
    positions
}

const GCDS_A_JOB: usize = 32;
