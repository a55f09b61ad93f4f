//! Starts the engine on the backend that the settings name.

use std::time::Duration;

use anyhow::{Context, Result};
use paillierd_engine::{Config, Cpu, Engine, Kind};
use paillierd_fpga::{Fpga, Xdma};

use crate::settings::{Backend, Settings};

pub fn start_engine(settings: &Settings) -> Result<Engine> {
    let (cpu, accelerator) = match settings.backend {
        Backend::Auto => (Cpu::Auto, None),
        Backend::Ifma => (Cpu::Kernel(Kind::Ifma), None),
        Backend::Avx2 => (Cpu::Kernel(Kind::Avx2), None),
        Backend::Portable => (Cpu::Kernel(Kind::Portable), None),
        Backend::Gmp => (Cpu::Gmp, None),
        Backend::Fpga => (Cpu::Auto, Some(card(settings)?)),
        Backend::FpgaSim => (Cpu::Auto, Some(simulator()?)),
    };
    let default = Config::default();
    Ok(Engine::start(Config {
        cpu,
        accelerator: accelerator.map(|fpga| Box::new(fpga) as _),
        workers: settings.workers.unwrap_or(default.workers),
        segments: settings.segments.unwrap_or(default.segments),
        max_queued: settings.limits.max_queued.get(),
        max_queued_per_caller: settings.limits.max_queued_per_caller.get(),
    })?)
}

fn card(settings: &Settings) -> Result<Fpga> {
    // A result is due within milliseconds.
    let card = Xdma::open(&settings.fpga_device, Duration::from_secs(2)).and_then(Fpga::start);
    card.with_context(|| format!("cannot use the FPGA card {}", settings.fpga_device.display()))
}

#[cfg(feature = "fpga-sim")]
fn simulator() -> Result<Fpga> {
    Ok(Fpga::start(paillierd_fpga::sim::Simulator::power_up()?)?)
}

#[cfg(not(feature = "fpga-sim"))]
fn simulator() -> Result<Fpga> {
    anyhow::bail!("this build has no simulator: build paillierd with --features fpga-sim")
}
