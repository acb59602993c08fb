//! Connecting to a destination, either straight or through another proxy.

use std::{
    io::{self, ErrorKind},
    net::IpAddr,
    time::Duration,
};

use axum::http::Uri;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpStream, lookup_host},
    time::timeout,
};

use super::{
    destination::Destination,
    head::{self, Response},
    socks_wire,
};

/// The time allowed for each of a host's addresses.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// After this much silence the system starts to check that the peer is still there.
const KEEPALIVE: Duration = Duration::from_secs(60);

/// The proxies through which connections go on.
pub(crate) struct Chain(Matcher);

impl Chain {
    pub fn none() -> Self {
        Self(Matcher::builder().build())
    }

    /// Everything goes through the proxy at this URL.
    pub fn through(url: &str) -> Result<Self, &'static str> {
        let chain = Self(Matcher::builder().all(url).build());
        let next = chain.0.intercept(&Uri::from_static("http://example/"));
        match next.as_ref().and_then(|next| next.uri().scheme_str()) {
            Some("http" | "socks5" | "socks5h") => Ok(chain),
            _ => Err("can chain only to a proxy whose URL begins with http:// or socks5://"),
        }
    }

    /// As `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy` say.
    pub fn of_environment() -> Result<Self, String> {
        let names = ["http_proxy", "https_proxy", "all_proxy"];
        for name in names.into_iter().flat_map(|name| [name.into(), name.to_uppercase()]) {
            let url = std::env::var(&name).ok().filter(|url| !url.is_empty());
            url.map(|url| Self::through(&url))
                .transpose()
                .map_err(|why| format!("{name}: {why}"))?;
        }
        // The matcher takes `*` for every name, but for no address.
        let is_for_all = |name| std::env::var(name).is_ok_and(|hosts| hosts.trim() == "*");
        let is_off = ["no_proxy", "NO_PROXY"].into_iter().any(is_for_all);
        Ok(if is_off { Self::none() } else { Self(Matcher::from_env()) })
    }

    fn next_hop(&self, destination: &Destination, purpose: Purpose) -> Option<Intercept> {
        let scheme = if purpose == Purpose::PlainHttp { "http" } else { "https" };
        self.0.intercept(&format!("{scheme}://{destination}/").parse().ok()?)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Tunnel,
    PlainHttp,
}

/// A connection towards a destination.
pub(super) struct Upstream {
    pub stream: TcpStream,
    /// What the destination has already sent.
    pub early: Vec<u8>,
    /// Set if the far end is an HTTP proxy that awaits a plain request, which must have these lines.
    pub proxy_headers: Option<String>,
}

#[derive(Clone, Copy)]
pub(super) struct Dialer<'a> {
    pub chain: &'a Chain,
    /// Services that listen on loopback trust their callers, so a client from elsewhere must not reach them.
    pub may_reach_this_host: bool,
}

impl Dialer<'_> {
    pub async fn dial(self, destination: &Destination, purpose: Purpose) -> io::Result<Upstream> {
        let Some(next) = self.chain.next_hop(destination, purpose) else {
            let stream = connect(destination, self.may_reach_this_host).await?;
            return Ok(Upstream { stream, early: Vec::new(), proxy_headers: None });
        };
        let explain = |error| io::Error::other(format!("the proxy {}: {error}", next.uri()));
        chain_to(&next, destination, purpose).await.map_err(explain)
    }
}

async fn chain_to(
    next: &Intercept,
    destination: &Destination,
    purpose: Purpose,
) -> io::Result<Upstream> {
    let is_http = next.uri().scheme_str() == Some("http");
    let proxy = Destination::of_url(next.uri(), if is_http { 80 } else { 1080 });
    let mut stream = connect(&proxy.map_err(io::Error::other)?, true).await?;
    let login = next.basic_auth().and_then(|value| value.to_str().ok());
    let login = login.map(|value| format!("Proxy-Authorization: {value}\r\n")).unwrap_or_default();
    let (mut early, mut proxy_headers) = (Vec::new(), None);
    if !is_http {
        socks_wire::connect(&mut stream, destination, next.raw_auth()).await?;
    } else if purpose == Purpose::PlainHttp {
        proxy_headers = Some(login);
    } else {
        let request =
            format!("CONNECT {destination} HTTP/1.1\r\nHost: {destination}\r\n{login}\r\n");
        stream.write_all(request.as_bytes()).await?;
        let Response { code, .. } = head::read(&mut stream, &mut early, Response::parse).await?;
        if !(200..300).contains(&code) {
            return Err(io::Error::other(format!("it answers with HTTP {code}")));
        }
    }
    Ok(Upstream { stream, early, proxy_headers })
}

async fn connect(destination: &Destination, may_reach_this_host: bool) -> io::Result<TcpStream> {
    let forbidden = "a client from elsewhere may not reach a loopback or link-local address";
    let mut failure = io::Error::new(ErrorKind::PermissionDenied, forbidden);
    let addresses = lookup_host((destination.host(), destination.port())).await?;
    let allowed = addresses.filter(|address| may_reach_this_host || !is_local(address.ip()));
    for address in allowed.collect::<Vec<_>>() {
        match timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await {
            Ok(Ok(stream)) => {
                tune(&stream);
                return Ok(stream);
            }
            Ok(Err(error)) => failure = error,
            Err(late) => failure = late.into(),
        }
    }
    Err(failure)
}

fn is_local(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(it) => it.is_loopback() || it.is_unspecified() || it.is_link_local(),
        IpAddr::V6(it) => it.is_loopback() || it.is_unspecified() || it.is_unicast_link_local(),
    }
}

/// Makes a connection send small pieces at once, and notice a peer that has vanished.
pub(super) fn tune(stream: &TcpStream) {
    _ = stream.set_nodelay(true);
    _ = SockRef::from(stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_client_from_elsewhere_cannot_reach_what_listens_on_loopback() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        for host in ["127.0.0.1", "localhost", "0.0.0.0", "::ffff:127.0.0.1"] {
            let refusal = connect(&Destination::new(host, port).unwrap(), false).await.unwrap_err();
            assert_eq!(refusal.kind(), ErrorKind::PermissionDenied, "{host}");
        }
        connect(&Destination::new("localhost", port).unwrap(), true).await.unwrap();
    }
}
