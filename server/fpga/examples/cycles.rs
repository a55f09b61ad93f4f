//! Counts the simulated build's cycles, stage by stage, and prints them as JSON for
//! `benches/fpga.py`. It checks every plaintext.

use std::{error::Error, sync::mpsc};

use paillierd_fpga::{
    Build, Device, Image, Pass, Version,
    sim::{Outputs, Simulator, Stalls},
};
use paillierd_harness::Vector;
use paillierd_paillier::{PrivateKey, random_below};
use rug::{Integer, integer::Order};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    let mut device = Device::open(Simulator::power_up()?)?;
    let build @ Build { width, stages, version } = device.build();
    // Enough that some results leave while the first stage is still being fed.
    let count = 2 * build.capacity();

    let Vector { p, q, ciphertexts, plaintexts, .. } = Vector::named(&format!("phe-{width}"));
    let values = ciphertexts.into_iter().zip(plaintexts).take(count).collect();
    let full = measure(&mut device, &PrivateKey::new(p, q, None)?, Pass::Full, values)?;
    let mut figures = vec![format!(r#""width": {width}, "stages": {stages}"#)];
    figures.extend(full.map(|(name, cycles)| format!(r#""{name}": {cycles}"#)));

    // No fast key is shorter.
    if version == Version::ShortPasses && width >= 2048 {
        let key = PrivateKey::generate_fast(width as u32)?;
        let values = (0..count).map(|_| encrypt_at_random(&key)).collect();
        let short = measure(&mut device, &key, Pass::Short, values)?;
        figures.extend(short.map(|(name, cycles)| format!(r#""fast_{name}": {cycles}"#)));
    }
    println!("{{{}}}", figures.join(", "));
    Ok(())
}

/// Streams ciphertexts through the core, and compares the results with their plaintexts.
fn measure(
    device: &mut Device<Simulator>,
    key: &PrivateKey,
    pass: Pass,
    values: Vec<(Integer, Integer)>,
) -> Result<[(&'static str, usize); 6]> {
    device.load(&Image::new(key, device.build()).ok_or("the key is too long")?)?;
    let (sender, cycles) = mpsc::channel();
    device.transport().watch(move |outputs, _| {
        let _ = sender.send(*outputs);
        Stalls::default()
    });
    values.iter().for_each(|(c, _)| device.submit(&c.to_digits(Order::Msf), pass));
    for (_, expected) in &values {
        assert_eq!(Integer::from_digits(&device.collect()?.plaintext, Order::Msf), *expected);
    }
    let trace: Vec<Outputs> = cycles.try_iter().collect();

    let longest_spell = |unit: u8| {
        let spells = trace.split(|outputs| outputs.activity & unit == 0);
        spells.map(<[_]>::len).max().unwrap_or(0)
    };
    let is_end = |&cycle: &usize| trace[cycle].result_tvalid && trace[cycle].result_tlast;
    let ends: Vec<_> = (0..trace.len()).filter(is_end).collect();
    let gaps = values.len() - 1;
    Ok([
        ("pre", longest_spell(1)),
        ("me", longest_spell(2)),
        ("divide", longest_spell(4)),
        ("post", longest_spell(8)),
        ("latency", ends[0] + 1),
        ("interval", (ends[gaps] - ends[0]).div_ceil(gaps)),
    ])
}

/// A ciphertext whose mask is a power of the fast key's h_s, and its plaintext.
fn encrypt_at_random(key: &PrivateKey) -> (Integer, Integer) {
    let (n, square) = (key.public().n(), key.public().n_squared());
    let h_s = key.public().h_s().expect("a fast key has h_s");
    let (mask, m) = (h_s.clone().secure_pow_mod(&random_below(n), square), random_below(n));
    ((m.clone() * n + 1) * mask % square, m)
}
