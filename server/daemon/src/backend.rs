//! Starts the engine on the backend that the settings name.

use anyhow::Result;
use clap::ValueEnum;
use paillierd_engine::{Config, Cpu, Engine};

use crate::settings::Settings;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Backend {
    /// The fastest kernel that this CPU can run
    Auto,
    /// The kernel on AVX-512 IFMA
    Ifma,
    /// The kernel on AVX2
    Avx2,
    /// The kernel on any CPU
    Portable,
    /// The GMP library
    Gmp,
}

pub fn start_engine(settings: &Settings) -> Result<Engine> {
    let (cpu, accelerator) = match settings.backend {
        Backend::Auto => (Cpu::Auto, None),
        Backend::Ifma => (Cpu::Ifma, None),
        Backend::Avx2 => (Cpu::Avx2, None),
        Backend::Portable => (Cpu::Portable, None),
        Backend::Gmp => (Cpu::Gmp, None),
    };
    let default = Config::default();
    Ok(Engine::start(Config {
        cpu,
        accelerator,
        workers: settings.workers.unwrap_or(default.workers),
        segments: settings.segments.unwrap_or(default.segments),
        max_queued: settings.limits.max_queued.get(),
        max_queued_per_caller: settings.limits.max_queued_per_caller.get(),
    })?)
}
