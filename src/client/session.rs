//! The background task of a client: one two-way stream for all its leases on a network, kept open.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use futures_util::{FutureExt, StreamExt, future::BoxFuture};
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, sleep_until, timeout},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Streaming;

use super::{
    Error, ErrorKind,
    seat::Seat,
    servers::{Backoff, Servers},
};
use crate::{
    model::Id,
    protocol::Time,
    wire::{
        pb::{self, source_service_client::SourceServiceClient, source_session_response::Response},
        reason,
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
    network: String,
    backoff: Backoff,
    link: Connection,
    origin: Instant,
    /// By key, each with the time for which its timer is set.
    seats: HashMap<u64, (Seat, Option<Time>)>,
    keys: HashMap<Id, u64>,
    timers: BTreeSet<(Time, u64)>,
}

enum Connection {
    Opening(BoxFuture<'static, Result<Stream, Error>>),
    Open(Box<Stream>),
}

struct Stream {
    /// It holds at most one request for each seat.
    requests: mpsc::UnboundedSender<pb::SourceSessionRequest>,
    responses: Streaming<pb::SourceSessionResponse>,
    _alive: oneshot::Sender<()>,
}

enum Event {
    Opened(Stream),
    Response(pb::SourceSessionResponse),
    Lost(Option<Error>),
}

impl Session {
    /// The task ends when every sender is gone and every lease is released.
    pub fn spawn(servers: Servers, network: String) -> mpsc::UnboundedSender<Command> {
        let (sender, commands) = mpsc::unbounded_channel();
        let (backoff, seats, keys, timers) = Default::default();
        let opening = open(servers.clone(), network.clone(), None);
        let (link, now) = (Connection::Opening(opening.boxed()), Instant::now());
        // Sessions that start together must not renew on the same beat.
        let origin = now.checked_sub(Duration::from_millis(fastrand::u64(..60_000))).unwrap_or(now);
        tokio::spawn(
            Self { servers, network, backoff, link, origin, seats, keys, timers }.run(commands),
        );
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
            Event::Lost(error) => {
                if let Some(error) =
                    error.filter(|error| error.kind() == ErrorKind::Denied || error.is_limit)
                {
                    for key in self.seats.keys().copied().collect::<Vec<_>>() {
                        self.attend(key, |seat, _| seat.shut_out(error.clone()));
                    }
                } else if matches!(self.link, Connection::Open(_))
                    && self.seats.values().any(|(seat, _)| seat.is_wanted())
                {
                    self.servers.warn_of_reconnection("lost the server");
                }
                self.backoff.next();
                self.link = Connection::Opening(
                    open(self.servers.clone(), self.network.clone(), Some(self.backoff)).boxed(),
                );
            }
            Event::Response(pb::SourceSessionResponse {
                response: Some(Response::Refusal(refusal)),
                ..
            }) if refusal.reason == reason::NOT_OWNER => {
                self.handle(Event::Lost(None));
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
            Self::Opening(opening) => {
                opening.await.map_or_else(|error| Event::Lost(Some(error)), Event::Opened)
            }
            Self::Open(stream) => match stream.responses.next().await {
                Some(Ok(response)) => Event::Response(response),
                ending => Event::Lost(ending.and_then(Result::err).as_ref().map(Error::of_status)),
            },
        }
    }
}

/// The first attempt has no `backoff` to wait for.
async fn open(
    servers: Servers,
    network: String,
    backoff: Option<Backoff>,
) -> Result<Stream, Error> {
    let connection = match backoff {
        None => servers.locate(&network).await,
        Some(mut backoff) => servers.relocate(&network, &mut backoff).await,
    };
    let (connection, (requests, outbound)) = (connection?, mpsc::unbounded_channel());
    let mut service = SourceServiceClient::new(connection.clone());
    let call = timeout(HANDSHAKE, service.source_session(UnboundedReceiverStream::new(outbound)));
    let call =
        call.await.map_err(|_| Error::new(ErrorKind::Unavailable, "the server does not answer"))?;
    let responses = call.map_err(|status| Error::of_status(&status))?.into_inner();
    let (alive, dropped) = oneshot::channel();
    tokio::spawn(async move { servers.during(connection, &network, dropped).await });
    Ok(Stream { requests, responses, _alive: alive })
}
