//! One simulated server. It drives its [`Owner`] and [`Candidate`] as the real one does.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::database::Caller;
use crate::{
    model::Id,
    ownership::{Candidate, Claim, Directory, Epoch, MemberId, Owner, Promise, Renewal, TICK},
    protocol::Time,
};

const STATEMENT_TIMEOUT: Duration = Duration::from_millis(1500);

#[derive(Clone)]
pub enum Statement {
    Renew(Renewal),
    Release(Vec<Epoch>),
    ReadDirectory,
    Acquire(Vec<Claim>),
}

pub enum Answer {
    Renewed(Renewal, BTreeSet<Epoch>),
    Released(Vec<Epoch>),
    Directory(Directory),
    Acquired(Vec<(Id, Epoch)>),
}

pub enum Message {
    Statement { caller: Caller, number: u64, statement: Statement },
    Answer { number: u64, answer: Answer },
    AskForPromise { asked: Time },
    Promise { promise: Promise, asked: Time },
    Leaving(Promise),
}

pub struct Server {
    pub id: MemberId,
    pub caller: Caller,
    pub as_owner: Owner,
    pub as_candidate: Candidate,
    networks: BTreeMap<Epoch, Id>,
    /// The number of the last statement, and when it was sent if its answer is still awaited.
    statements: u64,
    awaited_since: Option<Time>,
    next_tick: Time,
    next_requests: Time,
}

impl Server {
    /// With no `grace`, it behaves as release 0.1.0 does.
    pub fn new(id: MemberId, url: String, grace: Option<Duration>) -> Self {
        Self {
            id,
            caller: Caller { url, member: grace.map(|_| id) },
            as_owner: Owner::new(id, grace.unwrap_or_default()),
            as_candidate: Candidate::new(id),
            networks: BTreeMap::new(),
            statements: 0,
            awaited_since: None,
            next_tick: Time::ZERO,
            next_requests: Time::ZERO,
        }
    }

    /// The networks for which it would answer a client now.
    pub fn serving(&self, now: Time) -> impl Iterator<Item = &Id> {
        let valid =
            self.networks.iter().filter(move |held| now < self.as_owner.valid_until(*held.0));
        valid.map(|(_, network)| network)
    }

    /// The members to ask for a promise now.
    pub fn requests(&mut self, now: Time) -> Vec<MemberId> {
        if now < self.next_requests {
            return Vec::new();
        }
        self.next_requests = now + TICK;
        self.as_owner.guarantors().collect()
    }

    /// Gives up on a statement that is late, and begins a tick that is due.
    pub fn poll(&mut self, now: Time) -> Option<Message> {
        if self.awaited_since.take_if(|sent| now >= *sent + STATEMENT_TIMEOUT).is_some() {
            self.as_candidate.lose_database();
            self.next_tick = now + TICK;
        }
        if self.awaited_since.is_some() || now < self.next_tick {
            return None;
        }
        let renewal = self.as_owner.begin_renewal(now);
        Some(self.send(Statement::Renew(renewal), now))
    }

    /// Takes the database's answer, and returns the tick's next statement.
    pub fn answered(&mut self, number: u64, answer: Answer, now: Time) -> Option<Message> {
        let asked = self.awaited_since.take_if(|_| number == self.statements)?;
        let next = match answer {
            Answer::Renewed(renewal, extended) => {
                let lost = self.as_owner.renewed(&renewal, &extended);
                self.networks.retain(|epoch, _| !lost.contains(epoch));
                Statement::Release(self.as_owner.abandoned())
            }
            Answer::Released(epochs) => {
                self.as_owner.forget(&epochs);
                Statement::ReadDirectory
            }
            Answer::Directory(directory) => Statement::Acquire(self.review(&directory, now)),
            Answer::Acquired(acquired) => {
                for (network, epoch) in acquired {
                    self.as_owner.claimed(epoch, asked);
                    self.networks.insert(epoch, network);
                }
                self.next_tick = if self.as_owner.is_renewal_urgent() { now } else { now + TICK };
                return None;
            }
        };
        Some(self.send(next, now))
    }

    fn review(&mut self, directory: &Directory, now: Time) -> Vec<Claim> {
        self.as_owner.observe(directory, now);
        let held = self.networks.values().cloned().collect();
        let claims = self.as_candidate.claims(directory, &held, now);
        for _ in 0..self.as_candidate.surplus(directory, self.networks.len(), now) {
            let (newest, _) = self.networks.pop_last().unwrap();
            self.as_owner.abandon(newest);
        }
        claims
    }

    fn send(&mut self, statement: Statement, now: Time) -> Message {
        self.statements += 1;
        self.awaited_since = Some(now);
        Message::Statement { caller: self.caller.clone(), number: self.statements, statement }
    }
}
