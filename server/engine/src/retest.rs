//! Gives the backends that are out of service another chance, on inputs of our own.

use std::{sync::Arc, time::Instant};

use crate::{
    Key,
    health::Health,
    routes::{Route, Routes},
    workers::Job,
};

/// Tests each backend whose pause is over, and restores it if it passes under all of `keys` that
/// fit it. One key would not do, since the damage may be to the constants of another.
pub(crate) async fn retest(job: &Job, keys: &[Key]) {
    let operations: Vec<_> = keys.iter().flat_map(Key::routes).collect();
    let backends: Vec<_> = operations.iter().flat_map(|routes| &routes.all).collect();
    for Route { health, .. } in backends {
        if health.begin_retest() && passes(job, health, &operations).await {
            health.restore();
        }
    }
}

async fn passes(job: &Job, health: &Arc<Health>, operations: &[&Arc<Routes>]) -> bool {
    for routes in operations {
        let begun = Instant::now();
        if let Some(route) = routes.all.iter().find(|route| Arc::ptr_eq(&route.health, health))
            && let Err(fault) = route.attempt(job, &routes.known.inputs[..].into(), None).await
        {
            health.report(&fault, begun);
            return false;
        }
    }
    true
}
