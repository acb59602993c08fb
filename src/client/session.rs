//! The background task of a client: one two-way stream for all its leases, kept open.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use futures_util::{FutureExt, StreamExt, future::BoxFuture};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, sleep_until, timeout},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Streaming, transport::Channel};

use super::{
    seat::Seat,
    servers::{Backoff, Servers},
};
use crate::{
    model::Id,
    protocol::Time,
    wire::pb::{
        self, source_service_client::SourceServiceClient, source_session_response::Response,
    },
};

const HANDSHAKE: Duration = Duration::from_secs(3);

/// What a [`Lease`](super::Lease) tells the task. The number is its key, and the tag of its requests.
#[derive(Debug)]
pub(super) enum Command {
    Open(u64, Box<Seat>),
    Obeyed(u64, u64),
    Used(u64, Option<f64>),
    Release(u64),
}

pub(super) struct Session {
    servers: Servers,
    backoff: Backoff,
    link: Connection,
    origin: Instant,
    /// By key, each with the time for which its timer is set.
    seats: HashMap<u64, (Seat, Option<Time>)>,
    keys: HashMap<Id, u64>,
    timers: BTreeSet<(Time, u64)>,
}

enum Connection {
    Opening(BoxFuture<'static, Option<Stream>>),
    Open(Box<Stream>),
}

struct Stream {
    /// It holds at most one request for each seat.
    requests: mpsc::UnboundedSender<pb::SourceSessionRequest>,
    responses: Streaming<pb::SourceSessionResponse>,
}

enum Event {
    Opened(Stream),
    Response(pb::SourceSessionResponse),
    Lost,
}

impl Session {
    /// The task ends when every sender is gone and every lease is released.
    pub fn spawn(servers: Servers, channel: Channel) -> mpsc::UnboundedSender<Command> {
        let (sender, commands) = mpsc::unbounded_channel();
        let (backoff, seats, keys, timers) = Default::default();
        let (link, origin) = (Connection::Opening(open(channel).boxed()), Instant::now());
        tokio::spawn(Self { servers, backoff, link, origin, seats, keys, timers }.run(commands));
        sender
    }

    async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) {
        let mut wanted = true;
        while wanted || !self.seats.is_empty() {
            let (time, key) = self.timers.first().copied().unwrap_or_default();
            tokio::select! {
                command = commands.recv(), if wanted => match command {
                    Some(command) => self.obey(command),
                    None => wanted = false,
                },
                event = self.link.next() => self.handle(event),
                () = sleep_until(self.origin + time), if !self.timers.is_empty() => self.attend(key, |_, _| {}),
            }
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Open(key, seat) => {
                self.keys.insert(seat.lease().clone(), key);
                self.seats.insert(key, (*seat, None));
                self.attend(key, |_, _| {});
            }
            Command::Obeyed(key, revision) => self.attend(key, |seat, _| seat.obeyed(revision)),
            Command::Used(key, rate) => self.attend(key, |seat, now| seat.used(rate, now)),
            Command::Release(key) => self.attend(key, Seat::release),
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Opened(stream) => {
                self.link = Connection::Open(Box::new(stream));
                for key in self.seats.keys().copied().collect::<Vec<_>>() {
                    self.attend(key, |seat, _| seat.reconnected());
                }
            }
            Event::Lost => {
                if matches!(self.link, Connection::Open(_)) {
                    tracing::warn!("lost the server; reconnecting");
                }
                self.servers.rotate();
                let (servers, pause) = (self.servers.clone(), self.backoff.next());
                self.link = Connection::Opening(Box::pin(async move {
                    sleep(pause).await;
                    open(servers.connect().await.ok()?).await
                }));
            }
            Event::Response(pb::SourceSessionResponse { tag, response }) => {
                self.backoff = Backoff::default();
                match response {
                    Some(Response::News(news)) => {
                        if let Some((&key, event)) = self.keys.get(&*news.lease_id).zip(news.event)
                        {
                            self.attend(key, |seat, _| seat.pushed(event));
                        }
                    }
                    Some(response) => self.attend(tag, |seat, now| seat.answered(response, now)),
                    None => {}
                }
            }
        }
    }

    /// Changes a seat, and then does whatever has become due for it.
    fn attend(&mut self, key: u64, change: impl FnOnce(&mut Seat, Time)) {
        let Some((seat, timer)) = self.seats.get_mut(&key) else { return };
        let (now, lease) = (self.origin.elapsed(), seat.lease().clone());
        change(seat, now);
        seat.publish(now);
        if let Some(time) = timer.take() {
            self.timers.remove(&(time, key));
        }
        if seat.is_over(now) {
            self.keys.remove(&lease);
            self.seats.remove(&key);
            return;
        }
        if *seat.lease() != lease {
            self.keys.remove(&lease);
            self.keys.insert(seat.lease().clone(), key);
        }
        if let Connection::Open(stream) = &self.link
            && let request @ Some(_) = seat.speak(now)
        {
            _ = stream.requests.send(pb::SourceSessionRequest { tag: key, request });
        }
        *timer = seat.next_deadline(now, matches!(self.link, Connection::Open(_)));
        self.timers.extend(timer.map(|time| (time, key)));
    }
}

impl Connection {
    async fn next(&mut self) -> Event {
        match self {
            Self::Opening(opening) => opening.await.map_or(Event::Lost, Event::Opened),
            Self::Open(stream) => match stream.responses.next().await {
                Some(Ok(response)) => Event::Response(response),
                _ => Event::Lost,
            },
        }
    }
}

async fn open(channel: Channel) -> Option<Stream> {
    let (requests, outbound) = mpsc::unbounded_channel();
    let mut service = SourceServiceClient::new(channel);
    let call = timeout(HANDSHAKE, service.source_session(UnboundedReceiverStream::new(outbound)));
    Some(Stream { requests, responses: call.await.ok()?.ok()?.into_inner() })
}
