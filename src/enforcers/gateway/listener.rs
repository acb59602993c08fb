//! The gateway's port: HTTP/1.1 and HTTP/2, with or without TLS.

use std::{convert::Infallible, io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{Router, http::Request};
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;

use crate::{
    enforcers::Secrets,
    server::{Tls, TlsFiles, http_builder, room_for_connections},
};

/// The time that a connection has to send its first bytes, or to finish its TLS handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
const MAX_CONNECTIONS: usize = 20_000;

/// What a caller must show, for anything but a health check.
pub(super) struct Access {
    pub secrets: Option<Secrets>,
    pub requires_certificates: bool,
}

impl Access {
    pub fn is_open(&self) -> bool {
        self.secrets.is_none() && !self.requires_certificates
    }
}

/// Every request has this among its extensions.
#[derive(Clone, Copy)]
pub(super) struct HasCertificate(pub bool);

pub(crate) struct Entrance {
    listener: TcpListener,
    tls: Option<Tls>,
    pub(super) access: Arc<Access>,
}

impl Entrance {
    pub fn new(
        listener: TcpListener,
        tls: Option<TlsFiles>,
        secrets: Option<Secrets>,
    ) -> Result<Self, String> {
        let requires_certificates = tls.as_ref().is_some_and(|files| files.client_ca.is_some());
        let access = Arc::new(Access { secrets, requires_certificates });
        Ok(Self { listener, tls: tls.map(Tls::load).transpose()?, access })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub(super) async fn serve(mut self, routes: Router) -> Infallible {
        let places = Arc::new(Semaphore::new(room_for_connections(MAX_CONNECTIONS)));
        loop {
            let place = places.clone().acquire_owned().await;
            match self.listener.accept().await {
                Ok((socket, address)) => {
                    let (acceptor, routes) = (self.tls.as_mut().map(Tls::acceptor), routes.clone());
                    tokio::spawn(async move {
                        if let Err(error) = greet(socket, acceptor, routes).await {
                            tracing::debug!(%address, %error, "a connection has failed");
                        }
                        drop(place);
                    });
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(ACCEPT_RETRY).await;
                }
            }
        }
    }
}

async fn greet(socket: TcpStream, acceptor: Option<TlsAcceptor>, routes: Router) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let Some(acceptor) = acceptor else {
        timeout(HANDSHAKE_TIMEOUT, socket.readable()).await??;
        return converse(socket, HasCertificate(false), routes).await;
    };
    let stream = timeout(HANDSHAKE_TIMEOUT, acceptor.accept(socket)).await??;
    let has_certificate = HasCertificate(stream.get_ref().1.peer_certificates().is_some());
    Box::pin(converse(stream, has_certificate, routes)).await
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    has_certificate: HasCertificate,
    routes: Router,
) -> io::Result<()> {
    let service = routes.map_request(move |mut request: Request<_>| {
        request.extensions_mut().insert(has_certificate);
        request
    });
    let (builder, service) = (http_builder(), TowerToHyperService::new(service));
    builder.serve_connection(TokioIo::new(stream), service).await.map_err(io::Error::other)
}
