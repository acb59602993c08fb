//! Connections: HTTP/1.1 and HTTP/2 on one port, with or without TLS.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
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
    limits::{Portion, Throttle},
    networks::Networks,
    tls::Tls,
};

/// The time allowed for a handshake, for a first request, between pings, and for a ping's answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// So many connections beyond the limit are told why they are refused. More are just closed.
const OVERFLOW: usize = 256;

/// What every request knows of its connection.
pub(super) struct Peer {
    pub address: SocketAddr,
    pub has_certificate: bool,
    pub throttle: Throttle,
    /// An error if the server was full when it came.
    pub seat: super::error::Result<Portion>,
    /// One of its requests has been let in. Until then it may be closed.
    pub is_known: AtomicBool,
}

/// Returns when the server is stopping and every connection has closed.
pub(super) async fn serve(
    listener: TcpListener,
    mut tls: Option<Tls>,
    routes: Router,
    networks: Arc<Networks>,
) {
    let (connections, stopping) = (TaskTracker::new(), networks.stopping());
    while let Some(accepted) = stopping.run_until_cancelled(listener.accept()).await {
        let (socket, address) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        if connections.len() >= networks.limits.max_connections.saturating_add(OVERFLOW) {
            continue;
        }
        _ = socket.set_nodelay(true);
        let (throttle, seat) =
            (Throttle::new(networks.limits.max_request_rate), networks.connections.one());
        let mut peer = Peer {
            address,
            has_certificate: false,
            throttle,
            seat,
            is_known: AtomicBool::new(false),
        };
        let (acceptor, routes, stopping) =
            (tls.as_mut().map(Tls::acceptor), routes.clone(), stopping.clone());
        connections.spawn(async move {
            let Some(acceptor) = acceptor else {
                return converse(socket, peer, routes, stopping).await;
            };
            match timeout(PATIENCE, acceptor.accept(socket)).await.map_err(Into::into).flatten() {
                Ok(stream) => {
                    peer.has_certificate = stream.get_ref().1.peer_certificates().is_some();
                    Box::pin(converse(stream, peer, routes, stopping)).await;
                }
                Err(error) => tracing::debug!(%address, %error, "the TLS handshake failed"),
            }
        });
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    routes: Router,
    stopping: CancellationToken,
) {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(3 * PATIENCE);
    // Pings find clients that vanished, whose streams would otherwise stay open.
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(PATIENCE)
        .keep_alive_timeout(PATIENCE)
        .max_concurrent_streams(4096);

    let peer = Arc::new(peer);
    let service = routes.map_request({
        let peer = peer.clone();
        move |mut request: Request<_>| {
            request.extensions_mut().insert(peer.clone());
            request
        }
    });
    let connection =
        builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service));
    let mut connection = std::pin::pin!(connection);
    let stays_a_stranger = async {
        sleep(3 * PATIENCE).await;
        if peer.is_known.load(Relaxed) {
            std::future::pending::<()>().await;
        }
    };
    tokio::select! {
        _ = &mut connection => return,
        () = stays_a_stranger => return,
        () = stopping.cancelled() => connection.as_mut().graceful_shutdown(),
    }
    _ = connection.await;
}
