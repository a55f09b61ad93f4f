//! The choice of lanes, made at run time.

#[cfg(target_arch = "x86_64")]
use crate::lanes::{Avx2, Ifma};
use crate::{
    digit::Layout,
    lanes::{Lanes, Portable},
    montgomery::Multiplier,
    tiles::Tiled,
};

/// A kind of lane. Each one covers every valid key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// AVX-512 IFMA: four ciphertexts at once.
    Ifma,
    /// AVX2: two ciphertexts at once.
    Avx2,
    /// Plain 64-bit multiplications: one ciphertext at a time.
    Portable,
}

impl Kind {
    /// Every kind, the fastest first.
    pub const ALL: [Self; 3] = [Self::Ifma, Self::Avx2, Self::Portable];

    /// The fastest kind that this CPU can run.
    pub fn fastest() -> Self {
        Self::ALL.into_iter().find(|kind| kind.is_supported()).unwrap_or(Self::Portable)
    }

    /// Its name in settings, logs and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ifma => "ifma",
            Self::Avx2 => "avx2",
            Self::Portable => "portable",
        }
    }

    /// Whether this CPU can run it.
    pub fn is_supported(self) -> bool {
        self.multiplier(1024).is_some()
    }

    /// The widest limbs whose sums cannot overflow on digits of `bits` bits, in tiles that fit
    /// the machine's registers.
    pub(crate) fn multiplier(self, bits: u32) -> Option<(Box<dyn Multiplier>, Layout)> {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Ifma => tiled::<_, 5>(Ifma::detect()?, bits),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => tiled::<_, 5>(Avx2::<28>::detect()?, bits)
                .or_else(|| tiled::<_, 5>(Avx2::<27>::detect()?, bits)),
            #[cfg(not(target_arch = "x86_64"))]
            Self::Ifma | Self::Avx2 => None,
            // The usual 2048-bit key gets a tile as long as its digits, which saves a limb.
            Self::Portable if bits.div_ceil(61) == 17 => tiled::<_, 17>(Portable::<61>, bits),
            Self::Portable => tiled::<_, 9>(Portable::<59>, bits),
        }
    }
}

fn tiled<L: Lanes, const T: usize>(lanes: L, bits: u32) -> Option<(Box<dyn Multiplier>, Layout)> {
    let limbs = (bits.div_ceil(L::BITS) as usize).next_multiple_of(T);
    let layout = Layout { width: size_of::<L::Limb>() / 8, limb_bits: L::BITS, limbs };
    Tiled::<L, T>::has_room(limbs).then(|| (Box::new(Tiled::<L, T>(lanes)) as _, layout))
}
