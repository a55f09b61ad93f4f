//! `paillierctl bench`

use std::num::{NonZeroU16, NonZeroU64};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::value_parser;
use paillierd_client::{Bytes, Integer, Key, PublicKey};
use rug::integer::Order;
use rug::ops::RemRounding;
use rug::rand::RandState;
use serde_json::json;
use tokio::task::JoinSet;

use crate::output::print_line;
use crate::service::{Service, seconds};

#[derive(clap::Args)]
pub struct Args {
    /// Ciphertexts in each call
    #[arg(long, value_name = "N", default_value = "512")]
    #[arg(value_parser = value_parser!(u32).range(1..=1 << 20))]
    batch: u32,
    /// Calls in flight
    #[arg(long, value_name = "N", default_value = "4")]
    concurrency: NonZeroU16,
    /// Make this many calls in all
    #[arg(long, value_name = "N", conflicts_with = "seconds")]
    requests: Option<NonZeroU64>,
    /// Start calls for this long
    #[arg(long, value_name = "S", default_value = "5", value_parser = seconds)]
    seconds: Duration,
    /// Use signed plaintexts of B bits; 0 for plaintexts as wide as n
    #[arg(long, value_name = "B", default_value = "0")]
    value_bits: u32,
    /// Hint that every plaintext fits B bits; 0 for no hint
    #[arg(long, value_name = "B", default_value = "0")]
    plaintext_bits: u32,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(service: &Service, args: Args) -> Result<()> {
    let key = service.key().await?;
    let samples = samples(key.public(), args.value_bits)?;
    let load =
        Arc::new(Load { key, samples, args, calls: AtomicU64::new(0), start: Instant::now() });
    let mut callers: JoinSet<_> =
        (0..load.args.concurrency.get()).map(|_| load.clone().call_repeatedly()).collect();
    let mut latencies = Vec::new();
    while let Some(caller) = callers.join_next().await {
        latencies.extend(caller??);
    }
    load.report(load.start.elapsed().as_secs_f64(), latencies)
}

struct Load {
    key: Key,
    samples: Vec<Sample>,
    args: Args,
    calls: AtomicU64,
    start: Instant,
}

/// As the wire has them, so that the run itself does no arithmetic.
struct Sample {
    ciphertext: Bytes,
    plaintext: Vec<u8>,
}

impl Load {
    /// Gives the latency of each call.
    async fn call_repeatedly(self: Arc<Self>) -> Result<Vec<Duration>> {
        let (batch, mut latencies) = (self.args.batch as usize, Vec::new());
        while let Some(call) = self.next_call() {
            // An odd stride, so that calls differ and an answer to the wrong one is noticed.
            let first = (call as usize).wrapping_mul(batch | 1) % self.samples.len();
            let samples = self.samples.iter().cycle().skip(first).take(batch);
            let ciphertexts: Vec<_> = samples.clone().map(|s| s.ciphertext.clone()).collect();
            let sent = Instant::now();
            let plaintexts = self.key.decrypt_batch(&ciphertexts, self.args.plaintext_bits).await?;
            latencies.push(sent.elapsed());
            let is_right = samples.map(|sample| &sample.plaintext).eq(&plaintexts);
            ensure!(is_right, "the service gave a wrong answer to call {}", call + 1);
        }
        Ok(latencies)
    }

    fn next_call(&self) -> Option<u64> {
        let call = self.calls.fetch_add(1, Relaxed);
        let is_due = match self.args.requests {
            Some(requests) => call < requests.get(),
            None => call == 0 || self.start.elapsed() < self.args.seconds,
        };
        is_due.then_some(call)
    }

    fn report(&self, seconds: f64, mut latencies: Vec<Duration>) -> Result<()> {
        latencies.sort_unstable();
        let (requests, key_bits) = (latencies.len(), self.key.public().bits());
        let values = requests as u64 * u64::from(self.args.batch);
        let speed = values as f64 / seconds;
        let [p50, p90, p99, max] = [50, 90, 99, 100]
            .map(|percent| latencies[(requests * percent).div_ceil(100) - 1].as_secs_f64());
        if self.args.json {
            return print_line(json!({
                "key_bits": key_bits,
                "requests": requests,
                "values": values,
                "seconds": seconds,
                "values_per_second": speed,
                "latency_seconds": {"p50": p50, "p90": p90, "p99": p99, "max": max},
            }));
        }
        let [p50, p90, p99, max] = [p50, p90, p99, max].map(|seconds| seconds * 1e3);
        print_line(format_args!(
            "checked     {values} values in {requests} calls and {seconds:.2} s, {key_bits}-bit key\n\
             throughput  {speed:.0} values a second\n\
             latency     p50 {p50:.2} ms, p90 {p90:.2} ms, p99 {p99:.2} ms, max {max:.2} ms"
        ))
    }
}

/// Every sum of one of `SIDE` encrypted values and one of `SIDE` others: many distinct ciphertexts
/// for few encryptions.
fn samples(key: &PublicKey, value_bits: u32) -> Result<Vec<Sample>> {
    ensure!(value_bits != 1, "--value-bits counts the sign, so it must be at least 2");
    let mut random = RandState::new();
    let addend = |_| {
        if value_bits == 0 || value_bits >= key.bits() {
            return key.n().clone().random_below(&mut random);
        }
        Integer::from(Integer::random_bits(value_bits - 1, &mut random))
            .keep_signed_bits(value_bits - 1)
    };
    let addends: Vec<_> = (0..2 * SIDE).map(addend).collect();
    let encrypted = key.encrypt(&addends)?;
    let sum = |(i, j): (usize, usize)| {
        let ciphertext = Integer::from(&encrypted[i] * &encrypted[j]) % key.n_squared();
        let mut plaintext = vec![0; key.n().significant_digits::<u8>()];
        let residue = Integer::from(&addends[i] + &addends[j]).rem_euc(key.n());
        residue.write_digits(&mut plaintext, Order::Msf);
        Sample { ciphertext: ciphertext.to_digits(Order::Msf).into(), plaintext }
    };
    Ok((0..SIDE * SIDE).map(|k| (k / SIDE, SIDE + k % SIDE)).map(sum).collect())
}

const SIDE: usize = 32;
