//! Senders that share one link through the real controller, on virtual time.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    sender::Sender,
    traffic::{Served, Traffic},
};
use crate::{
    algorithm::tests::random,
    control::{
        Allocation, Allocator, Change, Controller, Notice,
        tests::{Disk, TERM},
    },
    formats::read_network,
    model::Source,
    protocol::{Answer, Claim, ClientLease, Grant, Report, Time},
};

/// How long a slice of the allocator takes.
const SLICE: Duration = Duration::from_micros(200);

enum Event {
    Report(usize, Report),
    Answer(usize, Answer),
    Push(usize, Grant),
    Allocated(Arc<Allocation>),
}

pub struct Outcome {
    pub served: Vec<Served>,
    pub reports: u64,
    /// How often the problem changed.
    pub changes: u64,
}

struct World {
    now: Time,
    one_way: Duration,
    events: BTreeMap<(Time, u64), Event>,
    scheduled: u64,
    controller: Controller,
    /// Whether a slice is under way.
    is_allocating: bool,
    allocator: Allocator,
    senders: Vec<Sender>,
    wakes: Vec<Option<Time>>,
    reports: u64,
}

/// Runs until `end`, and checks after every event that the senders' rates fit.
pub fn run(traffic: &Traffic, capacity: f64, round_trip: Duration, end: Time) -> Outcome {
    let mut world = World::new(traffic, capacity, round_trip);
    let first_edition = world.controller.edition();
    while world.now < end {
        world.step();
        let held: f64 = world.senders.iter().map(|sender| sender.rate).sum();
        assert!(held <= capacity * (1.0 + 1e-9), "senders hold {held} at {:?}", world.now);
    }
    Outcome {
        changes: world.controller.edition() - first_edition,
        reports: world.reports,
        served: world.senders.into_iter().map(|sender| sender.served).collect(),
    }
}

impl World {
    fn new(traffic: &Traffic, capacity: f64, round_trip: Duration) -> Self {
        let (mut controller, allocator) = Controller::take_over(
            Disk::default().take_over(),
            TERM,
            Time::ZERO,
            Default::default(),
        );
        let mut commit = |change| {
            let mut batch = controller.begin();
            controller.plan(&mut batch, &change).unwrap();
            controller.commit(batch, Time::ZERO);
        };
        let file = format!("links = [{{ id = 'link', capacity = {capacity} }}]");
        commit(Change::Apply(read_network(&file).unwrap()));
        let senders = traffic.iter().enumerate().map(|(nth, jobs)| {
            let (id, path) = (random::id("s", nth), Source::parse_path(&["link"]).unwrap());
            let mut lease = ClientLease::new(id.clone());
            let registration = lease.registration(Claim::Own(Source::new(id, vec![path])), false);
            commit(Change::Register { registration, principal: None });
            Sender::new(lease, jobs.clone())
        });
        let senders: Vec<_> = senders.collect();
        for nth in 0..senders.len() {
            controller.watch(&random::id("s", nth), Time::ZERO).unwrap();
        }
        Self {
            now: Time::ZERO,
            one_way: round_trip / 2,
            events: BTreeMap::new(),
            scheduled: 0,
            controller,
            is_allocating: false,
            allocator,
            wakes: vec![Some(Time::ZERO); senders.len()],
            senders,
            reports: 0,
        }
    }

    fn after(&mut self, delay: Duration, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.now + delay, self.scheduled), event);
    }

    fn step(&mut self) {
        let message = self.events.first_key_value().map(|((time, _), _)| *time);
        let timers = self.wakes.iter().copied().chain([message, self.controller.next_deadline()]);
        self.now = self.now.max(timers.flatten().min().unwrap());
        let now = self.now;
        match self.events.first_entry().filter(|it| it.key().0 <= now).map(|it| it.remove()) {
            Some(Event::Report(nth, report)) => {
                let answer = self.controller.report(&report, now).unwrap();
                self.after(self.one_way, Event::Answer(nth, answer));
            }
            Some(Event::Allocated(allocation)) => {
                self.controller.allocated(allocation, now);
                self.is_allocating = false;
            }
            Some(Event::Answer(nth, answer)) => {
                self.senders[nth].answered(answer, now);
                self.wakes[nth] = Some(now);
            }
            Some(Event::Push(nth, grant)) => {
                self.senders[nth].pushed(grant);
                self.wakes[nth] = Some(now);
            }
            None => {}
        }
        self.serve();
        for nth in 0..self.senders.len() {
            if self.wakes[nth].is_some_and(|wake| wake <= now) {
                if let Some(report) = self.senders[nth].act(now) {
                    self.reports += 1;
                    self.after(self.one_way, Event::Report(nth, report));
                }
                self.wakes[nth] = self.senders[nth].next_wake(now);
            }
        }
    }

    fn serve(&mut self) {
        for notice in self.controller.settle(self.now) {
            let Notice::Granted(lease, grant) = notice else { panic!("{notice:?}") };
            self.after(self.one_way, Event::Push(lease[1..].parse().unwrap(), grant));
        }
        if !self.is_allocating && self.controller.needs_allocator() {
            let allocation = self.allocator.step(self.controller.allocator_inputs());
            self.is_allocating = true;
            self.after(SLICE, Event::Allocated(allocation));
        }
    }
}
