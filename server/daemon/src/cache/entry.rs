//! A result that has passed the engine's check, and the checksum that guards it from then on.
//!
//! Dropping one wipes it, as the allocator wipes everything.

use super::id::{Id, digest};
use super::reply::Reply;

pub struct Entry {
    reply: Reply,
    checksum: [u8; 32],
}

impl Entry {
    pub fn seal(id: Id, reply: Reply) -> Self {
        Self { checksum: checksum(id, &reply), reply }
    }

    /// It is the copy that is checked, and against the `id` that the caller worked out. So a
    /// result that was found in the wrong place fails too.
    pub fn copy_if_intact(&self, id: Id) -> Option<Reply> {
        Some(self.reply.clone()).filter(|copy| checksum(id, copy) == self.checksum)
    }

    pub fn size(&self) -> usize {
        self.reply.frame.len() + BOOKKEEPING
    }
}

fn checksum(id: Id, reply: &Reply) -> [u8; 32] {
    digest([&id.key.0[..], &id.batch, &reply.frame])
}

/// A result's place in the store's map, with its slack, and its small allocations.
pub const BOOKKEEPING: usize = 640;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::id::KeyId;

    #[test]
    fn no_flipped_bit_and_no_other_batchs_result_is_released() {
        let id = |key, batch| Id { key: KeyId([key; 32]), batch: [batch; 32] };
        let mut result = Entry::seal(id(1, 1), Reply { frame: vec![7; 40], backends: Vec::new() });
        for bit in 0..8 * 40 {
            for is_intact in [false, true] {
                result.reply.frame[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(result.copy_if_intact(id(1, 1)).is_some(), is_intact);
            }
        }
        assert!(result.copy_if_intact(id(1, 2)).is_none());
        assert!(result.copy_if_intact(id(2, 1)).is_none());
    }
}
