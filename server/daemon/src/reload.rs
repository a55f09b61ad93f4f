//! Keeps keys, rosters, certificates and access rules in step with their files.
//!
//! It polls. Watching for events would miss Kubernetes's swap of a `..data` symlink, and changes
//! on network file systems. Each source has a task, so a file that hangs holds up no other.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use metrics::gauge;
use paillierd_engine::{Engine, Key};
use paillierd_paillier::PrivateKey;
use paillierd_sums::Roster;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::time::timeout;
use tracing::{error, info, warn};

use crate::keyring::{Keyring, Rosters, SumOnlyKey};
use crate::observe::audit::Audit;
use crate::os::blocking::off_thread;
use crate::policy::access::{Grant, Role, Rules};
use crate::settings::Settings;
use crate::settings::sources::Sources;
use crate::transport::tls::{Part, Tls};

/// All that can change while the server runs.
pub struct State {
    pub keys: BTreeMap<String, Key>,
    /// Those of `keys` that are sum-only.
    pub sum_only_keys: BTreeMap<String, Arc<SumOnlyKey>>,
    pub rosters: BTreeMap<String, Arc<Roster>>,
    pub tls: Option<Arc<Tls>>,
    pub rules: BTreeMap<Role, Rules>,
}

/// The name of the key that `--dev` makes.
pub const DEV_KEY: &str = "dev";

/// Reads everything once, and follows it from then on. With no last good state to keep, errors
/// are fatal here, except for damaged key files beside a good one.
pub async fn start(
    sources: Sources,
    settings: &Settings,
    engine: Arc<Engine>,
    audit: Arc<Audit>,
) -> Result<watch::Receiver<State>> {
    let (files, folder) = (settings.security.tls(), settings.keys.clone());
    let tls = off_thread(|| files.map(Tls::load).transpose()).await?.map(Arc::new);
    let mut keyring = Keyring::new(engine, settings.unseal_with.clone());
    let loaded = match &folder {
        Some(folder) => keyring.follow(folder).await,
        None => {
            keyring
                .insert(DEV_KEY, off_thread(|| Ok(PrivateKey::generate(2048)?.into())).await?)
                .await
        }
    };
    if keyring.keys().is_empty() {
        loaded?;
        warn!("not ready until there is a key: add one with `paillierd keygen` or `import`");
    }
    let grants = Role::ALL.map(|role| (role, settings.security.grants(role).to_vec()));
    let state = watch::Sender::new(State {
        keys: keyring.keys().clone(),
        sum_only_keys: keyring.sum_only_keys().clone(),
        rosters: BTreeMap::new(),
        tls: tls.clone(),
        rules: grants.iter().map(|(role, grants)| (*role, Rules::new(grants))).collect(),
    });

    let interval = settings.reload_interval;
    let config =
        ConfigFile { sources: Arc::new(sources), good: settings.clone(), grants: grants.into() };
    follow(config, &state, interval).await?;
    for part in [Part::Identity, Part::Authorities, Part::Lists] {
        follow(Certificates(tls.clone(), part), &state, interval).await?;
    }
    follow(audit, &state, interval).await?;
    follow(Keys { folder: folder.clone(), keyring }, &state, interval).await?;
    follow(RosterFiles { folder, rosters: Rosters::default() }, &state, interval).await?;
    Ok(state.subscribe())
}

trait Source: Send + 'static {
    /// Its name in the log and the metrics.
    const NAME: &'static str;
    /// What the log says when it fails.
    const FAILURE: &'static str = "cannot load; keeping the last good state";

    fn reload(&mut self, state: &watch::Sender<State>) -> impl Future<Output = Result<()>> + Send;
}

/// Reloads `source` now, and in the background after each `interval` or SIGHUP.
async fn follow<S: Source>(
    mut source: S,
    state: &watch::Sender<State>,
    interval: Duration,
) -> Result<()> {
    let (mut hangup, state) = (signal(SignalKind::hangup())?, state.clone());
    let mut report = Report { source: S::NAME, failure: S::FAILURE, error: None };
    report.on(source.reload(&state)).await;
    tokio::spawn(async move {
        loop {
            let _ = timeout(interval, hangup.recv()).await;
            report.on(source.reload(&state)).await;
        }
    });
    Ok(())
}

struct Report {
    source: &'static str,
    failure: &'static str,
    /// The last one, so that it is logged once.
    error: Option<String>,
}

impl Report {
    async fn on(&mut self, reload: impl Future<Output = Result<()>>) {
        let mut reload = pin!(reload);
        let outcome = match timeout(SLOW_RELOAD, &mut reload).await {
            Ok(outcome) => outcome,
            Err(_) => {
                self.set(Some(format!("it has not finished within {SLOW_RELOAD:?}")));
                reload.await
            }
        };
        self.set(outcome.err().map(|error| format!("{error:#}")));
    }

