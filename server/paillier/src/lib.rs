//! Paillier keys.
