//! Readers and writers that keep to a grant.

use std::{
    fmt, io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::{Error, Pacer, Permit};

/// A reader or writer whose bytes are paced. If it is both, the two directions share the grant.
///
/// Once a cut has been acknowledged, no byte of an earlier grant is passed to what is wrapped, even by
/// a write that was waiting when the cut came. Bytes that it has already accepted are beyond reach, so
/// put a buffer such as [`BufWriter`](tokio::io::BufWriter) around a `Paced`, and not inside it.
///
/// When the lease has ended for good, it fails with an [`io::Error`] that holds the [`Error`].
pub struct Paced<T> {
    inner: Pin<Box<T>>,
    reading: Throttle,
    writing: Throttle,
}

/// Paces one direction of the stream.
struct Throttle {
    pacer: Pacer,
    per_byte: f64,
    waiting: Option<BoxFuture<'static, Result<Permit, Error>>>,
}

impl Throttle {
    /// Lets `transfer` move some of `most` bytes, and gives back what it does not use.
    fn pass(
        &mut self,
        cx: &mut Context<'_>,
        most: usize,
        transfer: impl FnOnce(&mut Context<'_>, usize) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if most == 0 {
            return transfer(cx, 0);
        }
        let waiting = self.waiting.get_or_insert_with(|| {
            let (pacer, per_byte) = (self.pacer.clone(), self.per_byte);
            Box::pin(async move { pacer.permit(most, per_byte).await })
        });
        let permit = ready!(waiting.as_mut().poll(cx));
        self.waiting = None;
        let permit = permit.map_err(io::Error::other)?;
        let result = transfer(cx, permit.bytes.min(most));
        let moved = if let Poll::Ready(Ok(moved)) = result { moved } else { 0 };
        self.pacer.give_back(permit.bytes.saturating_sub(moved) as f64 * self.per_byte);
        result
    }
}

impl<T> Paced<T> {
    pub(super) fn new(inner: T, pacer: Pacer, per_byte: f64) -> Self {
        let throttle = || Throttle { pacer: pacer.clone(), per_byte, waiting: None };
        Self { inner: Box::pin(inner), reading: throttle(), writing: throttle() }
    }

    /// What is wrapped.
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// Stops pacing.
    pub fn into_inner(self) -> T
    where
        T: Unpin,
    {
        *Pin::into_inner(self.inner)
    }
}

impl<T: AsyncRead> AsyncRead for Paced<T> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { inner, reading, .. } = self.get_mut();
        let read = reading.pass(cx, buffer.remaining(), |cx, allowed| {
            let mut part = ReadBuf::new(buffer.initialize_unfilled_to(allowed));
            inner.as_mut().poll_read(cx, &mut part).map_ok(|()| part.filled().len())
        });
        read.map_ok(|count| buffer.advance(count))
    }
}

impl<T: AsyncWrite> AsyncWrite for Paced<T> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { inner, writing, .. } = self.get_mut();
        writing
            .pass(cx, bytes.len(), |cx, allowed| inner.as_mut().poll_write(cx, &bytes[..allowed]))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.inner.as_mut().poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.inner.as_mut().poll_shutdown(cx)
    }
}

impl<T: fmt::Debug> fmt::Debug for Paced<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Paced").field(&self.inner).finish()
    }
}
