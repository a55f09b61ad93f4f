//! Constant-time arithmetic mod a square, on vector lanes. It knows moduli and no keys, so both the
//! server's kernel and the clients stand on it. `docs/arithmetic.md` has the derivations.
//!
//! From the top down:
//!
//! - [`Encryptor`] makes (1 + m·n)·base^r mod n², with or without a [`Table`] of the base's powers,
//!   and multiplies, raises and packs ciphertexts, which it holds as [`Number`]s;
//! - a [`Ring`] multiplies [`Row`]s, which hold one number mod a square in each lane, in two
//!   [`Digit`]s;
//! - [`Modular`] works mod n itself, in one digit, for proofs and for the shares of a split key;
//! - [`Buckets`] multiply many powers together, in either;
//! - a [`Multiplier`] does Montgomery reduction, Shoup's product and masked reads, on the lanes of one [`Kind`].
//!
//! No branch or address depends on a number in a lane, save where a function says so. Every digit
//! is wiped when it is dropped.

mod digit;
mod encrypt;
mod evaluate;
mod group;
mod kind;
mod lists;
mod machine;
mod modular;
mod montgomery;
mod multiexp;
mod ring;
mod scan;
mod select;
mod shoup;
mod sum;
mod table;
mod tile;
mod tiled;
pub mod valgrind;
mod weight;
pub mod words;

pub use digit::{Digit, Layout};
pub use encrypt::Encryptor;
pub use evaluate::Term;
pub use group::Group;
pub use kind::Kind;
pub use lists::Number;
pub use modular::{Modular, ModularPower, ModularRing};
pub use montgomery::{ENTRIES, Modulus, Multiplier};
pub use multiexp::Buckets;
pub use ring::{Ring, Row};
pub use table::Table;
