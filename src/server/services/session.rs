//! The two-way streams of sources and of link agents.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use tonic::Streaming;

use crate::{
    server::{
        edge::Caller,
        error::{self, Error},
        forward::Forwarder,
        network::{Mailbox, Topic},
        streams::{self, MAX_CHUNK, Opened},
    },
    wire::SessionRequest,
};

/// The most requests of one stream that are being answered at once. Further ones are left unread,
/// even if they are reports, so this is far above the number of registrations that may be waiting
/// for a slow database.
const MAX_IN_FLIGHT: usize = 32_768;

/// The replies to some requests, once they are ready.
pub(super) type Pending<T> = BoxFuture<'static, Vec<T>>;

/// What a two-way stream does with its requests, and with the news of all that they watch.
pub(super) trait Session: 'static {
    type Request: SessionRequest<Response = Self::Response>;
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
pub(super) fn serve<S: Session>(
    caller: Arc<Caller>,
    mut requests: Streaming<S::Request>,
) -> Opened<S::Response> {
    streams::spawn(&caller.clone(), &caller.networks.stopping().clone(), |sink| async move {
        let (mailbox, mut replies, mut open) = (Mailbox::new(), FuturesUnordered::new(), true);
        let (mut forwarder, mut in_flight) = (Forwarder::new(caller.clone(), sink.clone()), 0);
        while open || !replies.is_empty() || !forwarder.is_idle() {
            tokio::select! {
                first = requests.next(), if open && in_flight < MAX_IN_FLIGHT => {
                    let ready = std::iter::once(first).chain(std::iter::from_fn(|| requests.next().now_or_never()));
                    let arrived = ready.take(MAX_CHUNK).map_while(|request| { open &= request.is_some(); request });
                    let mut chunk = arrived.collect::<Result<Vec<_>, _>>()?;
                    let throttle = &caller.connection.throttle;
                    let excess = chunk.split_off(throttle.admit(chunk.len()));
                    let chunk = forwarder.forward(chunk).await;
                    if !open {
                        forwarder.close();
                    }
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
                Some(ending) = forwarder.ended() => ending?,
                unread = mailbox.take() => {
                    let news = unread.into_iter().map(|(topic, news)| S::announce(topic, news));
                    sink.send_all(news).await?;
                }
            }
        }
        Ok(())
    })
}
