//! Machines with clocks of their own, a database, and links that lose and delay messages.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{
    database::{Caller, Database},
    server::{Answer, Message, Server, Statement},
};
use crate::{
    model::Id,
    ownership::{MemberId, Promise, TERM},
    protocol::Time,
};

pub const NETWORKS: usize = 4;
/// Machines are numbered from zero, and the database comes after them.
pub const MACHINES: usize = 4;
pub const DATABASE: usize = MACHINES;
const STEP: Duration = Duration::from_millis(20);

/// A broken rule, which the check must notice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    PromisesAreNotKept,
    PromisesHideEarlierClaims,
    NothingIsReserved,
    ClocksStandStillInSuspension,
}

#[derive(Default)]
pub struct Machine {
    pub server: Option<Server>,
    pub suspended_until: Time,
    clock: Time,
    /// The speed of its clock, against the database's.
    rate: f64,
}

#[derive(Clone, Copy)]
struct Address {
    machine: usize,
    member: MemberId,
}

struct Packet {
    from: Address,
    to: Address,
    message: Message,
}

pub struct World {
    pub random: fastrand::Rng,
    pub now: Time,
    pub machines: [Machine; MACHINES],
    /// The directions in which nothing passes, each as its sender and its receiver.
    pub cuts: BTreeSet<(usize, usize)>,
    /// The share of messages that are lost, and the share that are held up for seconds.
    pub mishaps: f64,
    pub flaw: Option<Flaw>,
    database: Database,
    /// By the time of arrival, and then in order of sending.
    packets: BTreeMap<(Time, u64), Packet>,
    sent: u64,
    /// The machine of every member that there has been, by its id.
    homes: Vec<usize>,
}

