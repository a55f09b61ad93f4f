//! The check's random weights.

use crate::health::Fault;

/// Nonzero 64-bit weights, straight from the operating system.
pub(super) fn draw_weights(count: usize) -> Result<Vec<u64>, Fault> {
    let mut bytes = vec![[0; 8]; count];
    let drawn = getrandom::fill(bytes.as_flattened_mut());
    drawn.map_err(|error| Fault::Error(format!("no randomness for its check: {error}").into()))?;
    Ok(bytes.into_iter().map(|bytes| u64::from_le_bytes(bytes).max(1)).collect())
}
