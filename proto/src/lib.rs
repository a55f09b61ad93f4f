//! The wire contract of paillierd, generated from `paillierd/v1/decryptor.proto`.

#![forbid(unsafe_code)]

use std::fmt;

pub use generated::*;

#[allow(missing_docs)]
mod generated {
    tonic::include_proto!("paillierd.v1");
}

/// The encoded descriptors of the contract, for gRPC reflection.
pub const FILE_DESCRIPTOR_SET: &[u8] = tonic::include_file_descriptor_set!("descriptors");

/// Shows how many ciphertexts there are, and never their values.
impl fmt::Debug for DecryptRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DecryptRequest")
            .field("key", &self.key)
            .field("count", &self.ciphertexts.len())
            .field("plaintext_bits", &self.plaintext_bits)
            .field("shared", &self.shared)
            .finish_non_exhaustive()
    }
}

/// Shows how many plaintexts there are, and never their values.
impl fmt::Debug for DecryptResponse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DecryptResponse")
            .field("count", &self.plaintexts.len())
            .finish_non_exhaustive()
    }
}

/// Shows how many residues there are, and never their values.
impl fmt::Debug for PartialDecryptRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PartialDecryptRequest")
            .field("key", &self.key)
            .field("count", &self.residues.len())
            .field("quorum", &&self.quorum[..])
            .field("shared", &self.shared)
            .finish_non_exhaustive()
    }
}

/// Shows how many partials there are, and never their values.
impl fmt::Debug for PartialDecryptResponse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PartialDecryptResponse")
            .field("count", &self.partials.len())
            .finish_non_exhaustive()
    }
}
