//! The driver of MESA, the decryption pipeline in `rtl/`. `docs/fpga.md` describes both.
//!
//! [`Fpga`] is the engine's backend. It shares one [`Device`] among keys and batches. The device
//! speaks the core's registers and records over a [`Transport`]: [`Xdma`] for a card, or, with the
//! feature `sim`, the RTL itself in a simulator.

mod backend;
mod device;
mod driver;
mod image;
#[cfg(feature = "sim")]
pub mod sim;
mod transport;
mod xdma;

pub use backend::Fpga;
pub use device::{Answer, Build, Device, Pass, Version};
pub use image::Image;
pub use transport::{Register, Transport};
pub use xdma::{Node, Nodes, Xdma};
