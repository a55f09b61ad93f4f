//! Keeps keys, certificates and access rules in step with their files.
//!
//! It polls. Watching for events would miss Kubernetes's swap of a `..data` symlink, and changes
//! on network file systems.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use anyhow::Result;
use metrics::gauge;
use paillierd_engine::{Engine, Key};
use paillierd_paillier::PrivateKey;
use tokio::signal::unix::Signal;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tracing::{error, info, warn};

use crate::access::Rules;
use crate::audit::Audit;
use crate::config::Sources;
use crate::keyring::Keyring;
use crate::settings::Settings;
use crate::tls::Tls;

/// All that can change while the server runs.
pub struct State {
    pub keys: BTreeMap<String, Key>,
    pub tls: Option<Arc<Tls>>,
    pub rules: Rules,
}

pub struct Reloader {
    state: watch::Sender<State>,
    sources: Sources,
    /// As they were at the start, which is how all but the access rules stay.
    settings: Settings,
    /// As they were last read.
    latest: Settings,
    keyring: Keyring,
    audit: Arc<Audit>,
    /// The last error of each source, so that it is logged once.
    errors: HashMap<&'static str, Option<String>>,
}

/// The name of the key that `--dev` makes.
pub const DEV_KEY: &str = "dev";

impl Reloader {
    /// Reads everything once. With no last good state to keep, errors are fatal here, except for
    /// damaged key files beside a good one.
    pub async fn start(
        sources: Sources,
        settings: Settings,
        engine: Arc<Engine>,
        audit: Arc<Audit>,
    ) -> Result<Self> {
        let tls = settings.security.tls().map(|files| files.load()).transpose()?.map(Arc::new);
        let mut keyring = Keyring::new(engine);
        let loaded = match &settings.keys {
            Some(folder) => keyring.follow(folder).await,
            None => {
                keyring.insert(DEV_KEY, spawn_blocking(|| PrivateKey::generate(2048)).await??).await
            }
        };
        if keyring.keys().is_empty() {
            loaded?;
            warn!("not ready until there is a key: add one with `paillierd keygen` or `import`");
        }
        let rules = Rules::new(&settings.security.allow);
        let state = watch::Sender::new(State { keys: keyring.keys().clone(), tls, rules });
        let (latest, errors) = (settings.clone(), HashMap::new());
        let mut reloader = Self { state, sources, settings, latest, keyring, audit, errors };
        reloader.reload().await;
        Ok(reloader)
    }

    pub fn state(&self) -> watch::Receiver<State> {
        self.state.subscribe()
    }

    pub async fn run(mut self, mut hangup: Signal) {
        loop {
            let _ = timeout(self.settings.reload_interval, hangup.recv()).await;
            self.reload().await;
        }
    }

    async fn reload(&mut self) {
        let outcomes = [
            ("config", self.reload_rules()),
            ("tls", self.reload_tls()),
            ("audit", self.audit.follow_rotation()),
            ("keys", self.reload_keys().await),
        ];
        for (source, outcome) in outcomes {
            let error = outcome.err().map(|error| format!("{error:#}"));
            if self.errors.insert(source, error.clone()).flatten() != error {
                match &error {
                    Some(error) => {
                        error!(source, error, "cannot load; keeping the last good state")
                    }
                    None => info!(source, "loading works again"),
                }
            }
            gauge!("paillierd_reload_failing", "source" => source).set(u8::from(error.is_some()));
        }
    }

    fn reload_rules(&mut self) -> Result<()> {
        if self.sources.file.is_none() {
            return Ok(());
        }
        let fresh = self.sources.load()?;
        let grants = &fresh.security.allow;
        if *grants != self.latest.security.allow {
            self.state.send_modify(|state| state.rules = Rules::new(grants));
            self.latest.security.allow.clone_from(grants);
            info!(grants = grants.len(), "reloaded the access rules");
        }
        if fresh != self.latest {
            warn!("the config file has changes that take effect only after a restart");
            self.latest = fresh;
        }
        Ok(())
    }

    fn reload_tls(&self) -> Result<()> {
        let current = self.state.borrow().tls.clone();
        if let (Some(files), Some(current)) = (self.settings.security.tls(), current)
            && !files.still_hold(&current)
        {
            let tls = Arc::new(files.load()?);
            self.state.send_modify(|state| state.tls = Some(tls));
            info!("reloaded the certificates");
        }
        Ok(())
    }

    async fn reload_keys(&mut self) -> Result<()> {
        let Some(folder) = &self.settings.keys else { return Ok(()) };
        let outcome = self.keyring.follow(folder).await;
        self.state.send_modify(|state| state.keys = self.keyring.keys().clone());
        outcome
    }
}