    fn set(&mut self, error: Option<String>) {
        let source = self.source;
        if self.error != error {
            match &error {
                Some(error) => error!(source, error, "{}", self.failure),
                None => info!(source, "loading works again"),
            }
        }
        // Several sources may go by one name.
        static FAILING: Mutex<BTreeMap<&str, usize>> = Mutex::new(BTreeMap::new());
        let mut failing = FAILING.lock().expect("no panic under this lock");
        let count = failing.entry(source).or_default();
        *count = *count + usize::from(error.is_some()) - usize::from(self.error.is_some());
        gauge!("paillierd_reload_failing", "source" => source).set(u8::from(*count > 0));
        self.error = error;
    }
}

struct ConfigFile {
    sources: Arc<Sources>,
    /// As they were when the file was last good.
    good: Settings,
    /// Those in force.
    grants: BTreeMap<Role, Vec<Grant>>,
}

impl Source for ConfigFile {
    const NAME: &'static str = "config";

    async fn reload(&mut self, state: &watch::Sender<State>) -> Result<()> {
        if self.sources.file.is_none() {
            return Ok(());
        }
        let sources = self.sources.clone();
        let fresh = match off_thread(move || sources.load()).await {
            Ok(fresh) => fresh,
            Err(error) => {
                // A bad file may take access away, but give none.
                for role in Role::ALL {
                    let sources = self.sources.clone();
                    if let Ok(listed) = off_thread(move || sources.load_grants(role)).await {
                        self.enforce(
                            role,
                            Grant::common(self.good.security.grants(role), &listed),
                            state,
                        );
                    }
                }
                return Err(error);
            }
        };
        for role in Role::ALL {
            self.enforce(role, fresh.security.grants(role).into(), state);
        }
        self.good.security.aggregator.clone_from(&fresh.security.aggregator);
        self.good.security.allow.clone_from(&fresh.security.allow);
        if fresh != self.good {
            warn!("the config file has changes that take effect only after a restart");
            self.good = fresh;
        }
        Ok(())
    }
}

impl ConfigFile {
    fn enforce(&mut self, role: Role, grants: Vec<Grant>, state: &watch::Sender<State>) {
        if grants != self.grants[&role] {
            state.send_modify(|state| drop(state.rules.insert(role, Rules::new(&grants))));
            info!(setting = role.setting(), grants = grants.len(), "reloaded the access rules");
            self.grants.insert(role, grants);
        }
    }
}

struct Certificates(Option<Arc<Tls>>, Part);

impl Source for Certificates {
    const NAME: &'static str = "tls";

    async fn reload(&mut self, _: &watch::Sender<State>) -> Result<()> {
        let Self(Some(tls), part) = self else { return Ok(()) };
        let (tls, part) = (tls.clone(), *part);
        off_thread(move || tls.reload(part)).await
    }
}

impl Source for Arc<Audit> {
    const NAME: &'static str = "audit";

    async fn reload(&mut self, _: &watch::Sender<State>) -> Result<()> {
        self.check().await
    }
}

struct Keys {
    folder: Option<PathBuf>,
    keyring: Keyring,
}

impl Source for Keys {
    const NAME: &'static str = "keys";

    async fn reload(&mut self, state: &watch::Sender<State>) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let outcome = self.keyring.follow(folder).await;
        state.send_modify(|state| {
            state.keys = self.keyring.keys().clone();
            state.sum_only_keys = self.keyring.sum_only_keys().clone();
        });
        outcome
    }
}

struct RosterFiles {
    folder: Option<PathBuf>,
    rosters: Rosters,
}

impl Source for RosterFiles {
    const NAME: &'static str = "rosters";
    const FAILURE: &'static str = "a roster has errors; only its sound lines count";

    async fn reload(&mut self, state: &watch::Sender<State>) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let mode = |(name, key): (&String, &Key)| (name.clone(), key.public().sums_of());
        let keys = state.borrow().keys.iter().map(mode).collect();
        let outcome = self.rosters.follow(folder, keys).await;
        state.send_modify(|state| {
            let rosters = self.rosters.by_key();
            for name in state.rosters.keys().chain(rosters.keys()) {
                let enrolled = rosters.get(name).map_or(0, |roster| roster.0.len());
                gauge!("paillierd_contributors", "key" => name.clone()).set(enrolled as f64);
            }
            state.rosters = rosters;
        });
        outcome
    }
}

/// A reload that takes longer is reported as failing until it ends.
const SLOW_RELOAD: Duration = Duration::from_secs(5);
