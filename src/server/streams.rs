//! Streams to clients. Each is fed by a task that waits for its reader, so that nothing else does.

use std::sync::Arc;

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Response, Status, Streaming};

use super::{
    error::{self, Error},
    mailbox::{Mailbox, Topic},
};

/// Requests of one two-way stream that are being answered at once. More are left unread.
const MAX_IN_FLIGHT: usize = 1024;
/// Replies are small and many, so those of a two-way stream are sent in bunches.
const SESSION_BUFFER: usize = 256;

pub(super) type Outbound<T> = ReceiverStream<Result<T, Status>>;

pub(super) struct Sink<T>(mpsc::Sender<Result<T, Status>>);

impl<T> Sink<T> {
    pub async fn send(&self, message: T) -> Result<(), Status> {
        self.0.send(Ok(message)).await.map_err(|_| Status::cancelled("the client hung up"))
    }
}

/// Runs `feed` until it ends, the client hangs up, or `stop` is cancelled.
pub(super) fn spawn<T, F>(
    stop: &CancellationToken,
    buffer: usize,
    feed: impl FnOnce(Sink<T>) -> F,
) -> Response<Outbound<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let (sender, receiver) = mpsc::channel(buffer);
    let (stop, feed) = (stop.clone(), feed(Sink(sender.clone())));
    tokio::spawn(async move {
        let ending = tokio::select! {
            ending = feed => ending,
            () = sender.closed() => Ok(()),
            () = stop.cancelled() => Err(Error::stopping().into()),
        };
        if let Err(status) = ending {
            _ = sender.send(Err(status)).await;
        }
    });
    Response::new(ReceiverStream::new(receiver))
}

/// The news of one topic, until it ends.
pub(super) fn follow<N, T>(
    stop: &CancellationToken,
    first: Option<N>,
    mailbox: Arc<Mailbox<N>>,
    wrap: fn(N) -> T,
) -> Response<Outbound<T>>
where
    N: Send + 'static,
    T: Send + 'static,
{
    spawn(stop, 1, |sink| async move {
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

/// A two-way stream: a reply to each request, and the news of all that the requests watched.
/// It ends when the client has closed its side and has had every reply.
pub(super) fn session<Q, N, T, F>(
    stop: &CancellationToken,
    mut requests: Streaming<Q>,
    answer: impl Fn(Q, Arc<Mailbox<N>>) -> F + Send + 'static,
    announce: fn(Topic, error::Result<N>) -> T,
) -> Response<Outbound<T>>
where
    Q: Send + 'static,
    N: Send + 'static,
    T: Send + 'static,
    F: Future<Output = T> + Send + 'static,
{
    spawn(stop, SESSION_BUFFER, |sink| async move {
        let (mailbox, mut replies, mut open) = (Mailbox::new(), FuturesUnordered::new(), true);
        while open || !replies.is_empty() {
            tokio::select! {
                request = requests.next(), if open && replies.len() < MAX_IN_FLIGHT => match request {
                    Some(request) => replies.push(answer(request?, mailbox.clone())),
                    None => open = false,
                },
                Some(reply) = replies.next() => sink.send(reply).await?,
                unread = mailbox.take() => {
                    for (topic, news) in unread {
                        sink.send(announce(topic, news)).await?;
                    }
                }
            }
        }
        Ok(())
    })
}
