//! What every call works with.

use std::sync::Arc;

use paillierd_engine::Engine;
use paillierd_ledger::Ledger;
use tokio::sync::watch;
use tonic::service::Routes;

use crate::cache::ResultCache;
use crate::observe::audit::Audit;
use crate::policy::budget::Budget;
use crate::reload::State;
use crate::settings::Limits;

pub struct Service {
    pub engine: Arc<Engine>,
    pub state: watch::Receiver<State>,
    pub audit: Arc<Audit>,
    pub budget: Budget,
    pub cache: Arc<ResultCache>,
    pub ledger: Arc<Ledger>,
    pub limits: Limits,
    /// Health and reflection.
    pub standard: Routes,
}
