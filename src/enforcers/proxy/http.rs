//! The handshake of an HTTP proxy: `CONNECT`, or one plain request.
//!
//! A plain request has a connection to itself, and both ends are told that it will close. So the body and the
//! response need not be understood, and a client cannot send its next request to the wrong server.

use std::io::{self, ErrorKind};

use axum::http::{StatusCode, Uri};
use base64::{Engine, engine::general_purpose::STANDARD};
use httparse::{EMPTY_HEADER, Header, Status};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use super::{
    access::Access,
    destination::Destination,
    head::{self, MAX_HEADERS, malformed},
    relay::{Exchange, close_gently},
    upstream::{Dialer, Purpose, Upstream},
};
use crate::enforcers::secrets::after_scheme;

const NOT_FOR_A_PROXY: &str = "this is a proxy, which takes CONNECT or a whole http:// URL";

struct Request {
    destination: Destination,
    credentials: Option<Vec<u8>>,
    /// `None` for `CONNECT`.
    plain: Option<Plain>,
}

struct Plain {
    method: String,
    url: Uri,
    version: u8,
    /// The lines to pass on.
    headers: Vec<u8>,
    /// `None` if all that the client sends belongs to this request.
    body_length: Option<u64>,
}

pub(super) async fn accept(
    client: &mut TcpStream,
    access: &Access,
    dialer: Dialer<'_>,
) -> io::Result<Exchange> {
    let mut early = Vec::new();
    let request = match head::read(client, &mut early, Request::parse).await {
        Ok(request) => request,
        Err(error) => return refuse(client, StatusCode::BAD_REQUEST, error).await,
    };
    let Request { destination, credentials, plain } = request;
    if !access.accepts(credentials.as_deref()) {
        let error = io::Error::other("this proxy needs a user and a password");
        return refuse(client, StatusCode::PROXY_AUTHENTICATION_REQUIRED, error).await;
    }
    let purpose = if plain.is_some() { Purpose::PlainHttp } else { Purpose::Tunnel };
    match (dialer.dial(&destination, purpose).await, plain) {
        (Ok(upstream), Some(plain)) => {
            let head = plain.head_for(&upstream);
            Ok(Exchange::request(upstream, head, early, plain.body_length))
        }
        (Ok(upstream), None) => {
            client.write_all(b"HTTP/1.1 200 Connection established\r\n\r\n").await?;
            Ok(Exchange::tunnel(upstream, early))
        }
        (Err(error), _) => {
            let status = match error.kind() {
                ErrorKind::PermissionDenied => StatusCode::FORBIDDEN,
                ErrorKind::TimedOut => StatusCode::GATEWAY_TIMEOUT,
                _ => StatusCode::BAD_GATEWAY,
            };
            let error = io::Error::other(format!("cannot reach {destination}: {error}"));
            refuse(client, status, error).await
        }
    }
}

async fn refuse<T>(client: &mut TcpStream, status: StatusCode, error: io::Error) -> io::Result<T> {
    client.write_all(&head::refusal(status, &error)).await?;
    close_gently(client).await;
    Err(error)
}

impl Request {
    fn parse(bytes: &[u8]) -> io::Result<Option<(usize, Self)>> {
        let mut headers = [EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        let Status::Complete(length) = request.parse(bytes).map_err(malformed)? else {
            return Ok(None);
        };
        let (method, target) = (request.method.unwrap_or(""), request.path.unwrap_or(""));
        let credentials = head::find(request.headers, "proxy-authorization")
            .and_then(|header| STANDARD.decode(after_scheme(header, "basic")?).ok());
        if method == "CONNECT" {
            let destination = target.parse().map_err(malformed)?;
            return Ok(Some((length, Self { destination, credentials, plain: None })));
        }
        let url = target.parse::<Uri>().ok().filter(|url| url.scheme_str() == Some("http"));
        let url = url.ok_or_else(|| malformed(NOT_FOR_A_PROXY))?;
        let destination = Destination::of_url(&url, 80).map_err(malformed)?;
        let plain = Plain::new(method, url, request.version.unwrap_or(1), request.headers)?;
        Ok(Some((length, Self { destination, credentials, plain: Some(plain) })))
    }
}

impl Plain {
    fn new(method: &str, url: Uri, version: u8, given: &[Header<'_>]) -> io::Result<Self> {
        let has = |name| head::find(given, name).is_some();
        let host = url.authority().and_then(|it| it.as_str().rsplit('@').next()).unwrap_or("");
        let connection = if has("upgrade") { "upgrade, close" } else { "close" };
        let mut headers = format!("Host: {host}\r\nConnection: {connection}\r\n").into_bytes();
        head::pass_on(given, &["host"], &mut headers);
        let body_length = match head::find(given, "content-length") {
            _ if has("transfer-encoding") || has("upgrade") => None,
            Some(length) => {
                let length = String::from_utf8_lossy(length).trim().parse();
                Some(length.map_err(|_| malformed("Content-Length is not a number"))?)
            }
            None => Some(0),
        };
        Ok(Self { method: method.into(), url, version, headers, body_length })
    }

    fn head_for(&self, upstream: &Upstream) -> Vec<u8> {
        let Self { method, url, version, headers, .. } = self;
        let query = url.query().map(|query| format!("?{query}")).unwrap_or_default();
        let start = match &upstream.proxy_headers {
            Some(extra) => format!("{method} {url} HTTP/1.{version}\r\n{extra}"),
            None => format!("{method} {}{query} HTTP/1.{version}\r\n", url.path()),
        };
        [start.as_bytes(), headers, b"\r\n"].concat()
    }
}
