//! Reading one entry of a table in each lane, by reading them all.

use std::{array, hint::black_box};

use bytemuck::Zeroable;

use crate::{
    digit::Digit,
    tile::{Lanes, Tile, unroll},
};

/// [`Multiplier::select`](crate::Multiplier::select), keeping `S` limbs in registers at a time.
#[inline(always)]
pub(crate) fn own_entries<L: Lanes, const S: usize, const N: usize>(
    lanes: L,
    out: &mut Digit,
    table: &[Digit],
    indices: &Digit,
    window: usize,
) {
    assert_eq!(table.len(), N);
    lanes.enable(
        #[inline(always)]
        || {
            for pass in out.passes() {
                let (out, index) = (out.tiles_mut::<_, S>(pass), indices.pass(pass)[window]);
                let (mut entries, mut masks) = ([&[][..]; N], [index; N]);
                for (i, entry) in table.iter().enumerate() {
                    entries[i] = &entry.pass(pass)[..out.len() * S];
                    masks[i] = lanes.equals(index, i as u32);
                }
                // If the optimiser knew them for masks, it could turn them back into branches.
                let masks = black_box(&masks);
                for (place, out) in out.iter_mut().enumerate() {
                    let mut kept = [L::Limb::zeroed(); S];
                    for (entry, &mask) in entries.iter().zip(masks) {
                        let strip = &entry[place * S..][..S];
                        unroll!(i < S, { kept[i] = lanes.or_masked(kept[i], strip[i], mask) });
                    }
                    *out = kept;
                }
            }
        },
    );
}

/// [`Multiplier::select_shared`](crate::Multiplier::select_shared), or `add_shared` if `ADD`. Every
/// digit reads one strip of the table while it is in the first-level cache.
#[inline(always)]
pub(crate) fn shared_entries<L: Lanes, const S: usize, const ADD: bool>(
    lanes: L,
    outs: &mut [Digit],
    table: &Digit,
    indices: &[Digit],
    window: usize,
) {
    let (strips, len) = (table.all_tiles::<_, S>(), table.layout().limbs / S);
    lanes.enable(
        #[inline(always)]
        || {
            let mut readers = Vec::with_capacity(outs.len());
            for (out, indices) in outs.iter_mut().zip(indices) {
                let (out, index) = (out.tiles_mut(0), &indices.pass(0)[window]);
                readers.push(Reader::<L, S> { out, index, carry: lanes.zero() });
            }
            // A pick from two registers would wait for its loads, unless several digits shared them.
            let grouped = if L::PICKED_REGISTERS == 2 { readers.len() / 4 * 4 } else { 0 };
            let (fours, rest) = readers.split_at_mut(grouped);
            for place in 0..len {
                for four in fours.as_chunks_mut().0 {
                    read_strip::<L, S, ADD, 4>(lanes, four, strips, len, place);
                }
                for reader in &mut *rest {
                    read_strip::<L, S, ADD, 1>(lanes, array::from_mut(reader), strips, len, place);
                }
            }
        },
    );
}

/// One digit's part in the reading of a shared table.
struct Reader<'a, L: Lanes, const S: usize> {
    out: &'a mut [Tile<L, S>],
    index: &'a L::Limb,
    /// From one strip of a sum to the next.
    carry: L::Sum,
}

/// Each register's worth of the table's entries is `len` of the `strips`.
#[inline(always)]
fn read_strip<L: Lanes, const S: usize, const ADD: bool, const READERS: usize>(
    lanes: L,
    readers: &mut [Reader<L, S>; READERS],
    mut strips: &[Tile<L, S>],
    len: usize,
    place: usize,
) {
    let mut indices = [L::Limb::zeroed(); READERS];
    let mut kept = [[L::Limb::zeroed(); S]; READERS];
    unroll!(r < READERS, {
        indices[r] = *readers[r].index;
        kept[r] = [lanes.unpicked(indices[r]); S];
    });
    let mut group = 0;
    while let Some((registers, rest)) = strips.split_at_checked(L::PICKED_REGISTERS * len) {
        let from = [&registers[place], &registers[(L::PICKED_REGISTERS - 1) * len + place]];
        let mut masks = indices;
        unroll!(r < READERS, { masks[r] = lanes.equals(lanes.group(indices[r]), group) });
        unroll!(i < S, {
            for r in 0..READERS {
                kept[r][i] = lanes.pick(kept[r][i], [from[0][i], from[1][i]], indices[r], masks[r]);
            }
        });
        (strips, group) = (rest, group + 1);
    }
    unroll!(r < READERS, {
        let Reader { out, carry, .. } = &mut readers[r];
        if ADD {
            *carry = lanes.add_limbs(&mut out[place], &kept[r], *carry);
        } else {
            out[place] = kept[r];
        }
    });
}
