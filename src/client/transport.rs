//! One connection to one server, with its TLS and its token.

use std::{io, iter::successors, path::Path, time::Duration};

use tokio_rustls::rustls;
use tonic::{
    Request, Status,
    metadata::{AsciiMetadataValue, MetadataMap},
    service::{Interceptor, interceptor::InterceptedService},
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity},
};

use super::{Builder, Error, ErrorKind};
use crate::wire::USER_HEADER;

/// The time allowed to connect, the time between pings, and the time allowed for a ping's answer.
/// A client renews after a third of its lease, so with the default lease it notices a dead server
/// well before the lease runs out.
const HEARTBEAT: Duration = Duration::from_secs(2);

pub(crate) type Connection = InterceptedService<Channel, Headers>;

/// The headers that are added to every request.
#[derive(Clone, Debug)]
pub(crate) struct Headers {
    authorization: Option<AsciiMetadataValue>,
    user: Option<AsciiMetadataValue>,
}

impl Headers {
    pub(super) fn of(builder: &Builder) -> Result<Self, Error> {
        let bearer =
            builder.token.as_ref().map(|secret| format!("Bearer {}", secret.trim()).parse());
        let mut authorization: Option<AsciiMetadataValue> = bearer
            .transpose()
            .map_err(|_| Error::new(ErrorKind::Invalid, "the token holds a control character"))?;
        authorization.iter_mut().for_each(|value| value.set_sensitive(true));
        Ok(Self { authorization, user: builder.user.as_ref().and_then(|user| user.parse().ok()) })
    }

    fn add_to(&self, metadata: &mut MetadataMap) {
        for (name, value) in [("authorization", &self.authorization), (USER_HEADER, &self.user)] {
            value.iter().for_each(|value| _ = metadata.insert(name, value.clone()));
        }
    }
}

impl Interceptor for Headers {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        self.add_to(request.metadata_mut());
        Ok(request)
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
        let endpoint = Endpoint::from_shared(format!("{scheme}://{rest}"))
            .map_err(|_| refuse("expected host:port or a URL"))?;
        let endpoint = endpoint
            .connect_timeout(HEARTBEAT)
            .http2_keep_alive_interval(HEARTBEAT)
            .keep_alive_timeout(HEARTBEAT);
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

/// Why a connection could not be made, in words for the user.
pub(super) fn connection_failure(error: &(dyn std::error::Error + 'static)) -> String {
    let cause = root_cause(error);
    let tls_error = innermost_io_error(error)
        .and_then(io::Error::get_ref)
        .and_then(|inner| inner.downcast_ref());
    match tls_error {
        Some(rustls::Error::InvalidCertificate(_)) => {
            // The text may end in a dump of the certificate, which is left out.
            let summary = cause.split(" {").next().unwrap_or_default();
            format!("{summary}; is the right CA given, as with --ca?")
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
