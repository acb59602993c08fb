//! Reading and rewriting the head of an HTTP/1 message.

use std::io::{self, ErrorKind};

use axum::http::StatusCode;
use httparse::{EMPTY_HEADER, Header, Status};
use tokio::io::{AsyncRead, AsyncReadExt};

pub(super) const MAX_HEADERS: usize = 256;
const MAX_HEAD_BYTES: usize = 64 << 10;
const READ_BYTES: usize = 2048;

/// These concern one hop only, and so do any that `Connection` names.
const OF_ONE_HOP: [&str; 4] =
    ["connection", "keep-alive", "proxy-authorization", "proxy-connection"];
/// These are kept even if `Connection` names them, since the body is passed on as it is.
const OF_THE_BODY: [&str; 3] = ["content-length", "transfer-encoding", "upgrade"];

pub(super) fn malformed(cause: impl ToString) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.to_string())
}

/// Reads into `buffer` until `parse` finds a whole head there. What follows the head stays in the buffer.
pub(super) async fn read<T>(
    stream: &mut (impl AsyncRead + Unpin),
    buffer: &mut Vec<u8>,
    parse: impl Fn(&[u8]) -> io::Result<Option<(usize, T)>>,
) -> io::Result<T> {
    loop {
        if let Some((length, head)) = parse(buffer)? {
            buffer.drain(..length);
            return Ok(head);
        }
        if buffer.len() >= MAX_HEAD_BYTES {
            return Err(malformed("the headers are longer than 64 KiB"));
        }
        buffer.reserve(READ_BYTES);
        if stream.read_buf(buffer).await? == 0 {
            return Err(ErrorKind::UnexpectedEof.into());
        }
    }
}

pub(super) struct Response {
    pub code: u16,
    /// The head as the client is to get it. A final one says that the connection will close.
    pub head: Vec<u8>,
}

impl Response {
    pub fn parse(bytes: &[u8]) -> io::Result<Option<(usize, Self)>> {
        let mut headers = [EMPTY_HEADER; MAX_HEADERS];
        let mut response = httparse::Response::new(&mut headers);
        let Status::Complete(length) = response.parse(bytes).map_err(malformed)? else {
            return Ok(None);
        };
        let code = response.code.unwrap_or_default();
        if code < 200 {
            return Ok(Some((length, Self { code, head: bytes[..length].into() })));
        }
        let (version, reason) = (response.version.unwrap_or(1), response.reason.unwrap_or(""));
        let mut head = format!("HTTP/1.{version} {code} {reason}\r\n").into_bytes();
        pass_on(response.headers, &[], &mut head);
        head.extend(b"Connection: close\r\n\r\n");
        Ok(Some((length, Self { code, head })))
    }
}

pub(super) fn find<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a [u8]> {
    headers.iter().find(|header| header.name.eq_ignore_ascii_case(name)).map(|header| header.value)
}

/// Writes the headers that are for the far end, apart from those named in `replaced`.
pub(super) fn pass_on(headers: &[Header<'_>], replaced: &[&str], head: &mut Vec<u8>) {
    let named = String::from_utf8_lossy(find(headers, "connection").unwrap_or_default());
    for Header { name, value } in headers {
        let is_it = |other: &str| other.trim().eq_ignore_ascii_case(name);
        let is_dropped = OF_ONE_HOP.iter().chain(replaced).copied().any(is_it)
            || (named.split(',').any(is_it) && !OF_THE_BODY.into_iter().any(is_it));
        if !is_dropped {
            head.extend([name.as_bytes(), b": ", value, b"\r\n"].concat());
        }
    }
}

/// A whole response, in which the proxy says why it cannot serve a request.
pub(super) fn refusal(status: StatusCode, error: &io::Error) -> Vec<u8> {
    let body = format!("shadowprice: {error}\n");
    let challenge = match status {
        StatusCode::PROXY_AUTHENTICATION_REQUIRED => {
            "Proxy-Authenticate: Basic realm=\"shadowprice\"\r\n"
        }
        _ => "",
    };
    let response = format!(
        "HTTP/1.1 {status}\r\n{challenge}Content-Type: text/plain; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
    response.into_bytes()
}
