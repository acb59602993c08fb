//! The internal items that the benchmarks and the fuzz targets need. They may change in any release.

use std::{
    hint::black_box,
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    algorithm::{Algorithm, Engine, Outcome, Problem, solve_network},
    control::{Allocator, Batch, Change, Controller, Stored},
    formats::{
        NetworkFile, decode,
        import::{Draft, NodeNames, Options},
        quantity, read_network,
    },
    model::{Id, Network, Source},
    protocol::{Claim, ClientLease},
};

/// A network to be timed.
pub struct Instance(Network);

/// What `solve` found.
pub struct Solved {
    /// If not, it has ended at the round limit.
    pub is_optimal: bool,
    pub rounds: u64,
    /// With set-up and every check of the gap.
    pub time: Duration,
    /// By source, the total rate.
    pub rates: Vec<f64>,
}

impl Instance {
    /// From the text of a valid network file.
    pub fn read(text: &str) -> Self {
        Self(read_network(text).unwrap_or_else(|error| panic!("{error}")))
    }

    /// As the command does. The result must be optimal.
    pub fn solve(&self) -> Solved {
        self.solve_within(Algorithm::default().choice().tolerance)
    }

    /// The same, with another tolerance.
    pub fn solve_within(&self, tolerance: f64) -> Solved {
        let solved = self.attempt(tolerance);
        assert!(solved.is_optimal);
        solved
    }

    /// The same, however it ends.
    pub fn attempt(&self, tolerance: f64) -> Solved {
        let began = Instant::now();
        let solution =
            solve_network(&self.0, &Algorithm::default_within(tolerance), 100_000, |_| {})
                .expect("scaled takes any plain network");
        let (time, result) = (began.elapsed(), &solution.result);
        Solved {
            is_optimal: solution.outcome == Outcome::Optimal,
            rounds: result.progress.rounds,
            time,
            rates: solution.problem.totals(&result.rates),
        }
    }

    /// The mean of the first rounds from cold, their restarts included.
    pub fn time_round(&self, rounds: u32) -> Duration {
        let mut engine = Engine::of(&Problem::of(&self.0), None);
        let began = Instant::now();
        engine.run_to(rounds.into());
        began.elapsed() / rounds
    }

    /// The median time that a server's allocator takes from a join to its first targets.
    pub fn time_join(&self, has_private: bool) -> Duration {
        let (mut controller, mut allocator) = blank_network();
        commit(&mut controller, &Change::Apply(self.0.clone()));
        let mut times = Vec::new();
        for (nth, source) in self.0.sources.iter().take(41).enumerate() {
            let id = Id::new(&format!("newcomer {nth}")).expect("a valid id");
            let source = Source {
                id: id.clone(),
                private: has_private && nth == 0,
                ..Source::clone(source)
            };
            let registration = ClientLease::new(id).registration(Claim::Own(source), false);
            commit(&mut controller, &Change::Register { registration, principal: None });
            times.push(time_to(f64::INFINITY, &mut controller, &mut allocator));
            time_to(1e-4, &mut controller, &mut allocator);
        }
        times.sort();
        times[times.len() / 2]
    }

    /// A server's allocator, first on all but the last `spare` sources, and then with those in the place
    /// of as many others, evenly spread. Returns the time from that change to a gap of 1e-3.
    pub fn time_change(&self, spare: usize) -> Duration {
        let (mut controller, mut allocator) = blank_network();
        let mut settle = |sources: Vec<Arc<Source>>, gap| {
            let mut network = self.0.clone();
            network.sources = sources;
            commit(&mut controller, &Change::Apply(network));
            time_to(gap, &mut controller, &mut allocator)
        };
        let (first, spares) = self.0.sources.split_at(self.0.sources.len() - spare);
        settle(first.to_vec(), 1e-4);
        let mut changed = first.to_vec();
        for (source, spare) in changed.iter_mut().step_by(first.len() / spare).zip(spares) {
            *source = Arc::new(Source { id: source.id.clone(), ..Source::clone(spare) });
        }
        settle(changed, 1e-3)
    }
}

fn blank_network() -> (Controller, Allocator) {
    Controller::take_over(
        Stored::default(),
        Duration::from_secs(10),
        Duration::ZERO,
        Default::default(),
    )
}

fn commit(controller: &mut Controller, change: &Change) {
    let mut batch = Batch::default();
    controller.plan(&mut batch, change).expect("the change is valid");
    controller.commit(batch, Duration::ZERO);
}

fn time_to(gap: f64, controller: &mut Controller, allocator: &mut Allocator) -> Duration {
    // The server frees these on another thread, where nobody waits for it.
    let (began, mut former) = (Instant::now(), Vec::new());
    loop {
        let allocation = allocator.step(controller.allocator_inputs());
        former.push(controller.allocated(allocation, Duration::ZERO));
        if controller.status().progress.gap <= gap {
            return began.elapsed();
        }
    }
}

/// A network file that is accepted must survive being written, and being solved.
pub fn fuzz_network(bytes: &[u8]) {
    if let Ok(Ok(network)) = decode(bytes).map(|decoded| read_network(&decoded.text)) {
        check(&network);
    }
}

/// The same for a topology, and for any demands after a byte 0x1E.
pub fn fuzz_import(bytes: &[u8]) {
    let mut files = bytes.splitn(2, |&byte| byte == 0x1e).map(decode);
    let options = Options {
        default_capacity: Some(1.0),
        max_paths: 2,
        both_ways: bytes.len().is_multiple_of(2),
        columns: "demand=peak".parse().into_iter().filter(|_| bytes.ends_with(b"\n\n")).collect(),
        node_names: bytes.len().is_multiple_of(3).then_some(NodeNames::Label),
        ..Options::default()
    };
    let import = || {
        let mut draft = Draft::of_topology(&files.next()?.ok()?.text, options).ok()?;
        if let Some(demands) = files.next() {
            draft.replace_demands(&demands.ok()?.text).ok()?;
        }
        draft.finish().ok()
    };
    import().iter().for_each(|(network, _)| check(network));
}

/// A rate that is accepted reads the same once it is shortened. The unit follows a newline.
pub fn fuzz_rate(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let (text, unit) = text.split_once('\n').unwrap_or((&text, "bit/s"));
    if let Some(rate) = quantity::parse(text, unit).ok().filter(|rate| rate.is_finite()) {
        assert_eq!(quantity::parse(&quantity::short(rate, unit), unit), Ok(rate));
        black_box(quantity::show(rate, unit));
    }
}

fn check(network: &Network) {
    let written = NetworkFile::of_network(network).into_toml();
    let again = read_network(&written).unwrap_or_else(|error| panic!("{error} in\n{written}"));
    assert_eq!(
        (&again.nodes, &again.links, &again.groups, &again.sources),
        (&network.nodes, &network.links, &network.groups, &network.sources)
    );
    if let Ok(Ok(solution)) =
        Algorithm::new(&network.method).map(|method| solve_network(network, &method, 8, |_| {}))
        && network.is_plain()
    {
        let loads = solution.problem.loads(solution.result.rates.iter().copied());
        assert!(
            solution.problem.links.iter().zip(loads).all(|(link, load)| link.holds(load)),
            "{:?}",
            solution.result
        );
    }
}
