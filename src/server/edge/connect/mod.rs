//! The Connect protocol, with which `curl` and browsers call the API in plain JSON.
//!
//! A request is rewritten as gRPC once the guard has admitted it, and its response is rewritten back. So it passes the
//! same limits, forwarding and services as any other.

mod codec;
mod errors;
mod frames;

use std::{convert::Infallible, time::Duration};

use axum::{
    body::{Body, Bytes},
    extract::Request,
    http::{HeaderMap, HeaderValue, Method, StatusCode, Version, header, request::Parts},
    middleware::Next,
    response::{IntoResponse, Response},
};
use codec::{Codec, method_at};
use frames::{END_OF_STREAM, Frames, MESSAGE, frame};
use futures_util::stream;
use prost_reflect::{MessageDescriptor, MethodDescriptor};
use serde_json::json;
use tonic::Status;

use super::access::route_of;
use crate::wire::header::HEARTBEATS;

const MAX_BYTES: usize = 4 << 20;
/// For the routes that need no token.
const MAX_PUBLIC_BYTES: usize = 64 << 10;
const TIMEOUT_HEADER: &str = "connect-timeout-ms";
/// With this in the query, a JSON answer also has the fields that are 0, empty or false.
const WITH_DEFAULTS: &str = "defaults";

/// What a request's content type says of it.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    content_type: &'static str,
    is_stream: bool,
    is_json: bool,
}

const DIALECTS: [Dialect; 4] = [
    Dialect { content_type: "application/json", is_stream: false, is_json: true },
    Dialect { content_type: "application/proto", is_stream: false, is_json: false },
    Dialect { content_type: "application/connect+json", is_stream: true, is_json: true },
    Dialect { content_type: "application/connect+proto", is_stream: true, is_json: false },
];

impl Dialect {
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        let given = headers.get(header::CONTENT_TYPE)?.to_str().ok()?.split(';').next()?.trim();
        DIALECTS.into_iter().find(|dialect| given.eq_ignore_ascii_case(dialect.content_type))
    }

    pub fn refusal(self, status: &Status) -> Response {
        if self.is_stream {
            self.respond(end_of_stream(Err(status)))
        } else {
            errors::response(status)
        }
    }

    fn respond(self, body: impl Into<Body>) -> Response {
        ([(header::CONTENT_TYPE, self.content_type)], body.into()).into_response()
    }
}

/// The middleware. It leaves gRPC and gRPC-Web alone.
pub(crate) async fn translate(request: Request, next: Next) -> Response {
    let kind = request.headers().get(header::CONTENT_TYPE);
    let is_grpc = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
    let Some(method) = (!is_grpc).then(|| method_at(request.uri().path())).flatten() else {
        return next.run(request).await;
    };
    let (mut head, body) = request.into_parts();
    let dialect = match dialect_for(&method, &head) {
        Ok(dialect) => dialect,
        Err((code, cause)) => {
            return (code, errors::response(&Status::invalid_argument(cause))).into_response();
        }
    };
    let has_defaults =
        head.uri.query().is_some_and(|query| query.split('&').any(|it| it == WITH_DEFAULTS));
    let codec = if dialect.is_json { Codec::Json { has_defaults } } else { Codec::Proto };
    let call = Call { method, dialect, codec };
    let answer = async {
        let timeout = as_grpc(&mut head)?;
        let answer = call.answer(head, body, next);
        let late = |_| Status::deadline_exceeded(format!("{TIMEOUT_HEADER} has passed"));
        tokio::time::timeout(timeout.unwrap_or(Duration::MAX), answer).await.map_err(late)?
    };
    answer.await.unwrap_or_else(|status| dialect.refusal(&status))
}

fn dialect_for(method: &MethodDescriptor, head: &Parts) -> Result<Dialect, (StatusCode, String)> {
    if head.method != Method::POST {
        return Err((StatusCode::METHOD_NOT_ALLOWED, "a call must be a POST".into()));
    }
    let is_stream = method.is_client_streaming() || method.is_server_streaming();
    Dialect::of(&head.headers).filter(|dialect| dialect.is_stream == is_stream).ok_or_else(|| {
        let wanted = match is_stream {
            true => "is a stream, so it needs the content type application/connect+json, and five bytes \
                     before each message: 0 and its length",
            false => "needs the content type application/json",
        };
        (StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("{} {wanted}", method.name()))
    })
}

