//! Streams to clients. Each is fed by a task of its own, so that only that task waits for a slow
//! reader.

use std::{pin::Pin, sync::Arc};

use futures_util::{Stream, StreamExt, stream};
use tokio::{sync::mpsc, time::timeout};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Response, Status, metadata::MetadataValue};

use super::{edge::Caller, error::Error, network::Mailbox};
use crate::wire::{HEARTBEAT_PERIOD, header};

/// Messages that have arrived together on a two-way stream are handled together, up to so many.
pub(super) const MAX_CHUNK: usize = 256;

pub(super) type Outbound<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;
pub(super) type Opened<T> = Result<Response<Outbound<T>>, Status>;

/// The sending end of a stream. Messages go through the channel in chunks, since a send costs more
/// than a small message does. A chunk is an iterator, so that news waits for a slow reader in the
/// compact form that it has in a mailbox.
pub(super) struct Sink<T>(mpsc::Sender<Box<dyn Iterator<Item = T> + Send>>);

impl<T> Clone for Sink<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + 'static> Sink<T> {
    pub async fn send(&self, message: T) -> Result<(), Status> {
        self.send_all(std::iter::once(message)).await
    }

    pub async fn send_all(
        &self,
        messages: impl Iterator<Item = T> + Send + 'static,
    ) -> Result<(), Status> {
        self.0.send(Box::new(messages)).await.map_err(|_| Status::cancelled("the client hung up"))
    }
}

/// Runs `feed` until it ends, the client hangs up, its token is revoked, or `stop` is cancelled.
pub(super) fn spawn<T, F>(
    caller: &Arc<Caller>,
    stop: &CancellationToken,
    feed: impl FnOnce(Sink<T>) -> F,
) -> Opened<T>
where
    T: Send + 'static,
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let permit = caller.quotas.streams.acquire()?;
    let (sender, receiver) = mpsc::channel(1);
    let (caller, stop, feed) = (caller.clone(), stop.clone(), feed(Sink(sender.clone())));
    let task = tokio::spawn(async move {
        let _permit = permit;
        tokio::select! {
            ending = feed => ending,
            () = sender.closed() => Ok(()),
            () = stop.cancelled() => Err(Error::stopping().into()),
            () = caller.revoked() => Err(Error::revoked().into()),
        }
    });
    let ending = stream::once(task).filter_map(async |ending| ending.ok()?.err().map(Err));
    Ok(Response::new(
        ReceiverStream::new(receiver).flat_map(stream::iter).map(Ok).chain(ending).boxed(),
    ))
}

/// Streams `first` and then the news of one topic, until that topic ends.
pub(super) fn follow<N, T>(
    caller: &Arc<Caller>,
    stop: &CancellationToken,
    first: Option<N>,
    mailbox: Arc<Mailbox<N>>,
    wrap: fn(N) -> T,
) -> Opened<T>
where
    N: Send + 'static,
    T: Send + 'static,
{
    spawn(caller, stop, |sink| async move {
        if let Some(first) = first {
            sink.send(wrap(first)).await?;
        }
        loop {
            for news in mailbox.take().await.into_values() {
                sink.send(wrap(news?)).await?;
            }
        }
    })
}

/// Sends an empty message whenever the stream has been silent for a while, if the caller asks for that.
pub(super) fn with_heartbeats<T>(caller: &Caller, opened: Opened<T>) -> Opened<T>
where
    T: Default + Send + 'static,
{
    if !caller.wants_heartbeats() {
        return opened;
    }
    let next = async |mut messages: Outbound<T>| {
        let message = timeout(HEARTBEAT_PERIOD, messages.next()).await;
        Some((message.unwrap_or_else(|_| Some(Ok(T::default())))?, messages))
    };
    let mut response = opened?.map(|messages| stream::unfold(messages, next).boxed());
    response.metadata_mut().insert(header::HEARTBEATS, MetadataValue::from_static("1"));
    Ok(response)
}
