//! That grants fit under everything that can go wrong at once, judged by what the clients hold.
//!
//! Messages are lost, repeated and delayed for longer than a lease. Clients join, leave, vanish,
//! hang, displace each other, change their paths and needs, and give up their grants, and some are private. Writes
//! fail before or after they reach the disk, and the server crashes at any point. In half of the runs, sources also
//! have groups, priorities and uses, which both the clients and the operator keep changing.

mod client;
mod policy;
mod server;

use std::{collections::BTreeMap, time::Duration};

use client::Client;
use fastrand::Rng;
use server::Server;

use super::{Disk, TERM};
use crate::{
    algorithm::{
        Phase, Problem, solve,
        tests::{assert_near, method, random, random_policy},
    },
    control::{Change, Refusal},
    model::{Group, Id, Link, MethodChoice, Network, Source, Utility},
    protocol::{Answer, Grant, Registration, Report, Time},
};

const LINKS: usize = 4;
const CLIENTS: usize = 10;

#[derive(Clone)]
enum Request {
    Register(Registration),
    Report(Report),
    Release,
}

#[derive(Clone)]
enum Reply {
    Answer { sent: Time, answer: Answer },
    Push(Grant),
    Refused(Refusal),
}

#[derive(Clone)]
enum Event {
    ToServer { lease: Id, sent: Time, request: Request },
    ToClient { lease: Id, reply: Reply },
    ClientWakes(usize),
    WriteEnds { epoch: u64 },
    AllocatorReturns { epoch: u64 },
    ServerWakes,
    ServerStarts,
    Mishap,
}

/// The clock, the dice and the network.
struct World {
    now: Time,
    rng: Rng,
    events: BTreeMap<(Time, u64), Event>,
    scheduled: u64,
    /// While this holds, things go wrong.
    stormy: bool,
    /// Sources have groups, priorities and uses.
    has_policy: bool,
    /// How often each kind of trouble has been met, to show that all were.
    seen: BTreeMap<&'static str, u64>,
}

impl World {
    fn one_in(&mut self, odds: u32) -> bool {
        self.stormy && self.rng.u32(..odds) == 0
    }

    /// Any terms for a source.
    fn source(&mut self, id: Id, private: bool) -> Source {
        let mut source = random::source(&mut self.rng, id, LINKS);
        if private {
            source = Source { private, utility: Utility::default(), ..source };
        }
        if self.has_policy { policy::vary(&mut self.rng, source) } else { source }
    }

    fn up_to(&mut self, limit: Duration) -> Duration {
        limit.mul_f64(self.rng.f64())
    }

    fn after(&mut self, delay: Duration, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.now + delay, self.scheduled), event);
    }

    fn send(&mut self, message: Event) {
        let copies = if self.one_in(10) { 2 * self.rng.usize(..2) } else { 1 };
        for _ in 0..copies {
            let limit = if self.one_in(15) { 2 * TERM } else { Duration::from_millis(50) };
            let delay = self.up_to(limit);
            self.after(delay, message.clone());
        }
    }

    fn note(&mut self, trouble: &'static str) {
        *self.seen.entry(trouble).or_default() += 1;
    }
}

struct Simulation {
    world: World,
    links: Vec<Link>,
    disk: Disk,
    server: Option<Server>,
    clients: Vec<Client>,
    reckless: bool,
}

impl Simulation {
    fn new(seed: u64, reckless: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let link = |n| Link::new(random::id("l", n), random::between(&mut rng, 2.0, 10.0));
        let links = (0..LINKS).map(link).collect();
        let mut world = World {
            now: Time::ZERO,
            rng,
            events: BTreeMap::new(),
            scheduled: 0,
            stormy: true,
            has_policy: seed % 2 == 1,
            seen: BTreeMap::new(),
        };
        world.after(Duration::ZERO, Event::ServerStarts);
        world.after(Duration::ZERO, Event::Mishap);
        (0..CLIENTS).for_each(|n| world.after(Duration::from_secs(1), Event::ClientWakes(n)));
        let clients = (0..CLIENTS).map(|_| Client::default()).collect();
        Self { world, links, disk: Disk::default(), server: None, clients, reckless }
    }

    /// Runs for `length`, or until the clients hold more than a link or a cap has.
    fn run(&mut self, length: Duration) -> Result<(), String> {
        let end = self.world.now + length;
        while self.world.now < end {
            let ((now, _), event) = self.world.events.pop_first().unwrap();
            self.world.now = now;
            self.handle(event);
            self.check_promise()?;
        }
        Ok(())
    }

    fn check_promise(&self) -> Result<(), String> {
        let (now, mut loads) = (self.world.now, [0.0; LINKS]);
        for path in self.clients.iter().flat_map(|client| client.traffic(now)) {
            for link in &path.links {
                loads[link[1..].parse::<usize>().unwrap()] += path.rate * path.uses.of(link);
            }
        }
        for (group, cap) in policy::CAPS {
            let is_inside =
                |client: &&Client| client.group().is_some_and(|it| Group::is_within(it, group));
            let paths =
                self.clients.iter().filter(is_inside).flat_map(|client| client.traffic(now));
            let rate: f64 = paths.map(|path| path.rate).sum();
            if rate > cap * (1.0 + 1e-9) {
                return Err(format!("at {now:?}, clients in group {group} hold {rate}"));
            }
        }
        match self.links.iter().zip(loads).find(|(link, load)| *load > link.capacity * (1.0 + 1e-9))
        {
            Some((link, load)) => {
                Err(format!("at {:?}, clients put {load} on {link:?}", self.world.now))
            }
            None => Ok(()),
        }
    }

