//! Readiness, and the plain HTTP port that serves it beside the metrics.

use std::convert::Infallible;
use std::time::Duration;

use hyper::header::CONTENT_TYPE;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use metrics::gauge;
use metrics_exporter_prometheus::PrometheusHandle;
use paillierd_proto::decryptor_server::SERVICE_NAME;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::transport::connection::accept;
use crate::transport::pending::PendingConnections;

/// Tells `/readyz`, gRPC health checks and the metrics the same thing.
#[derive(Clone)]
pub struct Readiness {
    status: watch::Sender<Result<(), &'static str>>,
    health: HealthReporter,
}

impl Readiness {
    pub async fn new(health: HealthReporter) -> Self {
        let readiness = Self { status: watch::Sender::new(Ok(())), health };
        readiness.set(Err("starting")).await;
        readiness
    }

    /// An error says why the server is not ready.
    pub async fn set(&self, status: Result<(), &'static str>) {
        if *self.status.borrow() == status {
            return;
        }
        let serving = status.map_or(ServingStatus::NotServing, |()| ServingStatus::Serving);
        for service in ["", SERVICE_NAME] {
            self.health.set_service_status(service, serving).await;
        }
        gauge!("paillierd_ready").set(u8::from(status.is_ok()));
        let _ = self.status.send_replace(status);
    }
}

pub async fn serve(listener: TcpListener, metrics: PrometheusHandle, readiness: Readiness) {
    tokio::spawn(keep_up(metrics.clone()));
    let mut connections = PendingConnections::new(MAX_CONNECTIONS);
    loop {
        let (socket, _) = accept(&listener).await;
        let (pending, metrics, readiness) = (connections.add(), metrics.clone(), readiness.clone());
        tokio::spawn(async move {
            let pages = service_fn(|request| {
                let response = page(request.uri().path(), &metrics, &readiness);
                async { Ok::<_, Infallible>(response) }
            });
            let mut http = http1::Builder::new();
            let http = http.keep_alive(false).half_close(true).max_buf_size(16 << 10);
            pending
                .run(timeout(TIME_LIMIT, http.serve_connection(TokioIo::new(socket), pages)))
                .await;
        });
    }
}

fn page(path: &str, metrics: &PrometheusHandle, readiness: &Readiness) -> Response<String> {
    let ready = *readiness.status.borrow();
    let (status, body) = match (path, ready) {
        ("/metrics", _) => (StatusCode::OK, metrics.render()),
        ("/healthz", _) | ("/readyz", Ok(())) => (StatusCode::OK, "ok\n".into()),
        ("/readyz", Err(reason)) => (StatusCode::SERVICE_UNAVAILABLE, format!("{reason}\n")),
        _ => (StatusCode::NOT_FOUND, "try /metrics, /healthz or /readyz\n".into()),
    };
    let response = Response::builder().status(status);
    let response = response.header(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8");
    response.body(body).expect("the header is valid")
}

/// Folds samples into their histograms, which would otherwise grow until the next scrape.
async fn keep_up(metrics: PrometheusHandle) {
    loop {
        sleep(Duration::from_secs(2)).await;
        metrics.run_upkeep();
    }
}

const MAX_CONNECTIONS: usize = 256;
const TIME_LIMIT: Duration = Duration::from_secs(10);
