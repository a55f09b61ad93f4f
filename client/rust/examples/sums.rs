//! One round under a sum-only key, and two attempts to decrypt a single update.
//!
//! Usage: `sums ENDPOINTS KEY CONTRIBUTORS...`, with semicolons between a split key's holders, and
//! a private key file for each contributor.

use std::env;
use std::error::Error;

use paillierd_client::{Client, Contributor, Key, Layout, Options, SplitKey, Update, Values};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[tokio::main]
async fn main() -> Result<()> {
    let args: Vec<String> = env::args().skip(1).collect();
    let [endpoints, name, files @ ..] = &args[..] else {
        return Err("usage: sums ENDPOINTS KEY CONTRIBUTORS...".into());
    };
    let key = connect(endpoints, name).await?;
    let layout = Layout::floats(1.0, 1e-6, files.len() as u64)?;

    let round = key.open_round().await?;
    println!("The aggregator opens round {round}.");
    let (mut sent, mut expected) = (Vec::new(), 0.0);
    for (file, node) in files.iter().zip(1..) {
        let value = 1.0 / f64::from(1 << node);
        let update = Update::array(layout, &[PARAMETERS], Values::Floats(vec![value; PARAMETERS]));
        sent.push(Contributor::load(file)?.contribute(key.public(), &round, update)?);
        expected += value;
        println!("Node {node} contributes {PARAMETERS} parameters, each {value}.");
    }
    let total = key.sum(&round, sent.clone(), b"").await?;
    let sum = key.decrypt_sum(&total, |_, _| {}).await?.remove(0).values;
    if sum != Values::Floats(vec![expected; PARAMETERS]) {
        return Err("the decrypted sum is wrong".into());
    }
    println!("The sum of all {} is approved, and decrypts to {expected}.", sent.len());

    let one_update = key.public().encrypt(&[42.into()])?;
    refused("A node asks to decrypt one update", key.decrypt(&one_update).await)?;
    let all_but_one = key.sum(&round, sent.split_off(1), b"").await;
    refused("The aggregator asks for the sum without node 1, to subtract it", all_but_one)
}

async fn connect(endpoints: &str, name: &str) -> Result<Key> {
    let mut clients = Vec::new();
    for holder in endpoints.split(';') {
        clients.push(Client::connect(holder, Options::default()).await?);
    }
    Ok(match &clients[..] {
        [whole] => whole.key(name).await?,
        holders => SplitKey::connect(holders, name).await?.into(),
    })
}

fn refused<T>(attempt: &str, outcome: paillierd_client::Result<T>) -> Result<()> {
    use paillierd_client::Error::{PermissionDenied, Round};
    match outcome {
        Err(why @ (PermissionDenied(_) | Round(_))) => println!("{attempt}:\n    {why}"),
        Err(other) => return Err(other.into()),
        Ok(_) => return Err(format!("{attempt}, and succeeds").into()),
    }
    Ok(())
}

const PARAMETERS: usize = 10_000;
