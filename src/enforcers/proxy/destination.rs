//! Where a connection is to go.

use std::{fmt, net::Ipv6Addr, str::FromStr};

use axum::http::Uri;

const MAX_HOST_BYTES: usize = 255;

/// Its host is safe to put in a request line or a log.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Destination {
    /// An IPv6 address has no brackets here.
    host: String,
    port: u16,
}

impl Destination {
    pub(super) fn new(host: &str, port: u16) -> Result<Self, String> {
        let host = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
        let is_name = (1..=MAX_HOST_BYTES).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
        if is_name || host.parse::<Ipv6Addr>().is_ok() {
            Ok(Self { host: host.into(), port })
        } else {
            Err(format!("{host:?} is neither a host's name nor an address"))
        }
    }

    pub(super) fn of_url(url: &Uri, default_port: u16) -> Result<Self, String> {
        Self::new(url.host().unwrap_or_default(), url.port_u16().unwrap_or(default_port))
    }

    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn port(&self) -> u16 {
        self.port
    }
}

impl FromStr for Destination {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
        let (host, port) = parts.ok_or("expected HOST:PORT")?;
        Self::new(host, port)
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}
