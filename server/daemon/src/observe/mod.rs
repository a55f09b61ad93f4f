//! What the operator sees.

pub mod admin;
pub mod audit;
pub mod log;
pub mod record;
pub mod telemetry;
