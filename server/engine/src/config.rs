//! How an engine is set up, and which backends follow from that.

use std::{num::NonZeroUsize, sync::Arc, thread};

use paillierd_kernel::Kind;

use crate::{
    Backend, StartError,
    cpu::{Gmp, Lanes},
    health::Health,
};

/// The settings of an [`Engine`](crate::Engine).
pub struct Config {
    /// What decrypts on the CPU.
    pub cpu: Cpu,
    /// A device that takes every unhinted request whose key fits it.
    pub accelerator: Option<Box<dyn Backend>>,
    /// Threads for arithmetic.
    pub workers: NonZeroUsize,
    /// How many jobs an exponentiation is cut into.
    pub segments: NonZeroUsize,
    /// Ciphertexts admitted and not yet answered. An empty queue takes a request of any size.
    pub max_queued: usize,
    /// One caller's part of those.
    pub max_queued_per_caller: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            cpu: Cpu::Auto,
            accelerator: None,
            workers: thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            segments: const { NonZeroUsize::new(4).unwrap() },
            max_queued: usize::MAX,
            max_queued_per_caller: usize::MAX,
        }
    }
}

/// A CPU backend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cpu {
    /// The fastest kernel that this CPU can run.
    Auto,
    /// The kernel on these lanes.
    Kernel(Kind),
    /// GMP's `mpz_powm_sec`. The steps around it are not constant-time.
    Gmp,
}

/// A backend in the engine's service.
pub(crate) struct Provider {
    pub(crate) backend: Box<dyn Backend>,
    pub(crate) health: Arc<Health>,
    /// The lanes that check its results.
    pub(crate) checker: Kind,
    pub(crate) is_accelerator: bool,
}

impl Config {
    /// The backends in the order in which they are tried. Those after the chosen one recompute what
    /// failed its check, so they stay off the vector units that may be at fault.
    pub(crate) fn into_providers(self) -> Result<Vec<Provider>, StartError> {
        let kind = match self.cpu {
            Cpu::Auto | Cpu::Gmp => Kind::fastest(),
            Cpu::Kernel(kind) => kind,
        };
        if !kind.is_supported() {
            return Err(StartError::Unsupported(kind.name()));
        }
        let provider = |backend: Box<dyn Backend>, checker, is_accelerator| Provider {
            health: Arc::new(Health::new(backend.name())),
            backend,
            checker,
            is_accelerator,
        };
        let lanes = |kind| provider(Box::new(Lanes(kind)), kind, false);
        let gmp = |checker| provider(Box::new(Gmp), checker, false);

        let cpu = match (self.cpu, kind) {
            (Cpu::Gmp, _) => vec![gmp(kind), lanes(Kind::Portable)],
            (_, Kind::Portable) => vec![lanes(kind), gmp(kind)],
            _ => vec![lanes(kind), lanes(Kind::Portable), gmp(Kind::Portable)],
        };
        let accelerator = self.accelerator.map(|backend| provider(backend, kind, true));
        Ok(accelerator.into_iter().chain(cpu).collect())
    }
}
