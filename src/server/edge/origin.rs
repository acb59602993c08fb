//! Which web pages may call this server.
//!
//! A browser adds no token by itself, so where one is required any page may try. Otherwise only the
//! dashboards of this server and of its fleet may.

use std::net::IpAddr;

use axum::http::{HeaderName, HeaderValue, Version, header, request::Parts, uri::Authority};

use crate::wire;

/// What a request says of the page that made it.
pub(super) struct Provenance<'a> {
    /// The name by which the server was called. A proxy may have replaced it.
    host: &'a str,
    origin: Option<&'a str>,
    /// The browser's own verdict, which no page can set. It comes only over https or to loopback.
    fetch_site: Option<&'a str>,
    version: Version,
}

impl<'a> Provenance<'a> {
    pub fn of(head: &'a Parts) -> Self {
        let text = |name| head.headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let host = head.uri.authority().map(Authority::as_str).or_else(|| text("host"));
        Self {
            host: host.unwrap_or_default(),
            origin: text("origin"),
            fetch_site: text("sec-fetch-site"),
            version: head.version,
        }
    }

    /// The page's origin, if that is not this server.
    pub fn foreign_origin(&self) -> Option<&'a str> {
        let is_host =
            |origin: &str| origin.split_once("://").is_some_and(|(_, at)| at == self.host);
        self.origin.filter(|origin| self.fetch_site != Some("same-origin") && !is_host(origin))
    }

    /// A page can point its own host name at 127.0.0.1, and so seem to be of the same origin. That
    /// works only without TLS, where a browser speaks HTTP/1, although a proxy may make it HTTP/2.
    pub fn may_be_rebound(&self) -> bool {
        let is_plain_http = self.version < Version::HTTP_2
            || self.origin.is_some_and(|origin| origin.starts_with("http://"));
        is_plain_http && self.fetch_site.is_none() && !is_loopback_name(self.host)
    }
}

fn is_loopback_name(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return host.is_empty() };
    let name = authority.host().trim_matches(['[', ']']).to_ascii_lowercase();
    name == "localhost" || name.ends_with(".localhost") || name.parse::<IpAddr>().is_ok()
}

/// The headers that let a page from another origin make calls and read their answers.
pub(super) fn cors_headers(origin: HeaderValue) -> [(HeaderName, HeaderValue); 5] {
    let list = |names: &[&str]| names.join(", ").parse().expect("names of headers are plain ASCII");
    let (forward, heartbeats) = (wire::header::FORWARD, wire::header::HEARTBEATS);
    let standard = "authorization, connect-protocol-version, connect-timeout-ms, content-type, \
                    grpc-timeout, x-grpc-web, x-user-agent";
    let status = "grpc-status, grpc-message, grpc-status-details-bin";
    [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, list(&[standard, forward, heartbeats])),
        (header::ACCESS_CONTROL_EXPOSE_HEADERS, list(&[status, heartbeats])),
        (header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600")),
        (header::VARY, HeaderValue::from_static("origin")),
    ]
}
