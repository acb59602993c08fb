//! Streams to clients. Each is fed by a task of its own, so that only that task waits for a slow
//! reader.

use std::{pin::Pin, sync::Arc};

use futures_util::{
    FutureExt, Stream, StreamExt,
    future::BoxFuture,
    stream::{self, FuturesUnordered},
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Response, Status, Streaming};

use crate::server::{
    edge::Caller,
    error::{self, Error},
    network::{Mailbox, Topic},
};

/// Requests that have arrived together on a two-way stream are answered together, up to so many.
const MAX_CHUNK: usize = 256;
/// The most requests of one stream that are being answered at once. Further ones are left unread,
/// even if they are reports, so this is far above the number of registrations that may be waiting
/// for a slow database.
const MAX_IN_FLIGHT: usize = 32_768;

pub(super) type Outbound<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;
type Opened<T> = Result<Response<Outbound<T>>, Status>;
/// The replies to some requests, once they are ready.
pub(super) type Pending<T> = BoxFuture<'static, Vec<T>>;

/// The sending end of a stream. Messages go through the channel in chunks, since a send costs more
/// than a small message does. A chunk is an iterator, so that news waits for a slow reader in the
/// compact form that it has in a mailbox.
pub(super) struct Sink<T>(mpsc::Sender<Box<dyn Iterator<Item = T> + Send>>);

impl<T: Send + 'static> Sink<T> {
    pub async fn send(&self, message: T) -> Result<(), Status> {
        self.send_all(std::iter::once(message)).await
    }

    async fn send_all(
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

/// What a two-way stream does with its requests, and with the news of all that they watch.
pub(super) trait Session: 'static {
    type Request: Send;
    type News: Send;
    type Response: Send;

    /// Starts to answer requests. What they watch is to be pushed to `mailbox`.
    fn answer(
        caller: &Arc<Caller>,
        requests: Vec<Self::Request>,
        mailbox: &Arc<Mailbox<Self::News>>,
    ) -> Vec<Pending<Self::Response>>;
    /// The reply to a request that is not taken up.
    fn refuse(request: &Self::Request, error: Error) -> Self::Response;
    /// The message that carries an item of news.
    fn announce(topic: Topic, news: error::Result<Self::News>) -> Self::Response;
}

/// Serves a two-way stream. It ends when the client has closed its side and has had every reply.
pub(super) fn session<S: Session>(
    caller: Arc<Caller>,
    mut requests: Streaming<S::Request>,
) -> Opened<S::Response> {
    spawn(&caller.clone(), &caller.networks.stopping().clone(), |sink| async move {
        let (mailbox, mut replies, mut open) = (Mailbox::new(), FuturesUnordered::new(), true);
        let mut in_flight = 0;
        while open || !replies.is_empty() {
            tokio::select! {
                first = requests.next(), if open && in_flight < MAX_IN_FLIGHT => {
                    let ready = std::iter::once(first).chain(std::iter::from_fn(|| requests.next().now_or_never()));
                    let arrived = ready.take(MAX_CHUNK).map_while(|request| { open &= request.is_some(); request });
                    let mut chunk = arrived.collect::<Result<Vec<_>, _>>()?;
                    let throttle = &caller.connection.throttle;
                    let excess = chunk.split_off(throttle.admit(chunk.len()));
                    in_flight += chunk.len();
                    replies.extend(S::answer(&caller, chunk, &mailbox));
                    if !excess.is_empty() {
                        let refusals = excess.into_iter().map(|request| S::refuse(&request, throttle.refusal()));
                        sink.send_all(Vec::from_iter(refusals).into_iter()).await?;
                    }
                }
                Some(mut ready) = replies.next() => {
                    while let Some(Some(more)) = replies.next().now_or_never() {
                        ready.extend(more);
                    }
                    in_flight -= ready.len();
                    sink.send_all(ready.into_iter()).await?;
                }
                unread = mailbox.take() => {
                    let news = unread.into_iter().map(|(topic, news)| S::announce(topic, news));
                    sink.send_all(news).await?;
                }
            }
        }
        Ok(())
    })
}
