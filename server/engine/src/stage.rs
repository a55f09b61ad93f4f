//! The stages of the pipeline, by which jobs are ranked and timed.

/// In a caller's turn, the latest goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    /// Work that should not start while the caller has any other.
    Waiting,
    Preprocess,
    Exponentiate,
    Postprocess,
    Check,
}
