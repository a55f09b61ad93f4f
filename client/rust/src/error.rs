//! What can go wrong. No message holds a plaintext.

use crate::LeftOut;

/// The result of this crate's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, by what the caller can do about it. Indices count from 0 over the whole input.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An endpoint or the TLS settings cannot be used.
    #[error("{0}")]
    Config(String),
    /// No replica could be reached, and retrying did not help.
    #[error("{0}")]
    Unavailable(String),
    /// The queue or the caller's quota stayed full for as long as the client retried.
    #[error("the service is overloaded: {0}")]
    Overloaded(String),
    /// The caller's timeout ran out.
    #[error("the deadline passed")]
    DeadlineExceeded,
    /// The server found no identity in the call.
    #[error("not authenticated: {0}")]
    Unauthenticated(String),
    /// The caller may not use this key.
    #[error("permission denied: {0}")]
    PermissionDenied(String),
    /// No replica has a key of this name.
    #[error("{0}")]
    UnknownKey(String),
    /// The data belongs to another key, or the name has come to mean another key.
    #[error("wrong key: {0}")]
    WrongKey(String),
    /// One call was over the server's limits.
    #[error("{0}")]
    TooLarge(String),
    /// The server failed, or its reply broke the contract.
    #[error("the server failed: {0}")]
    Server(String),

    /// A number is outside (0, n²) or shares a factor with n.
    #[error("item {index} is no ciphertext of this key: it must lie in (0, n²), coprime to n")]
    InvalidCiphertext {
        /// Its position.
        index: usize,
    },
    /// A value to encrypt is NaN, or outside the range of the layout or the key.
    #[error("item {index} is not a number within {range}")]
    OutOfRange {
        /// Its position.
        index: usize,
        /// The range that it had to lie in.
        range: String,
    },
    /// A value in a model is NaN, or outside the range of its layer's layout.
    #[error("item {index} of {} is not a number within {range}", label(name, *position))]
    LayerOutOfRange {
        /// The layer's position in the model.
        position: usize,
        /// The layer's name, which may be empty.
        name: String,
        /// The value's position in the layer, in row-major order.
        index: usize,
        /// The range that it had to lie in.
        range: String,
    },
    /// These numbers or this text are not a public key.
    #[error("invalid public key: {0}")]
    InvalidPublicKey(String),
    /// The bound, precision and addends make no layout.
    #[error("invalid layout: {0}")]
    InvalidLayout(String),
    /// Layouts, shapes or kinds of value that had to agree do not.
    #[error("{0}")]
    Mismatch(String),
    /// A sum or product could overflow its slots.
    #[error("the result would weigh {needed} addends, but the layout allows {allowed}")]
    NoHeadroom {
        /// The sum of the magnitudes of the weights in the result.
        needed: u128,
        /// The layout's addends.
        allowed: u64,
    },
    /// The bytes or the plaintexts of an encrypted vector are not what its header says.
    #[error("invalid encrypted vector: {0}")]
    InvalidVector(String),
    /// These layers or these bytes make no model, or its plaintexts are not what it says.
    #[error("invalid model: {0}")]
    InvalidModel(String),
    /// These bytes are not a contribution.
    #[error("invalid contribution: {0}")]
    InvalidContribution(String),
    /// These bytes are not an approved sum, or its plaintexts are not what it says.
    #[error("invalid approved sum: {0}")]
    InvalidSum(String),
    /// The round is malformed, unknown, spent on another cohort, or lost with a holder.
    #[error("{0}")]
    Round(String),
    /// Too few contributions passed their checks. The round has not been spent.
    #[error(
        "this key's sums need {needed} contributors, and {remaining} remain{}",
        first_few(left_out)
    )]
    TooFewContributors {
        /// The key's K.
        needed: u32,
        /// The largest set that agreed.
        remaining: usize,
        /// The others.
        left_out: Vec<LeftOut>,
    },
    /// One vector or model of a list is at fault.
    #[error("item {position} of the list: {cause}")]
    InList {
        /// Its position.
        position: usize,
        /// The error that it would give alone.
        cause: Box<Error>,
    },
    /// The bytes or the plaintexts of encrypted rows are not what their header says.
    #[error("invalid encrypted rows: {0}")]
    InvalidRows(String),
    /// The values of encrypted rows could outgrow their share of a plaintext.
    #[error(
        "a value could take {needed} bits, and the key has {allowed} for each column: \
         state tighter bounds or coarser precisions, or use fewer columns"
    )]
    Overflow {
        /// By the declared bounds and the shapes, the sign included.
        needed: u32,
        /// The bits that the key has for each column.
        allowed: u32,
    },
    /// A decrypted integer is too large to return.
    #[error("item {index} does not fit 64 bits: give the layout a precision, to get floats")]
    BeyondI64 {
        /// Its position.
        index: usize,
    },
    /// A progress callback asked to stop.
    #[error("cancelled")]
    Cancelled,
    /// The operating system gave no random bytes.
    #[error("no randomness from the operating system: {0}")]
    Random(String),
    /// This machine's arithmetic failed its test, so nothing was encrypted.
    #[error("a table for encryption failed its test; this machine's memory or CPU may be faulty")]
    Miscomputed,
}

impl Error {
    /// An error of the same kind with another message, if it is one that a call can give.
    pub(crate) fn reworded(mut self, reword: impl FnOnce(&str) -> String) -> Self {
        if let Self::Config(why)
        | Self::Unavailable(why)
        | Self::Overloaded(why)
        | Self::Unauthenticated(why)
        | Self::PermissionDenied(why)
        | Self::UnknownKey(why)
        | Self::WrongKey(why)
        | Self::TooLarge(why)
        | Self::Server(why)
        | Self::Round(why) = &mut self
        {
            *why = reword(why);
        }
        self
    }

    /// Restates the error of a list that had only one item.
    pub(crate) fn alone(self) -> Self {
        if let Self::InList { cause, .. } = self { *cause } else { self }
    }
}

fn first_few(left_out: &[LeftOut]) -> String {
    let shown = left_out.iter().take(3).map(|it| format!("; left out is {it}"));
    let more = left_out.len().checked_sub(3).filter(|&more| more > 0);
    shown.chain(more.map(|more| format!("; {more} more are left out"))).collect()
}

/// How messages name a layer.
pub(crate) fn label(name: &str, position: usize) -> String {
    if name.is_empty() { format!("layer {position}") } else { format!("layer {name:?}") }
}

/// The innermost cause, which for a transport error is the only one that says anything.
pub(crate) fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(cause) = error.source() {
        error = cause;
    }
    error.to_string()
}
