//! A controller with clients that a test moves by hand.

use std::{collections::BTreeMap, time::Duration};

use super::{Disk, MONDAY, TERM};
use crate::{
    control::{Allocator, Change, Controller, Difference, LinkView, LoadReport, Notice, Refusal},
    formats::read_network,
    model::{Id, Link, Source},
    protocol::{Answer, Claim, ClientLease, Grant, Time},
};

pub const TWO_LINKS: &str = "links = [{ id = 'a', capacity = 1 }, { id = 'b', capacity = 1 }]";
pub const SECOND: Duration = Duration::from_secs(1);

pub struct Bench {
    pub controller: Controller,
    allocator: Allocator,
    pub disk: Disk,
    /// By lease.
    pub clients: BTreeMap<&'static str, ClientLease>,
    pub uses: BTreeMap<&'static str, f64>,
    pub now: Time,
}

pub fn source(id: &'static str, path: &[&str]) -> Source {
    Source::new(Id::fixed(id), vec![Source::parse_path(path).unwrap()])
}

impl Bench {
    pub fn new(file: &str) -> Self {
        let mut disk = Disk::default();
        let (controller, allocator) =
            Controller::take_over(disk.take_over(), TERM, Time::ZERO, MONDAY);
        let mut bench = Self {
            controller,
            allocator,
            disk,
            clients: BTreeMap::new(),
            uses: BTreeMap::new(),
            now: Time::ZERO,
        };
        bench.apply(file).unwrap();
        bench
    }

    /// Stores a change, without letting anything follow from it yet.
    pub fn commit(&mut self, change: &Change) -> Result<Difference, Refusal> {
        let mut batch = self.controller.begin();
        let planned = self.controller.plan(&mut batch, change);
        self.disk.write(&batch);
        self.controller.commit(batch, self.now);
        planned
    }

    pub fn change(&mut self, change: &Change) -> Result<Difference, Refusal> {
        let planned = self.commit(change);
        self.pass(Duration::ZERO);
        planned
    }

    pub fn apply(&mut self, file: &str) -> Result<Difference, Refusal> {
        self.change(&Change::Apply(read_network(file).unwrap()))
    }

    pub fn claim(&mut self, lease: &'static str, claim: Claim) -> Result<(), Refusal> {
        let mut client =
            self.clients.remove(lease).unwrap_or_else(|| ClientLease::new(Id::fixed(lease)));
        let registration = client.registration(claim, false);
        self.change(&Change::Register { registration: registration.clone(), principal: None })?;
        client.answered(
            self.controller.registered(&registration.lease, registration.sequence, self.now)?,
            self.now,
            self.now,
        );
        self.clients.insert(lease, client);
        Ok(())
    }

    pub fn join(&mut self, id: &'static str, path: &[&str]) {
        self.claim(id, Claim::Own(source(id, path))).unwrap();
    }

    /// Reports without applying the grant that comes back.
    pub fn ask(&mut self, lease: &str) -> Result<Answer, Refusal> {
        let client = self.clients.get_mut(lease).unwrap();
        let answer = self
            .controller
            .report(&client.report(self.uses.get(lease).copied(), |_| None), self.now)?;
        client.answered(answer.clone(), self.now, self.now);
        Ok(answer)
    }

    /// Reports a use, lets a moment pass, and returns the rate that follows.
    pub fn use_rate(&mut self, lease: &'static str, used: f64) -> f64 {
        self.uses.insert(lease, used);
        self.renew(lease);
        self.pass(SECOND / 2);
        self.renew(lease)
    }

    /// Reports, obeys and acknowledges, and returns the rate.
    pub fn renew(&mut self, lease: &str) -> f64 {
        self.ask(lease).unwrap();
        self.clients.get_mut(lease).unwrap().applied(u64::MAX);
        self.ask(lease).unwrap();
        self.clients[lease].grant(self.now).map_or(0.0, Grant::rate)
    }

    pub fn rates<const N: usize>(&mut self, leases: [&str; N]) -> [f64; N] {
        leases.iter().for_each(|lease| _ = self.renew(lease));
        leases.map(|lease| self.renew(lease))
    }

    /// Returns what was pushed meanwhile.
    pub fn pass(&mut self, time: Duration) -> Vec<Notice> {
        self.now += time;
        self.controller.set_clock(self.now, MONDAY + self.now);
        let mut notices = self.controller.settle(self.now);
        while self.controller.needs_allocator() {
            let allocation = self.allocator.step(self.controller.allocator_inputs());
            self.controller.allocated(allocation, self.now);
            notices.extend(self.controller.settle(self.now));
        }
        notices
    }

    pub fn crash(&mut self) {
        self.disk.checkpoint = self.controller.allocation().checkpoint();
        (self.controller, self.allocator) =
            Controller::take_over(self.disk.take_over(), TERM, self.now, MONDAY + self.now);
    }

    pub fn link(&self, id: &'static str) -> LinkView {
        self.controller.inspect().link(&Id::fixed(id)).unwrap()
    }

    pub fn add_agent(&mut self, link: &'static str, agent: &'static str, capacity: f64) {
        let (link, agent) = (Link::new(Id::fixed(link), capacity), Id::fixed(agent));
        self.change(&Change::RegisterLink { link, agent }).unwrap();
    }

    pub fn report_load(
        &mut self,
        sequence: u64,
        capacity: Option<f64>,
        load: Option<f64>,
    ) -> Result<(), Refusal> {
        let (link, agent) = (Id::fixed("a"), Id::fixed("agent"));
        self.controller.report_load(&LoadReport { link, agent, sequence, capacity, load }, self.now)
    }
}
