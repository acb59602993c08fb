//! Copying the bytes of one connection, in both directions.
//!
//! A direction holds a buffer only while it has bytes to pass on, and reads no more than it can soon send. When its
//! sender has finished, the receiver is told so, and the other direction goes on.

use std::{
    io::{self, ErrorKind},
    time::Duration,
};

use axum::http::StatusCode;
use socket2::SockRef;
use tokio::{
    io::AsyncWriteExt,
    net::{
        TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    time::timeout,
};

use super::{
    head::{self, Response},
    places::Places,
    throttle::Throttle,
    turns::Position,
    upstream::Upstream,
};

const MIN_READ: usize = 2 << 10;
const MAX_READ: usize = 256 << 10;
/// Reads become smaller as connections become many, so that one direction of them all holds about this much.
const ALL_READS: usize = 16 << 20;
/// How long a client that has been refused is given to finish sending.
const CLOSING_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub(super) struct Throttles<'a> {
    pub up: Option<&'a Throttle>,
    pub down: Option<&'a Throttle>,
    pub places: &'a Places,
}

/// A connection whose handshake is over.
pub(super) struct Exchange {
    upstream: Upstream,
    /// What is to go up first.
    early: Vec<u8>,
    /// How many more of the client's bytes go up.
    upload: u64,
    /// The answer begins with an HTTP head, which is to be rewritten.
    is_plain_http: bool,
}

impl Exchange {
    pub fn tunnel(upstream: Upstream, early: Vec<u8>) -> Self {
        Self { upstream, early, upload: u64::MAX, is_plain_http: false }
    }

    /// `early` is what the client has sent after the request's head.
    pub fn request(
        upstream: Upstream,
        head: Vec<u8>,
        mut early: Vec<u8>,
        body_length: Option<u64>,
    ) -> Self {
        let body_length = body_length.unwrap_or(u64::MAX);
        early.truncate(body_length.try_into().unwrap_or(usize::MAX));
        let upload = body_length - early.len() as u64;
        Self { upstream, early: [head, early].concat(), upload, is_plain_http: true }
    }

    pub async fn run(self, client: TcpStream, throttles: Throttles<'_>) -> io::Result<()> {
        let Self { upstream, early, upload, is_plain_http } = self;
        let mut ends = Ends { client, server: upstream.stream, is_complete: false };
        let ((from_client, to_client), (from_server, to_server)) =
            (ends.client.split(), ends.server.split());
        let direction = |from, to, throttle| Direction {
            from,
            to,
            throttle,
            position: Position::default(),
            places: throttles.places,
        };
        let up = direction(from_client, to_server, throttles.up).copy(early, upload);
        let down = async {
            let mut down = direction(from_server, to_client, throttles.down);
            let early = if is_plain_http { down.pass_heads().await? } else { Some(upstream.early) };
            match early {
                Some(early) => down.copy(early, u64::MAX).await,
                None => Ok(Ending::Finished),
            }
        };
        let (up, down) = tokio::try_join!(up, down)?;
        ends.is_complete = up == Ending::Finished && down == Ending::Finished;
        if down == Ending::Finished && up == Ending::ReceiverGone {
            // The server has answered without reading everything, and its answer must still arrive.
            close_gently(&mut ends.client).await;
            ends.is_complete = true;
        }
        Ok(())
    }
}

/// Unless the exchange is complete, dropping them resets both, so that neither takes a part for the whole.
struct Ends {
    client: TcpStream,
    server: TcpStream,
    is_complete: bool,
}

impl Drop for Ends {
    fn drop(&mut self) {
        for stream in [&self.client, &self.server].into_iter().filter(|_| !self.is_complete) {
            _ = SockRef::from(stream).set_linger(Some(Duration::ZERO));
        }
    }
}

/// Closing a connection that has unread bytes would reset it, and lose what was last written to it.
pub(super) async fn close_gently(client: &mut TcpStream) {
    _ = client.shutdown().await;
    _ = timeout(CLOSING_TIMEOUT, tokio::io::copy(client, &mut tokio::io::sink())).await;
}

#[derive(PartialEq)]
enum Ending {
    Finished,
    ReceiverGone,
}

struct Direction<'a> {
    from: ReadHalf<'a>,
    to: WriteHalf<'a>,
    throttle: Option<&'a Throttle>,
    position: Position,
    places: &'a Places,
}

impl Direction<'_> {
    /// Passes on the heads of a response, up to the final one. Returns what has been read beyond that. If
    /// the server gives no such head, the proxy answers in its place and returns `None`.
    async fn pass_heads(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut buffer = Vec::new();
        loop {
            let response = match head::read(&mut self.from, &mut buffer, Response::parse).await {
                Ok(response) => response,
                Err(error) => {
                    let error = io::Error::other(format!("the server gave no answer: {error}"));
                    self.send(&head::refusal(StatusCode::BAD_GATEWAY, &error)).await?;
                    _ = self.to.shutdown().await;
                    return Ok(None);
                }
            };
            self.send(&response.head).await?;
            if response.code >= 200 || response.code == 101 {
                return Ok(Some(buffer));
            }
        }
    }

    /// Sends `buffer`, and then up to `left` bytes as they come. Any more are read and dropped.
    async fn copy(mut self, mut buffer: Vec<u8>, mut left: u64) -> io::Result<Ending> {
        loop {
            if self.send(&buffer).await? == Ending::ReceiverGone {
                return Ok(Ending::ReceiverGone);
            }
            drop(buffer);
            self.from.readable().await?;
            buffer = Vec::with_capacity(self.read_size());
            match self.from.try_read_buf(&mut buffer) {
                Ok(0) => {
                    _ = self.to.shutdown().await;
                    return Ok(Ending::Finished);
                }
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                _ => buffer.truncate(left.try_into().unwrap_or(usize::MAX)),
            }
            left -= buffer.len() as u64;
            // A small piece may have to wait for long, and must not keep a large buffer meanwhile.
            if buffer.len() < buffer.capacity() / 16 {
                buffer.shrink_to_fit();
            }
            tokio::task::consume_budget().await;
        }
    }

    fn read_size(&self) -> usize {
        let soon = self.throttle.map_or(MAX_READ, Throttle::bytes_soon);
        soon.min(ALL_READS / self.places.taken().max(1)).clamp(MIN_READ, MAX_READ)
    }

    /// It waits for the receiver first and for the grant second, so that it never sits on bytes that a later cut has
    /// taken back. It fails only if the lease has ended for good.
    async fn send(&mut self, mut bytes: &[u8]) -> io::Result<Ending> {
        while !bytes.is_empty() {
            if self.to.writable().await.is_err() {
                return Ok(Ending::ReceiverGone);
            }
            let to = &self.to;
            let write = |allowed: usize| to.try_write(&bytes[..allowed]);
            let written = match self.throttle {
                Some(throttle) => {
                    let passed = throttle.pass(&mut self.position, bytes.len(), write).await;
                    passed.map_err(io::Error::other)?
                }
                None => write(bytes.len()),
            };
            match written {
                Ok(count) => bytes = &bytes[count..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) => return Ok(Ending::ReceiverGone),
            }
        }
        Ok(Ending::Finished)
    }
}
