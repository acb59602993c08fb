//! The one door: every request is checked here for its origin, its rate, its caller and its role.

use std::{
    net::IpAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Instant,
};

use axum::{
    Extension,
    extract::{Request, State},
    http::{
        HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Version, header, uri::Authority,
    },
    middleware::Next,
    response::{IntoResponse, Response},
};
use tonic::{Code, Status};

use super::{
    access::{Audience, Caller, ROUTES, route_of},
    error::{Error, Result},
    keyring::Keyring,
    listener::Peer,
    networks::Networks,
};
use crate::wire::USER_HEADER;

pub(super) struct Gate {
    /// `None` if no token is required.
    pub keyring: Option<Arc<Keyring>>,
    pub requires_certificates: bool,
    /// The server listens on loopback.
    pub is_local: bool,
    pub networks: Arc<Networks>,
}

pub(super) async fn admit(
    State(gate): State<Arc<Gate>>,
    Extension(peer): Extension<Arc<Peer>>,
    request: Request,
    next: Next,
) -> Response {
    let (began, (mut head, body)) = (Instant::now(), request.into_parts());
    let kind = head
        .headers
        .get(header::CONTENT_TYPE)
        .filter(|kind| kind.as_bytes().starts_with(b"application/grpc"))
        .cloned();
    let Some(route) = route_of(head.uri.path()) else {
        return refusal(Status::unimplemented("there is no such route"), kind);
    };
    let origin = match gate.check_origin(&head) {
        Ok(origin) => origin,
        Err(error) => return refusal(error.into(), kind),
    };
    let mut response = if head.method == Method::OPTIONS {
        StatusCode::NO_CONTENT.into_response()
    } else {
        match gate.identify(&head.headers, peer, &ROUTES[route].1).await {
            Ok(caller) => {
                head.extensions.insert(Arc::new(caller));
                next.run(Request::from_parts(head, body)).await
            }
            Err(error) => refusal(error.into(), kind),
        }
    };
    let failed = response.headers().get("grpc-status").is_some_and(|code| code != "0")
        || !response.status().is_success();
    gate.networks.metrics.observe_call(route, failed, began.elapsed());
    if let Some(origin) = origin {
        response.headers_mut().extend(permit(origin));
    }
    response
}

impl Gate {
    /// Returns the origin of a page from elsewhere that may call.
    ///
    /// A browser adds no token by itself, so where one is required any page may try. Otherwise only
    /// the dashboards of this server and of its fleet may.
    fn check_origin(&self, head: &axum::http::request::Parts) -> Result<Option<HeaderValue>> {
        let text = |name: HeaderName| {
            head.headers.get(name).map(|value| value.to_str().unwrap_or_default())
        };
        let host = head
            .uri
            .authority()
            .map(Authority::as_str)
            .or_else(|| text(header::HOST))
            .unwrap_or_default();
        // A page can point its own name at 127.0.0.1. Without TLS, browsers speak only HTTP/1.
        let is_open = self.keyring.is_none() && !self.requires_certificates;
        if is_open && self.is_local && head.version < Version::HTTP_2 && !is_loopback_name(host) {
            return Err(Error::Forbidden(
                "an open server answers only as localhost, or by its address".into(),
            ));
        }
        match text(header::ORIGIN) {
            None => Ok(None),
            Some(origin) if origin.split_once("://").is_some_and(|(_, from)| from == host) => {
                Ok(None)
            }
            Some(origin)
                if self.keyring.is_some()
                    || self.networks.servers().iter().any(|url| url == origin) =>
            {
                Ok(head.headers.get(header::ORIGIN).cloned())
            }
            Some(_) => {
                Err(Error::Forbidden("a page from another origin may not call this server".into()))
            }
        }
    }

    async fn identify(
        &self,
        headers: &HeaderMap,
        peer: Arc<Peer>,
        audience: &Audience,
    ) -> Result<Caller> {
        if peer.throttle.admit(1) == 0 {
            return Err(peer.throttle.refusal());
        }
        let mut key = None;
        if *audience != Audience::Anyone {
            peer.seat.as_ref().map_err(Error::clone)?;
            if self.requires_certificates && !peer.has_certificate {
                return Err(Error::Unauthenticated("this server requires a client certificate"));
            }
            if let Some(keyring) = &self.keyring {
                let found = keyring.find(bearer(headers)?).await?;
                audience.check(&found.token)?;
                key = Some(found);
            }
        }
        if *audience != Audience::Anyone
            || (self.keyring.is_none() && !self.requires_certificates && peer.seat.is_ok())
        {
            peer.is_known.store(true, Relaxed);
        }
        Ok(Caller {
            key,
            user: headers.get(USER_HEADER).cloned(),
            peer,
            networks: self.networks.clone(),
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

fn is_loopback_name(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return host.is_empty() };
    let name = authority.host().trim_matches(['[', ']']).to_ascii_lowercase();
    name == "localhost" || name.ends_with(".localhost") || name.parse::<IpAddr>().is_ok()
}

fn permit(origin: HeaderValue) -> [(HeaderName, HeaderValue); 5] {
    [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin),
        (
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            HeaderValue::from_static(
                "authorization, content-type, grpc-timeout, x-grpc-web, x-user-agent",
            ),
        ),
        (
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("grpc-status, grpc-message, grpc-status-details-bin"),
        ),
        (header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600")),
        (header::VARY, HeaderValue::from_static("origin")),
    ]
}

/// In gRPC if the request was of that `kind`, and otherwise in plain HTTP.
fn refusal(status: Status, kind: Option<HeaderValue>) -> Response {
    if let Some(kind) = kind {
        let mut response = status.into_http();
        response.headers_mut().insert(header::CONTENT_TYPE, kind);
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
