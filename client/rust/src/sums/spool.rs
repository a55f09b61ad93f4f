//! A temporary file where checked contributions wait until the cohort is known.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use paillierd_sums::{PIECE_LEN, Piece, SumKey};
use rug::Integer;

use super::contribution::piece;
use crate::public_key::{from_be, padded};
use crate::{Error, Result};

/// It has no name, so it goes with its process. A contribution lies in it piece by piece: first the
/// ciphertexts, and then the residues, the commitment, the response and the signature.
pub(super) struct Spool {
    file: Mutex<File>,
    width: usize,
    response_len: usize,
}

/// Where one contribution lies.
#[derive(Clone, Copy)]
pub(super) struct Spooled {
    offset: u64,
    /// Its number of ciphertexts.
    pub count: usize,
}

impl Spool {
    pub fn new(key: &SumKey) -> Result<Self> {
        let file = Mutex::new(tempfile::tempfile().map_err(failed)?);
        Ok(Self { file, width: key.width(), response_len: key.response_len() })
    }

    /// One piece as it lies in the file, or `None` if a number is not of the usual length.
    pub fn record(&self, ciphertexts: &[&Integer], piece: &Piece) -> Option<Vec<u8>> {
        let Piece { residues, commitment, response, signature, .. } = piece;
        let wide: Vec<_> = ciphertexts.iter().map(|c| padded(c, 2 * self.width)).collect();
        let parts =
            wide.iter().map(|c| &c[..]).chain([&residues[..], commitment, response, signature]);
        (commitment.len() == self.width && response.len() == self.response_len)
            .then(|| parts.collect::<Vec<_>>().concat())
    }

    /// Adds the records of a contribution of `count` ciphertexts.
    pub fn append(&self, records: &[Vec<u8>], count: usize) -> Result<Spooled> {
        let mut file = self.file();
        let offset = file.seek(SeekFrom::End(0)).map_err(failed)?;
        records.iter().try_for_each(|record| file.write_all(record)).map_err(failed)?;
        Ok(Spooled { offset, count })
    }

    pub fn ciphertexts(&self, at: Spooled, index: usize) -> Result<Vec<Integer>> {
        let bytes = self.read(at, index, 0, 2 * self.width * piece(index, at.count).len())?;
        Ok(bytes.chunks(2 * self.width).map(from_be).collect())
    }

    /// A piece as the wire has it, less its signer and id.
    pub fn piece(&self, at: Spooled, index: usize) -> Result<paillierd_proto::Piece> {
        let residues_len = self.width * piece(index, at.count).len();
        let mut bytes = self.read(at, index, 2 * residues_len, residues_len + self.proof_len())?;
        Ok(paillierd_proto::Piece {
            residues: bytes.split_to(residues_len),
            commitment: bytes.split_to(self.width),
            response: bytes.split_to(self.response_len),
            signature: bytes,
            ..Default::default()
        })
    }

    /// The most bytes that a piece has on the wire, near enough.
    pub fn piece_len(&self) -> usize {
        self.width * PIECE_LEN + self.proof_len()
    }

    fn proof_len(&self) -> usize {
        self.width + self.response_len + 64
    }

    fn read(&self, at: Spooled, index: usize, skip: usize, len: usize) -> Result<Bytes> {
        let record_len = (2 * self.width * PIECE_LEN + self.piece_len()) as u64;
        let start = at.offset + index as u64 * record_len + skip as u64;
        let (mut file, mut bytes) = (self.file(), vec![0; len]);
        file.seek(SeekFrom::Start(start))
            .and_then(|_| file.read_exact(&mut bytes))
            .map_err(failed)?;
        Ok(bytes.into())
    }

    fn file(&self) -> MutexGuard<'_, File> {
        self.file.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn failed(error: io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::Config(format!("cannot keep contributions in {} (TMPDIR): {error}", folder.display()))
}
