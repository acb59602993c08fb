//! Messages as plain bytes, so that a call can be forwarded without knowing what it holds.

use axum::body::{Body, Bytes};
use futures_util::{StreamExt, stream};
use prost::bytes::{Buf, BufMut};
use tonic::{
    Status,
    codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder},
};

/// A message begins with a byte that says whether it is compressed, and four that give its length.
const PREFIX_BYTES: usize = 5;
const MAX_MESSAGE_BYTES: usize = 4 << 20;

/// Reads the first message of a body, and returns the body as it was. The message is `None` if it
/// is cut short, compressed or too large, which is left to the service to say.
pub(super) async fn peek(body: Body) -> (Option<Bytes>, Body) {
    let (mut rest, mut read, mut failure) = (body.into_data_stream().fuse(), Vec::new(), None);
    while end_of_first(&read).is_some_and(|end| read.len() < end) && failure.is_none() {
        match rest.next().await {
            Some(Ok(chunk)) => read.extend_from_slice(&chunk),
            Some(Err(error)) => failure = Some(Err(error)),
            None => break,
        }
    }
    let read = Bytes::from(read);
    let end = end_of_first(&read).filter(|&end| end <= read.len());
    let first = end.map(|end| read.slice(PREFIX_BYTES..end));
    (first, Body::from_stream(stream::iter([Ok(read)].into_iter().chain(failure)).chain(rest)))
}

/// Where the first message ends, as far as these bytes tell, if it is one that can be read.
fn end_of_first(bytes: &[u8]) -> Option<usize> {
    let Some(&[is_compressed, ref length @ ..]) = bytes.first_chunk::<PREFIX_BYTES>() else {
        return Some(PREFIX_BYTES);
    };
    let length = u32::from_be_bytes(*length) as usize;
    (is_compressed == 0 && length <= MAX_MESSAGE_BYTES).then(|| PREFIX_BYTES + length)
}

/// The codec that leaves each message as it is.
pub(super) struct Opaque;

impl Codec for Opaque {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Opaque {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put(message);
        Ok(())
    }
}

impl Decoder for Opaque {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn peeking_finds_only_a_whole_message_and_leaves_the_body_as_it_was() {
        let cases: [(&[u8], Option<&[u8]>); 6] = [
            (&[0, 0, 0, 0, 2, 7, 8, 0, 0], Some(&[7, 8])),
            (&[0, 0, 0, 0, 0], Some(&[])),
            (&[0, 0, 0, 0, 2, 7], None),
            (&[0, 0], None),
            (&[1, 0, 0, 0, 1, 7], None),
            (&[0, 255, 255, 255, 255, 7], None),
        ];
        for (sent, expected) in cases {
            let bytes = sent.iter().map(|&byte| Ok::<_, Status>(vec![byte]));
            let (first, body) = peek(Body::from_stream(stream::iter(bytes))).await;
            assert_eq!(first.as_deref(), expected);
            assert_eq!(axum::body::to_bytes(body, usize::MAX).await.unwrap(), sent);
        }
    }
}