    fn handle(&mut self, event: Event) {
        let world = &mut self.world;
        match event {
            Event::ClientWakes(n) => {
                self.clients[n].wake(world);
                let pause = world.up_to(TERM / 5);
                world.after(pause, Event::ClientWakes(n));
            }
            Event::ToClient { lease, reply } => {
                if let Some(client) = self.clients.iter_mut().find(|client| client.has(&lease)) {
                    client.receive(reply, world);
                }
            }
            Event::ServerStarts => {
                let mut server = Server::start(&mut self.disk, world.now, self.reckless);
                server.submit(self.file());
                server.proceed(&mut self.world);
                self.server = Some(server);
            }
            Event::Mishap => self.mishap(),
            event => {
                if let Some(server) = &mut self.server {
                    server.handle(event, &mut self.disk, world);
                }
            }
        }
    }

    fn mishap(&mut self) {
        if self.world.one_in(3) && self.server.take().is_some() {
            self.world.note("crash");
            let outage = if self.world.one_in(4) { 2 * TERM } else { TERM / 10 };
            let outage = self.world.up_to(outage);
            self.world.after(outage, Event::ServerStarts);
        } else if self.world.stormy {
            let file = self.file();
            if let Some(server) = &mut self.server {
                server.submit(file);
            }
        }
        let calm = self.world.up_to(3 * TERM);
        self.world.after(calm, Event::Mishap);
    }

    /// The same links, with other standing sources and another method.
    fn file(&mut self) -> Change {
        let world = &mut self.world;
        let methods: Vec<_> = crate::algorithm::tests::priced_methods().collect();
        let (algorithm, groups) = match world.has_policy {
            true => ("scaled", policy::groups(&mut world.rng)),
            false => (world.rng.choice(methods).unwrap(), Vec::new()),
        };
        let sources =
            (0..world.rng.usize(1..=2)).map(|n| world.source(random::id("standing", n), false));
        let mut network = random_policy::assemble(self.links.clone(), groups, sources.collect());
        network.method =
            MethodChoice { algorithm: algorithm.into(), tolerance: 0.3, ..network.method };
        if !self.world.stormy {
            network.method = MethodChoice { tolerance: 1e-9, ..MethodChoice::default() };
        }
        Change::Apply(network)
    }

    /// Once trouble ends, every client holds its optimal rate, and the server counts nobody else.
    fn check_recovery(&mut self) {
        self.world.stormy = false;
        self.run(6 * TERM).unwrap();
        let file = self.file();
        self.server.as_mut().unwrap().submit(file);
        self.run(4 * TERM).unwrap();

        let controller = self.server.as_ref().unwrap().controller();
        let views: Vec<_> =
            controller.inspect().sources_after("", &Default::default()).unwrap().collect();
        let sources = views.iter().map(|view| match view.source.as_written() {
            source if source.private => {
                Source { private: false, utility: Utility::log(client::PRIVATE_WEIGHT), ..source }
            }
            source => source,
        });
        let sources = sources.collect();
        let groups = controller.inspect().configuration().groups;
        let groups = groups.iter().map(|group| Group::clone(group)).collect();
        let network: Network = random_policy::assemble(self.links.clone(), groups, sources);
        let best = solve(Problem::of(&network), &method("scaled", 1e-9), 100_000, |_| {});
        let active: Vec<_> =
            self.clients.iter().filter(|client| client.source_id().is_some()).collect();
        assert_eq!(controller.status().leases, active.len());
        assert_eq!(controller.status().phase, Phase::Optimal);
        let highest = views.iter().map(|view| view.source.priority()).max();
        for client in active {
            let index = views.iter().position(|view| Some(&view.source.id) == client.source_id());
            let view = &views[index.unwrap()];
            // What is left for a lower priority depends on a choice among equally good paths.
            let optimal = match Some(view.source.priority()) == highest {
                true => best.result.share(&best.problem, index.unwrap()).rates.iter().sum(),
                false => view.target_rate,
            };
            let held = client.traffic(self.world.now).map(|path| path.rate).sum();
            assert_near(&[held], &[optimal], 1e-2, 1e-3);
        }
    }
}

#[test]
fn grants_fit_at_every_step_and_end_optimal() {
    let mut seen = BTreeMap::<_, u64>::new();
    for seed in 0..24 {
        let mut simulation = Simulation::new(seed, false);
        if let Err(breach) = simulation.run(Duration::from_mins(10)) {
            panic!("seed {seed}: {breach}");
        }
        simulation.check_recovery();
        simulation.world.seen.iter().for_each(|(kind, n)| *seen.entry(*kind).or_default() += n);
    }
    for trouble in [
        "crash",
        "failed write",
        "resume",
        "expiry",
        "displaced",
        "new terms",
        "hang",
        "give up",
        "vanish",
        "leave",
    ] {
        assert!(
            seen.get(trouble).is_some_and(|&count| count > 50),
            "too few of {trouble}: {seen:?}"
        );
    }
}

#[test]
fn grants_overflow_when_raises_do_not_wait() {
    for seed in 0..8 {
        let outcome = Simulation::new(seed, true).run(Duration::from_mins(5));
        assert!(outcome.is_err(), "seed {seed} met no breach");
    }
}
