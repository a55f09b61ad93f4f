//! Gives the backends that are out of service another chance, on ciphertexts of our own.

use std::{sync::Arc, time::Instant};

use crate::{Key, health::Health, routes::Route, workers::Job};

/// Tests each backend whose pause is over, and restores it if it passes under all of `keys` that
/// fit it. One key would not do, since the damage may be to the constants of another.
pub(crate) async fn retest(job: &Job, keys: &[Key]) {
    let routes: Vec<_> = keys.iter().flat_map(|key| &key.batcher.routes.all).collect();
    for Route { health, .. } in &routes {
        if health.begin_retest() && passes(job, health, &routes).await {
            health.restore();
        }
    }
}

async fn passes(job: &Job, health: &Arc<Health>, routes: &[&Route]) -> bool {
    for route in routes {
        let begun = Instant::now();
        if Arc::ptr_eq(&route.health, health)
            && let Err(fault) = route.attempt(job, &route.checker.known_ciphertexts(), None).await
        {
            health.report(&fault, begun);
            return false;
        }
    }
    true
}
