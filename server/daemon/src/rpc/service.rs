//! What every call works with.

use std::sync::Arc;

use paillierd_engine::Engine;
use tokio::sync::watch;
use tonic::service::Routes;

use crate::cache::Sharing;
use crate::observe::audit::Audit;
use crate::policy::budget::Budget;
use crate::settings::Limits;
use crate::settings::reload::State;

pub struct Service {
    pub engine: Arc<Engine>,
    pub state: watch::Receiver<State>,
    pub audit: Arc<Audit>,
    pub budget: Budget,
    pub sharing: Arc<Sharing>,
    pub limits: Limits,
    /// Health and reflection.
    pub standard: Routes,
}
