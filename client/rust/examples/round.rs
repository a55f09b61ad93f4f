//! One round of federated averaging: three nodes encrypt, an aggregator adds, the service decrypts.
//!
//! Usage: `round ENDPOINT KEY [PARAMETERS]`

use std::env;
use std::error::Error;
use std::time::Instant;

use paillierd_client::{Client, EncryptedVector, Layout, Options, PublicKey, Values};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[tokio::main]
async fn main() -> Result<()> {
    let args: Vec<String> = env::args().skip(1).collect();
    let (endpoint, name, parameters) = match &args[..] {
        [endpoint, name] => (endpoint, name, 100_000),
        [endpoint, name, parameters] => (endpoint, name, parameters.parse()?),
        _ => return Err("usage: round ENDPOINT KEY [PARAMETERS]".into()),
    };
    let key = Client::connect(endpoint, Options::default()).await?.key(name).await?;
    let layout = Layout::floats(1.0, PRECISION, NODES as u64)?;
    let update = |_| (0..parameters).map(|_| 2.0 * fastrand::f64() - 1.0).collect();
    let updates: [Vec<f64>; NODES] = std::array::from_fn(update);
    println!("{NODES} nodes, {parameters} parameters each, {}-bit key", key.public().bits());

    let start = Instant::now();
    let mut messages = Vec::new();
    for update in &updates {
        let values = Values::Floats(update.clone());
        let vector = EncryptedVector::encrypt(key.public(), layout, &[parameters], &values)?;
        messages.push(vector.to_bytes());
    }
    report("encrypt", NODES * parameters, start);

    let start = Instant::now();
    let sum = aggregate(key.public(), &messages)?;
    report("add", NODES * parameters, start);

    let start = Instant::now();
    let Values::Floats(sum) = key.decrypt_vector(&sum).await? else {
        unreachable!("the layout is for floats")
    };
    report("decrypt", parameters, start);

    let plain = |i: usize| updates.iter().map(|update| update[i]).sum::<f64>();
    let error = (0..parameters).map(|i| (sum[i] - plain(i)).abs()).fold(0.0, f64::max);
    let allowed = NODES as f64 * PRECISION / 2.0;
    if error > allowed {
        return Err(format!("the decrypted sum is off by {error:.1e}").into());
    }
    println!("The sum matches the plain sum to {error:.1e}; rounding allows {allowed:.1e}.");
    Ok(())
}

/// The aggregator has only the public key, and no connection.
fn aggregate(key: &PublicKey, messages: &[Vec<u8>]) -> Result<EncryptedVector> {
    let mut sum = EncryptedVector::from_bytes(key, &messages[0])?;
    for message in &messages[1..] {
        sum = sum.add(&EncryptedVector::from_bytes(key, message)?)?;
    }
    Ok(sum)
}

fn report(step: &str, parameters: usize, start: Instant) {
    let seconds = start.elapsed().as_secs_f64();
    println!("{step:9} {seconds:7.3} s {:12.0} parameters a second", parameters as f64 / seconds);
}

const NODES: usize = 3;
const PRECISION: f64 = 1e-6;
