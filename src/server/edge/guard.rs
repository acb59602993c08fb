//! The middleware that every request passes. It checks the origin, the rate of requests, the
//! certificate, the token and its role.

use std::{sync::Arc, time::Instant};

use axum::{
    Extension,
    extract::{Request, State},
    http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header, request::Parts},
    middleware::Next,
    response::{IntoResponse, Response},
};
use tonic::{Code, Status};

use super::{
    access::{Audience, route_of},
    caller::Caller,
    connect::Dialect,
    dialer::Dialer,
    keyring::Keyring,
    limits::Quotas,
    listener::Connection,
    origin::{Provenance, cors_headers},
};
use crate::{
    server::{
        error::{Error, Result},
        fleet::Networks,
        metrics::Metrics,
    },
    wire,
};

pub(crate) struct Guard {
    /// `None` if no token is required.
    pub keyring: Option<Arc<Keyring>>,
    pub requires_certificates: bool,
    /// The server listens on loopback.
    pub is_local: bool,
    /// `None` if the server runs alone.
    pub dialer: Option<Arc<Dialer>>,
    pub networks: Arc<Networks>,
    pub quotas: Arc<Quotas>,
    pub metrics: Arc<Metrics>,
}

/// Refuses a request, or passes it on with its [`Caller`] among its extensions.
pub(crate) async fn admit(
    State(guard): State<Arc<Guard>>,
    Extension(connection): Extension<Arc<Connection>>,
    request: Request,
    next: Next,
) -> Response {
    let began = Instant::now();
    let (mut head, body) = request.into_parts();
    let grpc_type = head
        .headers
        .get(header::CONTENT_TYPE)
        .filter(|kind| kind.as_bytes().starts_with(b"application/grpc"))
        .cloned();
    let dialect = Dialect::of(&head.headers).filter(|_| head.method == Method::POST);
    let Some(route) = route_of(head.uri.path()) else {
        return refusal(Status::unimplemented("there is no such route"), grpc_type, dialect);
    };
    let origin = match guard.check_origin(&head) {
        Ok(origin) => origin,
        Err(error) => return refusal(error.into(), grpc_type, dialect),
    };
    let mut response = if head.method == Method::OPTIONS {
        StatusCode::NO_CONTENT.into_response()
    } else {
        match guard.identify(&head.headers, connection, route.audience).await {
            Ok(caller) => {
                head.extensions.insert(Arc::new(caller));
                next.run(Request::from_parts(head, body)).await
            }
            Err(error) => refusal(error.into(), grpc_type, dialect),
        }
    };
    let failed = response.headers().get("grpc-status").is_some_and(|code| code != "0")
        || !response.status().is_success();
    guard.metrics.observe_call(route.index, failed, began.elapsed());
    if let Some(origin) = origin {
        response.headers_mut().extend(cors_headers(origin));
    }
    response
}

impl Guard {
    /// Whether callers need neither a token nor a certificate.
    fn is_open(&self) -> bool {
        self.keyring.is_none() && !self.requires_certificates
    }

    /// Refuses a web page that may not call this server. For one that may, but comes from another
    /// origin, it returns that origin.
    fn check_origin(&self, head: &Parts) -> Result<Option<HeaderValue>> {
        let provenance = Provenance::of(head);
        if self.is_open() && self.is_local && provenance.may_be_rebound() {
            return Err(Error::Forbidden(
                "an open server answers only as localhost, or by its address".into(),
            ));
        }
        let Some(origin) = provenance.foreign_origin() else { return Ok(None) };
        if self.keyring.is_some() || self.networks.servers().iter().any(|url| url == origin) {
            return Ok(head.headers.get(header::ORIGIN).cloned());
        }
        Err(Error::Forbidden(
            "a page from another origin may not call this server; a proxy must pass on the Host header"
                .into(),
        ))
    }

    async fn identify(
        &self,
        headers: &HeaderMap,
        connection: Arc<Connection>,
        audience: &Audience,
    ) -> Result<Caller> {
        if connection.throttle.admit(1) == 0 {
            return Err(connection.throttle.refusal());
        }
        let mut credential = None;
        if !audience.is_public() {
            connection.permit.as_ref().map_err(Error::clone)?;
            if self.requires_certificates && !connection.has_certificate {
                return Err(Error::Unauthenticated("this server requires a client certificate"));
            }
            if let Some(keyring) = &self.keyring {
                let found = keyring.find(bearer(headers)?).await?;
                audience.check(&found.token)?;
                credential = Some(found);
            }
        }
        if !audience.is_public() || (self.is_open() && connection.permit.is_ok()) {
            connection.keep_open();
        } else if *audience == Audience::Probes && connection.permit.is_ok() {
            connection.keep_open_within(&self.quotas.probes);
        }
        Ok(Caller {
            credential,
            forwarded_headers: forwarded_headers(headers),
            dialer: self
                .dialer
                .clone()
                .filter(|_| !headers.contains_key(wire::header::FORWARDED_FOR)),
            connection,
            networks: self.networks.clone(),
            quotas: self.quotas.clone(),
        })
    }
}

fn bearer(headers: &HeaderMap) -> Result<&[u8]> {
    let value =
        headers.get(header::AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked(7));
    let secret = value
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "))
        .map(|(_, secret)| secret.trim_ascii());
    secret.ok_or(Error::Unauthenticated(
        "this server requires a token, which the command line takes with --token-file",
    ))
}

fn forwarded_headers(headers: &HeaderMap) -> HeaderMap {
    use wire::header::{FORWARDED_FOR, HEARTBEATS, USER};
    let copy = |name| {
        let mut value = headers.get(name)?.clone();
        value.set_sensitive(name == "authorization");
        Some((HeaderName::from_static(name), value))
    };
    ["authorization", USER, FORWARDED_FOR, HEARTBEATS].into_iter().filter_map(copy).collect()
}

/// Answers in gRPC or Connect if the request had the content type of either, and otherwise in plain HTTP.
fn refusal(status: Status, grpc_type: Option<HeaderValue>, dialect: Option<Dialect>) -> Response {
    if let Some(dialect) = dialect {
        return dialect.refusal(&status);
    }
    if let Some(grpc_type) = grpc_type {
        let mut response = status.into_http();
        response.headers_mut().insert(header::CONTENT_TYPE, grpc_type);
        return response;
    }
    let message = format!("{}\n", status.message());
    match status.code() {
        Code::Unauthenticated => {
            (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], message)
                .into_response()
        }
        Code::PermissionDenied => (StatusCode::FORBIDDEN, message).into_response(),
        Code::ResourceExhausted => (StatusCode::TOO_MANY_REQUESTS, message).into_response(),
        _ => (StatusCode::NOT_FOUND, message).into_response(),
    }
}
