//! The choice of lanes, made at run time.

use crate::{
    digit::Layout,
    machine::{self, Portable},
    montgomery::Multiplier,
    tile::Products,
    tiled::Tiled,
};

/// A kind of lane. Each one covers every valid key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// AVX-512 IFMA: eight lanes.
    Ifma,
    /// AVX2 with FMA: four lanes.
    Avx2,
    /// Plain 64-bit multiplications: one lane.
    Portable,
    /// For tests: the layout and arithmetic of `Ifma`, in software.
    #[cfg(feature = "emulation")]
    EmulatedIfma,
}

impl Kind {
    /// Every real kind, the fastest first.
    pub const ALL: [Self; 3] = [Self::Ifma, Self::Avx2, Self::Portable];

    /// The fastest kind that this CPU can run.
    pub fn fastest() -> Self {
        Self::ALL.into_iter().find(|kind| kind.is_supported()).unwrap_or(Self::Portable)
    }

    /// Every kind that this CPU can run, with IFMA emulated if it must be.
    #[cfg(feature = "emulation")]
    pub fn testable() -> impl Iterator<Item = Self> {
        let emulated = (!Self::Ifma.is_supported()).then_some(Self::EmulatedIfma);
        Self::ALL.into_iter().filter(|kind| kind.is_supported()).chain(emulated)
    }

    /// Its name in settings, logs and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ifma => "ifma",
            Self::Avx2 => "avx2",
            Self::Portable => "portable",
            #[cfg(feature = "emulation")]
            Self::EmulatedIfma => "emulated-ifma",
        }
    }

    /// Whether this CPU can run it.
    pub fn is_supported(self) -> bool {
        self.multiplier(1024).is_some()
    }

    /// The arithmetic for moduli of `modulus_bits` bits, and the layout of one register's digits.
    /// Gives `None` if this CPU lacks such lanes, or their sums would overflow.
    pub fn multiplier(self, modulus_bits: u32) -> Option<(Box<dyn Multiplier>, Layout)> {
        // The ring needs R ≥ 16p.
        let bits = modulus_bits + 4;
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Ifma => tiled::<_, IFMA_TILE, IFMA_TILE>(machine::Ifma::detect()?, bits),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => {
                use machine::avx2::{Avx2, LONG_TILE, TILE};
                let (short, layout) = tiled::<_, TILE, TILE>(Avx2::detect()?, bits)?;
                match layout.limbs % LONG_TILE {
                    0 => tiled::<_, LONG_TILE, TILE>(Avx2::detect()?, bits),
                    _ => Some((short, layout)),
                }
            }
            #[cfg(not(target_arch = "x86_64"))]
            Self::Ifma | Self::Avx2 => None,
            // The usual 2048-bit key gets a tile as long as its digits, which saves a limb.
            Self::Portable if bits.div_ceil(61) == 17 => tiled::<_, 17, 17>(Portable::<61>, bits),
            Self::Portable => tiled::<_, 9, 9>(Portable::<59>, bits),
            #[cfg(feature = "emulation")]
            Self::EmulatedIfma => tiled::<_, IFMA_TILE, IFMA_TILE>(machine::EmulatedIfma, bits),
        }
    }
}

fn tiled<L: Products<T>, const T: usize, const S: usize>(
    lanes: L,
    bits: u32,
) -> Option<(Box<dyn Multiplier>, Layout)> {
    let (width, limbs) =
        (size_of::<L::Limb>() / 8, (bits.div_ceil(L::BITS) as usize).next_multiple_of(T));
    let layout = Layout {
        lanes: width,
        width,
        encoding: L::ENCODING,
        limb_bits: L::BITS,
        limbs,
        inverse_limbs: L::INVERSE_LIMBS,
    };
    Tiled::<L, T, S>::has_room(limbs).then(|| (Box::new(Tiled::<L, T, S>(lanes)) as _, layout))
}

#[cfg(any(target_arch = "x86_64", feature = "emulation"))]
const IFMA_TILE: usize = 5;
