//! Connecting to one server: its address, its TLS, and why a connection failed.

use std::{io, iter::successors, path::Path, time::Duration};

use tokio_rustls::rustls;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity, Uri};

use super::{Builder, Error, ErrorKind, connection::Connection, headers::Headers};

/// The time allowed to connect, the time between pings, and the time allowed for a ping's answer.
/// A client renews after a third of its lease, so with the default lease it notices a dead server
/// well before the lease runs out.
pub(crate) const HEARTBEAT: Duration = Duration::from_secs(2);

pub(crate) fn with_heartbeat(endpoint: Endpoint) -> Endpoint {
    endpoint
        .connect_timeout(HEARTBEAT)
        .http2_keep_alive_interval(HEARTBEAT)
        .keep_alive_timeout(HEARTBEAT)
}

/// Makes connections with one client's credentials.
#[derive(Debug)]
pub(super) struct Dialer {
    builder: Builder,
    headers: Headers,
}

/// An address that has been checked, and can be connected to.
pub(super) struct Target {
    endpoint: Endpoint,
    headers: Headers,
    socket_priority: Option<u32>,
}

impl Dialer {
    pub fn new(builder: Builder) -> Result<Self, Error> {
        let headers = Headers::new(builder.token.as_deref(), builder.user.as_deref())?;
        Ok(Self { builder, headers })
    }

    pub fn target(&self, server: &str) -> Result<Target, Error> {
        let (endpoint, headers) = (self.builder.endpoint(server)?, self.headers.clone());
        Ok(Target { endpoint, headers, socket_priority: self.builder.socket_priority })
    }
}

impl Target {
    /// Any path in the address is put before the path of each call.
    pub async fn connect(self) -> Result<Connection, tonic::transport::Error> {
        let prefix = self.endpoint.uri().path().trim_end_matches('/');
        let channel = match self.socket_priority {
            #[cfg(all(feature = "server", target_os = "linux"))]
            Some(priority) => super::socket_priority::connect(&self.endpoint, priority).await?,
            _ => self.endpoint.connect().await?,
        };
        Ok(Connection::new(channel, prefix, self.headers))
    }
}

impl Builder {
    /// `host:port` stands for https if there is a CA or an identity, and otherwise for http.
    pub(crate) fn endpoint(&self, server: &str) -> Result<Endpoint, Error> {
        let refuse =
            |why: &str| Error::new(ErrorKind::Invalid, format!("server {server:?}: {why}"));
        let wants_tls = self.ca.is_some() || self.identity.is_some();
        let (scheme, rest) =
            server.split_once("://").unwrap_or((if wants_tls { "https" } else { "http" }, server));
        let url: Uri = format!("{scheme}://{rest}")
            .parse()
            .map_err(|_| refuse("expected host:port or a URL"))?;
        if url.authority().is_some_and(|authority| authority.as_str().contains('@')) {
            let why = "a server's URL cannot hold a user or a password; give a token instead";
            return Err(Error::new(ErrorKind::Invalid, why));
        }
        if rest.contains(['?', '#']) {
            return Err(refuse("a query or a fragment means nothing here"));
        }
        let endpoint = with_heartbeat(url.into());
        match scheme {
            "http" if wants_tls => Err(refuse("certificates need https://")),
            "http" => Ok(endpoint),
            "https" => endpoint
                .tls_config(self.tls()?)
                .map_err(|error| refuse(&format!("cannot set up TLS: {}", root_cause(&error)))),
            _ => Err(refuse("expected http:// or https://")),
        }
    }

    fn tls(&self) -> Result<ClientTlsConfig, Error> {
        let read = |path: &Path| {
            std::fs::read(path).map_err(|error| {
                Error::new(ErrorKind::Invalid, format!("{}: {error}", path.display()))
            })
        };
        let config = match &self.ca {
            Some(path) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(path)?)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        let Some((certificate, key)) = &self.identity else { return Ok(config) };
        Ok(config.identity(Identity::from_pem(read(certificate)?, read(key)?)))
    }
}

/// Why a connection could not be made, in words for the user. `ca_flag` is the flag with which the
/// user could trust another authority.
pub(crate) fn connection_failure(
    error: &(dyn std::error::Error + 'static),
    ca_flag: &str,
) -> String {
    let cause = root_cause(error);
    let tls_error = innermost_io_error(error)
        .and_then(io::Error::get_ref)
        .and_then(|inner| inner.downcast_ref());
    match tls_error {
        Some(rustls::Error::InvalidCertificate(_)) => {
            // The text may end in a dump of the certificate, which is left out.
            let summary = cause.split(" {").next().unwrap_or_default();
            format!("{summary}; is the right CA given, as with {ca_flag}?")
        }
        _ => cause,
    }
}

fn innermost_io_error<'a>(error: &'a (dyn std::error::Error + 'static)) -> Option<&'a io::Error> {
    successors(Some(error), |error| error.source()).filter_map(|cause| cause.downcast_ref()).last()
}

/// Whether nothing took the connection: it was refused, timed out, or the host is unknown. The other
/// failures come from something that did take it, and then failed the TLS handshake or hung up.
pub(super) fn nobody_listens(error: &(dyn std::error::Error + 'static)) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, InvalidData, Other, UnexpectedEof};
    innermost_io_error(error).is_some_and(|cause| {
        !matches!(cause.kind(), BrokenPipe | ConnectionReset | InvalidData | Other | UnexpectedEof)
    })
}

pub(crate) fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
