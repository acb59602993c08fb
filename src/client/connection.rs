//! Calls over one connection, whose far end may be a proxy and not a server.
//!
//! A proxy answers pings itself, answers in HTML when it has no server, and may give each call to
//! another server. So a call here checks that the answer is gRPC, and that a server is still there.

use std::{
    error::Error as _,
    future::poll_fn,
    iter::successors,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use futures_util::{FutureExt, future::BoxFuture};
use http_body_util::{BodyExt, Full};
use tokio::time::{sleep, timeout};
use tonic::{
    Code, Status,
    body::Body,
    codegen::{
        Bytes, Service,
        http::{Request, Response, StatusCode, header},
    },
    transport::{self, Channel},
};

use super::{headers::Headers, hedge::Hedge};

/// While a call waits for its answer, the server's health is checked this often.
const PROBE_PERIOD: Duration = Duration::from_secs(2);
const PROBE_TIMEOUT: Duration = Duration::from_secs(4);
/// A balancer gives the second attempt to another server.
const ATTEMPTS_WHILE_UNRESPONSIVE: usize = 2;

type Answer = Result<Response<Body>, Status>;

#[derive(Clone, Debug)]
pub(crate) struct Connection {
    channel: Channel,
    /// The path under which a proxy offers the server. It is empty or begins with a slash.
    prefix: Arc<str>,
    headers: Headers,
}

/// An answer that came from something other than a gRPC server.
#[derive(Debug, thiserror::Error)]
#[error("the answer is HTTP {0}, and not gRPC; {advice}", advice = self.advice())]
pub(super) struct NotGrpc(StatusCode);

/// When a call may be made again.
#[derive(Clone, Copy)]
enum Repetition {
    /// It costs little, so it is repeated as soon as it is late, and so often if it is refused as
    /// unavailable.
    Read { retries: usize },
    /// It is costly or changes something, so it is repeated only if a server has stopped answering.
    /// Each such call states an outcome, which a second one leaves as it is.
    LastResort,
}

impl Repetition {
    /// `None` for the calls of sources and link agents. They come in great numbers, and their
    /// callers set the deadlines.
    fn of(path: &str) -> Option<Self> {
        let (service, method) = path.strip_prefix("/shadowprice.v1.")?.split_once('/')?;
        let is_read = ["Get", "List", "Quote", "Watch"].iter().any(|verb| method.starts_with(verb));
        match (service, method) {
            ("SourceService" | "LinkService", _) => None,
            // Whoever looks for a network tries again anyway, and may have other addresses.
            (_, "LocateNetwork") => Some(Self::Read { retries: 0 }),
            _ if is_read => Some(Self::Read { retries: 2 }),
            _ => Some(Self::LastResort),
        }
    }
}

impl Connection {
    pub(super) fn new(channel: Channel, prefix: &str, headers: Headers) -> Self {
        Self { channel, prefix: prefix.into(), headers }
    }

    async fn answer(self, request: Request<Body>) -> Answer {
        let Some(repetition) = Repetition::of(request.uri().path()) else {
            return self.send(request).await;
        };
        let (head, body) = request.into_parts();
        let body = Full::new(body.collect().await?.to_bytes());
        let send = || self.send(Request::from_parts(head.clone(), Body::new(body.clone())));
        let attempt = || match repetition {
            Repetition::Read { retries } => Self::read(send, retries).left_future(),
            Repetition::LastResort => send().right_future(),
        };
        for _ in 0..ATTEMPTS_WHILE_UNRESPONSIVE {
            tokio::select! {
                answer = attempt() => return answer,
                () = self.until_unresponsive() => {}
            }
        }
        Err(Status::unavailable("the server has stopped answering"))
    }

    /// Makes a call, and makes it again if its answer is late or is that the server is unavailable.
    async fn read<F: Future<Output = Answer>>(send: impl Fn() -> F, retries: usize) -> Answer {
        for _ in 0..retries {
            let answer = Hedge::CALLS.run(&send).await;
            if !is_unavailable(&answer) {
                return answer;
            }
        }
        Hedge::CALLS.run(send).await
    }

    /// Returns when a health check has gone unanswered.
    async fn until_unresponsive(&self) {
        const EMPTY_MESSAGE: Bytes = Bytes::from_static(&[0; 5]);
        let check = || {
            Request::post("/grpc.health.v1.Health/Check")
                .header(header::CONTENT_TYPE, "application/grpc")
                .header(header::TE, "trailers")
                .body(Body::new(Full::new(EMPTY_MESSAGE)))
                .expect("the path and the headers are valid")
        };
        loop {
            sleep(PROBE_PERIOD).await;
            if timeout(PROBE_TIMEOUT, self.send(check())).await.is_err() {
                return;
            }
        }
    }

    async fn send(&self, mut request: Request<Body>) -> Answer {
        self.headers.add_to(request.headers_mut());
        if !self.prefix.is_empty() {
            let path = format!("{}{}", self.prefix, request.uri().path()).parse();
            *request.uri_mut() = path.map_err(|error| Status::from_error(Box::new(error)))?;
        }
        let mut channel = self.channel.clone();
        let response = async {
            poll_fn(|context| channel.poll_ready(context)).await?;
            channel.call(request).await
        };
        only_grpc(response.await)
    }
}

/// Fails an answer that is not gRPC, which would otherwise be read as a garbled message.
pub(crate) fn only_grpc(answer: Result<Response<Body>, transport::Error>) -> Answer {
    let response = answer.map_err(|error| Status::from_error(error.into()))?;
    let kind = response.headers().get(header::CONTENT_TYPE);
    let is_grpc = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
    if (is_grpc && response.status().is_success())
        || response.headers().contains_key(Status::GRPC_STATUS)
    {
        return Ok(response);
    }
    let cause = NotGrpc(response.status());
    let mut status = Status::unavailable(cause.to_string());
    status.set_source(Arc::new(cause));
    Err(status)
}

fn is_unavailable(answer: &Answer) -> bool {
    let code = match answer {
        Ok(response) => Status::from_header_map(response.headers()).map(|status| status.code()),
        Err(status) => Some(status.code()),
    };
    code == Some(Code::Unavailable)
}

impl Service<Request<Body>> for Connection {
    type Response = Response<Body>;
    type Error = Status;
    type Future = BoxFuture<'static, Answer>;

    /// Each call waits for the channel itself.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        self.clone().answer(request).boxed()
    }
}

impl NotGrpc {
    pub fn is_cause_of(status: &Status) -> bool {
        let mut causes = successors(status.source(), |&cause| cause.source());
        causes.any(|cause| cause.is::<Self>())
    }

    fn advice(&self) -> &'static str {
        match self.0.as_u16() {
            401 | 403 | 407 => "a proxy has refused access",
            413 => {
                "a proxy limits the size of requests, as nginx does without `client_max_body_size 0`"
            }
            429 => "a proxy limits the rate of requests",
            502 | 503 => "a proxy cannot reach the server behind it",
            408 | 504 => "a proxy has given up waiting",
            _ => "are the address and its path right, and does the proxy pass gRPC on?",
        }
    }
}