/// Rewrites a request's head, and returns its timeout.
fn as_grpc(head: &mut Parts) -> Result<Option<Duration>, Status> {
    let encodings =
        ["content-encoding", "connect-content-encoding"].map(|name| head.headers.get(name));
    if encodings.into_iter().flatten().any(|encoding| encoding != "identity") {
        return Err(Status::unimplemented("compressed requests are not supported"));
    }
    let timeout = head.headers.get(TIMEOUT_HEADER).map(|value| {
        let number = value.to_str().ok().and_then(|text| text.parse().ok());
        number.ok_or_else(|| {
            Status::invalid_argument(format!("{TIMEOUT_HEADER} must be a whole number"))
        })
    });
    head.version = Version::HTTP_2;
    head.uri = head.uri.path().parse().unwrap_or_default();
    head.headers.remove(header::CONTENT_LENGTH);
    head.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    Ok(timeout.transpose()?.map(Duration::from_millis))
}

struct Call {
    method: MethodDescriptor,
    dialect: Dialect,
    codec: Codec,
}

impl Call {
    async fn answer(self, head: Parts, body: Body, next: Next) -> Result<Response, Status> {
        let Self { method, dialect, codec } = self;
        let is_public = route_of(head.uri.path()).is_some_and(|route| route.audience.is_public());
        let limit = if is_public { MAX_PUBLIC_BYTES } else { MAX_BYTES };
        let body = if dialect.is_stream {
            requests(Frames::new(body, limit), codec, method.input())
        } else {
            let text =
                axum::body::to_bytes(body, limit).await.map_err(|_| frames::too_large(limit))?;
            frame(MESSAGE, &codec.read(text, &method.input())?).into()
        };
        let (head, body) = next.run(Request::from_parts(head, body)).await.into_parts();
        frames::check_status(&head.headers)?;
        let mut replies = Frames::new(body, usize::MAX);
        let mut response = if dialect.is_stream {
            dialect.respond(responses(replies, codec, method.output()))
        } else {
            let reply =
                replies.next().await?.ok_or_else(|| Status::internal("the call gave no reply"))?;
            replies.next().await?;
            dialect.respond(codec.write(reply, &method.output())?)
        };
        if let Some(promise) = head.headers.get(HEARTBEATS) {
            response.headers_mut().insert(HEARTBEATS, promise.clone());
        }
        Ok(response)
    }
}

fn requests(frames: Frames, codec: Codec, kind: MessageDescriptor) -> Body {
    Body::from_stream(stream::try_unfold((frames, kind), move |(mut frames, kind)| async move {
        let Some(message) = frames.next().await? else { return Ok::<_, Status>(None) };
        Ok(Some((frame(MESSAGE, &codec.read(message, &kind)?), (frames, kind))))
    }))
}

fn responses(frames: Frames, codec: Codec, kind: MessageDescriptor) -> Body {
    Body::from_stream(stream::unfold(Some((frames, kind)), move |state| async move {
        let (mut frames, kind) = state?;
        let message =
            frames.next().await.and_then(|it| it.map(|it| codec.write(it, &kind)).transpose());
        let (bytes, state) = match message {
            Ok(Some(message)) => (frame(MESSAGE, &message), Some((frames, kind))),
            Ok(None) => (end_of_stream(Ok(())), None),
            Err(status) => (end_of_stream(Err(&status)), None),
        };
        Some((Ok::<_, Infallible>(bytes), state))
    }))
}

fn end_of_stream(outcome: Result<(), &Status>) -> Bytes {
    let end =
        outcome.map_or_else(|status| json!({ "error": errors::describe(status) }), |()| json!({}));
    frame(END_OF_STREAM, end.to_string().as_bytes())
}
