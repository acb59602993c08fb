//! The framing of messages, which gRPC and Connect's streams share: a byte of flags, four of length, and the message.

use axum::{
    body::{Body, Bytes},
    http::HeaderMap,
};
use http_body_util::BodyExt;
use prost::bytes::{Buf, BytesMut};
use tonic::{Code, Status};

pub(super) const MESSAGE: u8 = 0;
pub(super) const END_OF_STREAM: u8 = 2;
const PREFIX_BYTES: usize = 5;

pub(super) fn frame(flags: u8, message: &[u8]) -> Bytes {
    [&[flags], &(message.len() as u32).to_be_bytes()[..], message].concat().into()
}

pub(super) fn too_large(limit: usize) -> Status {
    Status::resource_exhausted(format!("a message may have at most {limit} bytes"))
}

/// Fails with the gRPC status in these headers or trailers, unless there is none or it is OK.
pub(super) fn check_status(headers: &HeaderMap) -> Result<(), Status> {
    Status::from_header_map(headers).filter(|status| status.code() != Code::Ok).map_or(Ok(()), Err)
}

pub(super) struct Frames {
    body: Body,
    unread: BytesMut,
    limit: usize,
}

impl Frames {
    pub fn new(body: Body, limit: usize) -> Self {
        Self { body, unread: BytesMut::new(), limit }
    }

    /// The next message, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        loop {
            if let Some(&[flags, ref length @ ..]) = self.unread.first_chunk::<PREFIX_BYTES>() {
                let length = u32::from_be_bytes(*length) as usize;
                if flags != MESSAGE {
                    let cause =
                        "each message of a stream must come after five bytes: 0 and its length";
                    return Err(Status::invalid_argument(cause));
                } else if length > self.limit {
                    return Err(too_large(self.limit));
                } else if self.unread.len() - PREFIX_BYTES >= length {
                    self.unread.advance(PREFIX_BYTES);
                    return Ok(Some(self.unread.split_to(length).freeze()));
                }
            }
            match self
                .body
                .frame()
                .await
                .transpose()
                .map_err(|error| Status::from_error(error.into()))?
            {
                Some(part) => match part.into_data() {
                    Ok(data) => self.unread.extend_from_slice(&data),
                    Err(part) => part.trailers_ref().map_or(Ok(()), check_status)?,
                },
                None if self.unread.is_empty() => return Ok(None),
                None => return Err(Status::invalid_argument("the stream ends within a message")),
            }
        }
    }
}