/// A network for which two servers would both have answered.
#[derive(Debug)]
pub struct TwoOwners(#[expect(dead_code, reason = "a failing test prints it")] Id);

impl World {
    pub fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let machine = |_| Machine { rate: 0.97 + 0.06 * random.f64(), ..Machine::default() };
        Self {
            machines: std::array::from_fn(machine),
            random,
            now: Time::ZERO,
            cuts: BTreeSet::new(),
            mishaps: 0.0,
            flaw: None,
            database: Database::new(NETWORKS),
            packets: BTreeMap::new(),
            sent: 0,
            homes: Vec::new(),
        }
    }

    /// Starts a server, and kills any that the machine has.
    pub fn start(&mut self, machine: usize, grace: Option<Duration>) {
        let id = MemberId(self.homes.len() as u64);
        self.homes.push(machine);
        self.machines[machine].server = Some(Server::new(id, format!("m{machine}"), grace));
    }

    /// Ends a server, which first tells the others.
    pub fn shut_down(&mut self, machine: usize) {
        let Some(mut server) = self.machines[machine].server.take() else { return };
        for member in (0..self.homes.len() as u64).map(MemberId) {
            let message = Message::Leaving(server.as_candidate.leave(member));
            self.send(self.address(server.id), self.address(member), message);
        }
    }

    pub fn sever(&mut self, one: usize, other: usize) {
        self.cuts.extend([(one, other), (other, one)]);
    }

    /// The machine that would answer for each network now.
    pub fn owners(&self) -> Result<BTreeMap<Id, usize>, TwoOwners> {
        let mut owners = BTreeMap::new();
        let awake = self.machines.iter().enumerate().filter(|m| m.1.suspended_until <= self.now);
        for (nth, Machine { server, clock, .. }) in awake {
            for network in server.iter().flat_map(|server| server.serving(*clock)) {
                if owners.insert(network.clone(), nth).is_some() {
                    return Err(TwoOwners(network.clone()));
                }
            }
        }
        Ok(owners)
    }

    /// Lets time pass, and returns the fewest networks that had an owner at any step.
    pub fn run(&mut self, length: Duration) -> Result<usize, TwoOwners> {
        let (end, mut fewest) = (self.now + length, NETWORKS);
        while self.now < end {
            self.now += STEP;
            (0..MACHINES).for_each(|machine| self.advance(machine));
            fewest = fewest.min(self.owners()?.len());
            while let Some(due) = self.packets.first_entry().filter(|due| due.key().0 <= self.now) {
                let packet = due.remove();
                self.deliver(packet);
            }
        }
        Ok(fewest)
    }

    fn advance(&mut self, nth: usize) {
        let machine = &mut self.machines[nth];
        let is_awake = machine.suspended_until <= self.now;
        if is_awake || self.flaw != Some(Flaw::ClocksStandStillInSuspension) {
            machine.clock += STEP.mul_f64(machine.rate);
        }
        let Some(server) = machine.server.as_mut().filter(|_| is_awake) else { return };
        let (from, asked) = (Address { machine: nth, member: server.id }, machine.clock);
        let (statement, guarantors) = (server.poll(asked), server.requests(asked));
        if let Some(statement) = statement {
            self.send(from, Address { machine: DATABASE, ..from }, statement);
        }
        for member in guarantors {
            self.send(from, self.address(member), Message::AskForPromise { asked });
        }
    }

    fn address(&self, member: MemberId) -> Address {
        Address { machine: self.homes[member.0 as usize], member }
    }

    fn send(&mut self, from: Address, to: Address, message: Message) {
        if !self.cuts.contains(&(from.machine, to.machine)) && self.random.f64() >= self.mishaps {
            let longest = if self.random.f64() < self.mishaps { 8000 } else { 5 };
            let arrival = self.now + Duration::from_millis(self.random.u64(0..longest));
            self.enqueue(arrival, Packet { from, to, message });
        }
    }

    fn enqueue(&mut self, arrival: Time, packet: Packet) {
        self.sent += 1;
        self.packets.insert((arrival, self.sent), packet);
    }

    fn deliver(&mut self, packet: Packet) {
        let (from, to) = (packet.from, packet.to);
        if let Message::Statement { caller, number, statement } = packet.message {
            let answer = self.execute(&caller, statement);
            return self.send(to, from, Message::Answer { number, answer });
        }
        let Machine { server, suspended_until, clock, .. } = &mut self.machines[to.machine];
        let Some(server) = server.as_mut().filter(|server| server.id == to.member) else { return };
        let (now, waking) = (*clock, *suspended_until);
        if waking > self.now {
            return self.enqueue(waking, packet);
        }
        let reply = match packet.message {
            Message::Answer { number, answer } => server.answered(number, answer, now),
            Message::AskForPromise { asked } => {
                let promise = match self.flaw {
                    Some(Flaw::PromisesAreNotKept) => {
                        server.as_candidate.promise(from.member, Time::ZERO)
                    }
                    Some(Flaw::PromisesHideEarlierClaims) => server
                        .as_candidate
                        .promise(from.member, now)
                        .map(|_| Promise { from_renewal: 0 }),
                    _ => server.as_candidate.promise(from.member, now),
                };
                promise.map(|promise| Message::Promise { promise, asked })
            }
            Message::Promise { promise, asked } => {
                return server.as_owner.promised(from.member, promise, asked);
            }
            Message::Leaving(promise) => {
                return server.as_owner.promised_for_ever(from.member, promise);
            }
            Message::Statement { .. } => None,
        };
        reply.into_iter().for_each(|reply| self.send(to, from, reply));
    }

    fn execute(&mut self, caller: &Caller, statement: Statement) -> Answer {
        match statement {
            Statement::Renew(renewal) => {
                let mut stored = renewal.clone();
                if self.flaw == Some(Flaw::NothingIsReserved) {
                    stored.length = TERM;
                }
                Answer::Renewed(renewal, self.database.renew(caller, stored, self.now))
            }
            Statement::Release(epochs) => {
                self.database.release(&epochs);
                Answer::Released(epochs)
            }
            Statement::ReadDirectory => {
                // A server can tell that an earlier one on its own machine has ended.
                let mut directory = self.database.directory(caller, self.now);
                for (id, member) in &mut directory.members {
                    member.has_ended = member.url == caller.url && Some(*id) < caller.member;
                }
                Answer::Directory(directory)
            }
            Statement::Acquire(claims) => {
                Answer::Acquired(self.database.acquire(caller, claims, self.now))
            }
        }
    }
}
