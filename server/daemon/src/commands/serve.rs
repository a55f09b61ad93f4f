//! Puts the server together, runs it until a signal, and drains it.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use paillierd_engine::Engine;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use strum::VariantNames;
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic_health::pb::health_server::{Health, HealthServer};
use tracing::{info, warn};

use crate::cache::ResultCache;
use crate::commands::backend;
use crate::ledger;
use crate::observe::admin::{self, Readiness};
use crate::observe::audit::Audit;
use crate::observe::log;
use crate::observe::telemetry;
use crate::reload::{self, DEV_KEY};
use crate::rpc::{Method, Service};
use crate::settings::sources::Sources;
use crate::settings::{LogFormat, Settings};
use crate::transport::connection::{self, Handler};

pub fn run(sources: Sources) -> Result<()> {
    let settings = sources.load()?;
    log::start(settings.log_format, settings.log_level);
    // The usual soft limit on descriptors is below our limit on connections.
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });

    // These threads only move bytes, and one of them keeps several workers fed. The blocking
    // ones hash batches for the cache.
    let workers = settings.workers.unwrap_or(paillierd_engine::Config::default().workers);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(workers.get().div_ceil(4))
        .max_blocking_threads(workers.get().div_ceil(4))
        .thread_name("network")
        .enable_all()
        .build()?;
    runtime.block_on(serve(sources, settings))
}

async fn serve(sources: Sources, settings: Settings) -> Result<()> {
    let mut stop =
        StopSignals([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]);
    // From here on, SIGHUP does not end the process.
    let _hangup = signal(SignalKind::hangup())?;
    let metrics = telemetry::start_metrics(Method::VARIANTS)?;
    let (reporter, health) = tonic_health::server::health_reporter();
    let readiness = Readiness::new(reporter).await;

    let (listener, grpc) = listen(settings.listen).await?;
    let (admin_listener, admin) = listen(settings.admin_listen).await?;
    tokio::spawn(admin::serve(admin_listener, metrics, readiness.clone()));

    // A file may hang, and a signal must end that wait too.
    let service = tokio::select! {
        service = start_service(sources, &settings, standard_services(health)?) => service?,
        () = stop.requested() => return Ok(()),
    };
    tokio::spawn(retest_backends(service.clone()));
    tokio::spawn(sweep_cache(service.clone()));
    let draining = CancellationToken::new();
    let connections = tokio::spawn(connection::serve(
        listener,
        service.clone(),
        settings.limits,
        draining.clone(),
    ));

    readiness.set(check_ready(&service)).await;
    announce(&settings, &service.engine, grpc, admin);
    tokio::select! {
        never = track_readiness(&service, &readiness) => match never {},
        () = stop.requested() => {}
    }

    readiness.set(Err("shutting down")).await;
    info!(delay = ?settings.shutdown_delay, "shutting down");
    stop.or_after(settings.shutdown_delay).await;
    draining.cancel();
    tokio::select! {
        _ = connections => info!("drained"),
        () = stop.or_after(settings.drain_timeout) => warn!("dropping the calls still in flight"),
    }
    Ok(())
}

async fn start_service(
    sources: Sources,
    settings: &Settings,
    standard: Routes,
) -> Result<Arc<Service>> {
    let audit = Arc::new(Audit::open(settings.security.audit_file.clone()).await?);
    let ledger = ledger::start(settings).await?;
    let engine = Arc::new(backend::start_engine(settings)?);
    let state = reload::start(sources, settings, engine.clone(), audit.clone()).await?;
    let limits = settings.limits;
    let budget = limits.budget();
    let cache = Arc::new(ResultCache::new(engine.clone(), limits.max_shared_bytes));
    Ok(Arc::new(Service { engine, state, audit, budget, cache, ledger, limits, standard }))
}

async fn listen(address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    let bound = listener.local_addr()?;
    Ok((listener, bound))
}

fn standard_services(health: HealthServer<impl Health>) -> Result<Routes> {
    // tonic buffers these calls outside the budget, so they must be tiny.
    const LONGEST: usize = 1024;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(paillierd_proto::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    Ok(Routes::new(health.max_decoding_message_size(LONGEST))
        .add_service(reflection().build_v1()?.max_decoding_message_size(LONGEST))
        .add_service(reflection().build_v1alpha()?.max_decoding_message_size(LONGEST))
        .prepare())
}

fn announce(settings: &Settings, engine: &Engine, grpc: SocketAddr, admin: SocketAddr) {
    let tls = settings.security.tls().is_some();
    if settings.security.danger_no_auth {
        warn!("anyone who can connect may decrypt, and plaintexts travel in the clear");
    }
    if tls && settings.security.allow.is_empty() {
        warn!("nobody may decrypt until an --allow rule says so");
    }
    let (version, backend) = (env!("CARGO_PKG_VERSION"), engine.backends().first().copied());
    info!(%grpc, %admin, tls, backend, version, "listening");
    if settings.dev && !tls && settings.log_format == LogFormat::Text {
        let options = format!("--endpoint http://{grpc} --key {DEV_KEY}");
        log::print(format!(
            "\nThe key \"{DEV_KEY}\" lasts until this server stops. Try:\n\n  \
             echo 42 | paillierctl encrypt {options} | paillierctl decrypt {options}\n\n"
        ));
    }
}

fn check_ready(service: &Service) -> Result<(), &'static str> {
    if service.state.borrow().keys.is_empty() {
        return Err("no key is loaded");
    }
    if service.tls().is_some_and(|tls| tls.has_expired()) {
        return Err("the server's certificate has expired");
    }
    if !service.engine.is_ready() {
        return Err("every backend has been taken out");
    }
    service.audit.permit().or(Err("the audit file cannot be written"))
}

async fn track_readiness(service: &Service, readiness: &Readiness) -> Infallible {
    loop {
        sleep(TICK).await;
        readiness.set(check_ready(service)).await;
    }
}

async fn retest_backends(service: Arc<Service>) {
    loop {
        sleep(TICK).await;
        let keys = service.state.borrow().keys.values().cloned().collect();
        service.engine.retest(keys).await;
    }
}

async fn sweep_cache(service: Arc<Service>) {
    loop {
        sleep(TICK).await;
        service.cache.sweep(service.state.borrow().keys.values());
    }
}

/// SIGTERM and SIGINT. Each further one skips a wait.
struct StopSignals([Signal; 2]);

impl StopSignals {
    async fn requested(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }

    async fn or_after(&mut self, time: Duration) {
        let _ = tokio::time::timeout(time, self.requested()).await;
    }
}

const TICK: Duration = Duration::from_millis(250);
