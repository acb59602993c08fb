//! Waiting for a database that is not up yet. Meanwhile the port says that the server is alive and
//! not ready, so that whatever supervises it neither kills it nor sends it clients.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{
    Router,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use tokio::{
    net::TcpListener,
    time::{Instant, sleep, timeout},
};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::Status;
use tonic_health::ServingStatus;

use super::{
    config::Config,
    edge::{self, Quotas, Tls},
    error::Error,
};
use crate::store::{self, StoreError};

/// How long an attempt may take before probes are answered.
const PATIENCE: Duration = Duration::from_secs(3);
/// A socket's folder that is missing is most likely misspelt, but a proxy may be about to make it.
const FOLDER_GRACE: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const MAX_PAUSE: Duration = Duration::from_secs(1);
/// How often the log repeats a cause that has not changed.
const REMINDER: Duration = Duration::from_secs(30);
/// Anyone may read this, so the cause is only in the log.
const NOT_READY: &str = "the server is waiting for its database";

/// Answers on the port from the first failed or slow attempt until it is dropped. Before that,
/// connections wait in the listener's queue, so those that come during an ordinary start are served.
pub(super) struct Startup<'a> {
    config: &'a Config,
    address: SocketAddr,
    /// A second handle on the server's listener, until it is put to use.
    listener: Option<TcpListener>,
    answering: Option<DropGuard>,
}

impl<'a> Startup<'a> {
    /// Also hands the listener back.
    pub fn new(config: &'a Config, listener: TcpListener) -> io::Result<(Self, TcpListener)> {
        let (address, listener) = (listener.local_addr()?, listener.into_std()?);
        let second = TcpListener::from_std(listener.try_clone()?)?;
        let startup = Self { config, address, listener: Some(second), answering: None };
        Ok((startup, TcpListener::from_std(listener)?))
    }

    /// Repeats `attempt` until it succeeds, or fails in a way that waiting cannot mend.
    pub async fn retry<T, F>(&mut self, attempt: impl Fn() -> F) -> Result<T, StoreError>
    where
        F: Future<Output = Result<T, StoreError>>,
    {
        let database = store::describe(&self.config.database_url);
        let began = Instant::now();
        let (mut pause, mut last_cause, mut last_logged) = (FIRST_PAUSE, String::new(), began);
        loop {
            let mut attempt = std::pin::pin!(attempt());
            let result = match timeout(PATIENCE, &mut attempt).await {
                Ok(result) => result,
                Err(_) => {
                    if self.answering.is_none() {
                        tracing::warn!("waiting for {database}, which is slow to open");
                    }
                    self.answer_probes().await;
                    attempt.await
                }
            };
            let cause = match result {
                Err(error) if error.is_transient() => error.to_string(),
                Err(error @ StoreError::NoSocketFolder) if began.elapsed() < FOLDER_GRACE => {
                    error.to_string()
                }
                result => return result,
            };
            self.answer_probes().await;
            if cause != last_cause || last_logged.elapsed() >= REMINDER {
                tracing::warn!("waiting for {database}: {cause}");
                (last_cause, last_logged) = (cause, Instant::now());
            }
            sleep(pause).await;
            pause = MAX_PAUSE.min(2 * pause);
        }
    }

    async fn answer_probes(&mut self) {
        if self.answering.is_some() {
            return;
        }
        // If the certificates are being replaced just now, the next failure tries again.
        let Ok(tls) = self.config.tls.clone().map(Tls::load).transpose() else { return };
        let Some(listener) = self.listener.take() else { return };
        let (quotas, stop) = (Arc::new(Quotas::new(self.config.limits)), CancellationToken::new());
        tokio::spawn(edge::serve(listener, tls, routes().await, quotas, stop.clone()));
        self.answering = Some(stop.drop_guard());
        tracing::info!("alive at {}, and not ready", self.address);
    }
}

async fn routes() -> Router {
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_service_status("", ServingStatus::NotServing).await;
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route_service(
            "/grpc.health.v1.Health/Check",
            health_service.max_decoding_message_size(1024),
        )
        .fallback(not_ready)
}

async fn not_ready(headers: HeaderMap) -> Response {
    let content_type = headers.get(header::CONTENT_TYPE);
    let Some(grpc) = content_type.filter(|it| it.as_bytes().starts_with(b"application/grpc"))
    else {
        return (StatusCode::SERVICE_UNAVAILABLE, format!("{NOT_READY}\n")).into_response();
    };
    // These details send a client on to its other addresses.
    let details = Status::from(Error::stopping()).details().to_vec();
    let mut response =
        Status::with_details(tonic::Code::Unavailable, NOT_READY, details.into()).into_http();
    response.headers_mut().insert(header::CONTENT_TYPE, grpc.clone());
    response
}
