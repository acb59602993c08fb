//! The background task of a client. It renews all the client's leases on one network over one two-way
//! stream, and opens another stream whenever that one is lost.

mod lease_state;
mod publisher;
mod stream;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

pub(super) use lease_state::LeaseState;
pub(super) use publisher::{Publisher, Subscription};
use stream::{Event, Stream};
use tokio::sync::mpsc;

use super::{
    Error, ErrorKind,
    pacer::Statement,
    servers::{Backoff, Servers},
};
use crate::{
    clock::{Instant, sleep_until},
    model::{Id, Uses},
    protocol::Time,
    wire::{
        pb::{self, source_session_response::Response},
        reason,
    },
};

/// Names a lease within its client, and tags its requests on the stream. Unlike the lease's id, it
/// stays the same when a lease that has run out is registered again.
pub(super) type Key = u64;

/// This bit is set in the tag of a change of terms. Such a request waits for the database, so the lease's
/// reports go on beside it.
const RESTATEMENT: u64 = 1 << 63;

/// What a [`Lease`](super::Lease) tells the task.
#[derive(Debug)]
pub(super) enum Command {
    Open {
        key: Key,
        lease: Box<LeaseState>,
    },
    Obeyed {
        key: Key,
        revision: u64,
    },
    Used {
        key: Key,
        rate: Option<f64>,
    },
    PacedUse {
        key: Key,
        rate: Option<f64>,
    },
    State {
        key: Key,
        statement: Statement,
    },
    Restate {
        key: Key,
        uses: Uses,
    },
    /// A pacer has handed out so much more, as rate times seconds.
    Spent {
        key: Key,
        volume: f64,
    },
    Release {
        key: Key,
    },
}

pub(super) struct Session {
    servers: Servers,
    network: String,
    backoff: Backoff,
    stream: Stream,
    /// The instant from which this session counts its [`Time`].
    origin: Instant,
    leases: HashMap<Key, Scheduled>,
    /// The server's news names a lease by its id, and not by a tag.
    keys: HashMap<Id, Key>,
    timers: BTreeSet<Timer>,
}

struct Scheduled {
    lease: LeaseState,
    timer: Option<Timer>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Timer {
    time: Time,
    key: Key,
}

impl Session {
    /// The task ends when every sender is gone and every lease is released.
    pub fn spawn(servers: Servers, network: String) -> mpsc::UnboundedSender<Command> {
        let (sender, commands) = mpsc::unbounded_channel();
        // A random origin keeps sessions that start together from renewing at the same moments.
        let now = Instant::now();
        let origin = now.checked_sub(Duration::from_millis(fastrand::u64(..60_000))).unwrap_or(now);
        let session = Self {
            stream: Stream::open(&servers, &network, None),
            servers,
            network,
            backoff: Backoff::default(),
            origin,
            leases: HashMap::new(),
            keys: HashMap::new(),
            timers: BTreeSet::new(),
        };
        tokio::spawn(session.run(commands));
        sender
    }

    async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) {
        let mut has_senders = true;
        while has_senders || !self.leases.is_empty() {
            let Timer { time, key } = self.timers.first().copied().unwrap_or_default();
            tokio::select! {
                command = commands.recv(), if has_senders => match command {
                    Some(command) => self.obey(command),
                    None => has_senders = false,
                },
                event = self.stream.next() => match event {
                    Event::Opened => self.update_all(LeaseState::reconnected),
                    Event::Response(response) => self.receive(*response),
                    Event::Lost(error) => self.reconnect(Some(error)),
                },
                () = sleep_until(self.origin + time), if !self.timers.is_empty() => self.update(key, |_, _| {}),
            }
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Open { key, lease } => {
                self.keys.insert(lease.id().clone(), key);
                self.leases.insert(key, Scheduled { lease: *lease, timer: None });
                self.update(key, |_, _| {});
            }
            Command::Obeyed { key, revision } => {
                self.update(key, |lease, _| lease.obeyed(revision))
            }
            Command::Used { key, rate } => self.update(key, |lease, now| {
                lease.derive_need(rate, now);
                lease.used(rate, now);
            }),
            Command::PacedUse { key, rate } => self.update(key, |lease, now| lease.used(rate, now)),
            Command::State { key, statement } => {
                self.update(key, |lease, _| lease.state(statement))
            }
            Command::Restate { key, uses } => {
                let (lease, now) = (self.leases.get_mut(&key), self.origin.elapsed());
                if let request @ Some(_) = lease.and_then(|it| it.lease.restatement(&uses, now)) {
                    self.stream.send(pb::SourceSessionRequest { tag: key | RESTATEMENT, request });
                }
            }
            Command::Spent { key, volume } => self.update(key, |lease, _| lease.spent(volume)),
            Command::Release { key } => self.update(key, LeaseState::release),
        }
    }

    fn receive(&mut self, pb::SourceSessionResponse { tag, response }: pb::SourceSessionResponse) {
        if matches!(&response, Some(Response::Refusal(refusal)) if refusal.reason == reason::NOT_OWNER)
        {
            return self.reconnect(None);
        }
        self.backoff = Backoff::default();
        match response {
            Some(Response::News(news)) => {
                if let Some((&key, event)) = self.keys.get(&*news.lease_id).zip(news.event) {
                    self.update(key, |lease, _| lease.pushed(event));
                }
            }
            Some(response) if tag & RESTATEMENT != 0 => {
                self.update(tag & !RESTATEMENT, |lease, _| lease.restated(response))
            }
            Some(response) => self.update(tag, |lease, now| lease.answered(response, now)),
            None => {}
        }
    }

    fn reconnect(&mut self, error: Option<Error>) {
        if let Some(refusal) =
            error.filter(|error| error.kind() == ErrorKind::Denied || error.is_limit)
        {
            self.update_all(|lease| lease.stream_refused(refusal.clone()));
        } else if self.stream.is_open() && self.leases.values().any(|entry| entry.lease.is_wanted())
        {
            self.servers.warn_of_reconnection("lost the server");
        }
        // Each stream that is lost before it has given a response makes the next pause longer.
        self.backoff.next();
        self.stream = Stream::open(&self.servers, &self.network, Some(self.backoff));
        self.leases.values().for_each(|entry| entry.lease.disconnected());
    }

    fn update_all(&mut self, change: impl Fn(&mut LeaseState)) {
        for key in self.leases.keys().copied().collect::<Vec<_>>() {
            self.update(key, |lease, _| change(lease));
        }
    }

    /// Changes a lease. Then it tells the user what is new, sends any request that has become due, and
    /// sets the lease's timer again.
    fn update(&mut self, key: Key, change: impl FnOnce(&mut LeaseState, Time)) {
        let Some(Scheduled { lease, timer }) = self.leases.get_mut(&key) else { return };
        let (now, former_id) = (self.origin.elapsed(), lease.id().clone());
        change(lease, now);
        lease.publish(self.origin, now);
        if let Some(timer) = timer.take() {
            self.timers.remove(&timer);
        }
        if lease.is_over(now) {
            self.keys.remove(&former_id);
            self.leases.remove(&key);
            return;
        }
        if *lease.id() != former_id {
            self.keys.remove(&former_id);
            self.keys.insert(lease.id().clone(), key);
        }
        if self.stream.is_open()
            && let request @ Some(_) = lease.next_request(now)
        {
            self.stream.send(pb::SourceSessionRequest { tag: key, request });
        }
        *timer = lease.next_deadline(now, self.stream.is_open()).map(|time| Timer { time, key });
        self.timers.extend(*timer);
    }
}
