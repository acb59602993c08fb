//! Connections: HTTP/1.1 and HTTP/2 on one port, with or without TLS.

use std::{
    net::SocketAddr,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::{Router, http::Request};
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::conn::auto::Builder,
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use tower::ServiceExt;

use super::{
    dialer::Upstreams,
    limits::{Quotas, Throttle},
    tls::Tls,
};
use crate::server::{
    error::Result,
    quota::{Permit, Quota},
};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The time between pings, and the time allowed for the answer to one.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// A connection is closed unless the guard has admitted one of its requests within this time.
const FIRST_REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
/// How long such a connection is given to finish the request that it may be in the middle of.
const CLOSING_TIMEOUT: Duration = Duration::from_secs(1);
/// So many connections beyond the limit are told why they are refused. Further ones are just closed.
const OVERFLOW: usize = 256;

/// What every request knows of its connection.
pub(crate) struct Connection {
    pub address: SocketAddr,
    pub has_certificate: bool,
    pub throttle: Throttle,
    /// Its part of the quota of connections, or the refusal if the server was full when it came.
    pub permit: Result<Permit>,
    pub(super) upstreams: Upstreams,
    is_admitted: AtomicBool,
    /// Its part of the quota for health checkers, if it is kept open as one.
    probe_permit: OnceLock<Permit>,
}

impl Connection {
    /// Exempts the connection from [`FIRST_REQUEST_TIMEOUT`].
    pub fn keep_open(&self) {
        self.is_admitted.store(true, Relaxed);
    }

    /// The same, if `quota` has room for one more.
    pub(super) fn keep_open_within(&self, quota: &Arc<Quota>) {
        if !self.is_admitted.load(Relaxed)
            && let Ok(permit) = quota.acquire()
        {
            _ = self.probe_permit.set(permit);
            self.keep_open();
        }
    }
}

/// Accepts connections until `stopping` is cancelled, and returns when all of them have closed.
pub(crate) async fn serve(
    listener: TcpListener,
    mut tls: Option<Tls>,
    routes: Router,
    quotas: Arc<Quotas>,
    stopping: CancellationToken,
) {
    let connections = TaskTracker::new();
    while let Some(accepted) = stopping.run_until_cancelled(listener.accept()).await {
        let (socket, address) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        if connections.len() >= quotas.connections.limit().saturating_add(OVERFLOW) {
            continue;
        }
        _ = socket.set_nodelay(true);
        let mut connection = Connection {
            address,
            has_certificate: false,
            throttle: quotas.throttle(),
            permit: quotas.connections.acquire(),
            upstreams: Upstreams::default(),
            is_admitted: AtomicBool::new(false),
            probe_permit: OnceLock::new(),
        };
        let (acceptor, routes, stopping) =
            (tls.as_mut().map(Tls::acceptor), routes.clone(), stopping.clone());
        connections.spawn(async move {
            let Some(acceptor) = acceptor else {
                return serve_connection(socket, connection, routes, stopping).await;
            };
            match timeout(HANDSHAKE_TIMEOUT, acceptor.accept(socket))
                .await
                .map_err(Into::into)
                .flatten()
            {
                Ok(stream) => {
                    connection.has_certificate = stream.get_ref().1.peer_certificates().is_some();
                    Box::pin(serve_connection(stream, connection, routes, stopping)).await;
                }
                Err(error) => tracing::debug!(%address, %error, "the TLS handshake failed"),
            }
        });
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

pub(crate) fn http_builder() -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(FIRST_REQUEST_TIMEOUT);
    // Pings find clients that vanished, whose streams would otherwise stay open.
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_INTERVAL)
        .max_concurrent_streams(4096);
    builder
}

async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    connection: Connection,
    routes: Router,
    stopping: CancellationToken,
) {
    let builder = http_builder();
    let connection = Arc::new(connection);
    let service = routes.map_request({
        let connection = connection.clone();
        move |mut request: Request<_>| {
            request.extensions_mut().insert(connection.clone());
            request
        }
    });
    let serving = builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service));
    let mut serving = std::pin::pin!(serving);
    let never_admitted = async {
        sleep(FIRST_REQUEST_TIMEOUT).await;
        if connection.is_admitted.load(Relaxed) {
            std::future::pending::<()>().await;
        }
    };
    tokio::select! {
        _ = &mut serving => return,
        () = never_admitted => {}
        () = stopping.cancelled() => {}
    }
    serving.as_mut().graceful_shutdown();
    // A request that had only just arrived may have been admitted meanwhile.
    if timeout(CLOSING_TIMEOUT, &mut serving).await.is_err() && connection.is_admitted.load(Relaxed)
    {
        _ = serving.await;
    }
}
