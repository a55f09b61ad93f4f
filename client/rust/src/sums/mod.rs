//! Rounds under a sum-only key: contributors encrypt and prove, an aggregator checks and adds, and
//! the service approves one sum.

mod aggregation;
mod approved;
mod bytes;
mod calls;
mod contribution;
mod contributor;
mod round;
mod selection;
mod spool;
mod terms;

pub use self::aggregation::Aggregation;
pub use self::approved::ApprovedSum;
pub use self::contribution::{Contribution, Update};
pub use self::contributor::Contributor;
pub use self::round::Round;
