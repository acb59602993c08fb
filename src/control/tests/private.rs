//! Sources whose utilities the server does not know.

use std::{collections::VecDeque, time::Duration};

use fastrand::Rng;

use super::{
    TERM,
    bench::{Bench, SECOND, TWO_LINKS, source},
};
use crate::{
    algorithm::{
        Assessment, Phase, Point, Problem, solve,
        tests::{assert_near, method, random},
    },
    control::{Change, Refusal},
    formats::read_network,
    model::{Ends, Id, Network, Source, Utility},
    protocol::{Answer, Claim, InRound, Registration, Report},
    step::Reply,
};

/// A network whose sources are all leased, most of them privately.
struct Market {
    bench: Bench,
    network: Network,
}

fn report(lease: &Id, reply: Option<InRound<Reply>>) -> Report {
    Report {
        lease: lease.clone(),
        sequence: 0,
        acknowledged: 0,
        used_rate: None,
        used_volume: None,
        need: None,
        kept_rate: None,
        holding: None,
        reply,
    }
}

impl Market {
    fn open(network: Network, is_private: impl Fn(usize) -> bool) -> Self {
        let mut bench = Bench::new("links = []");
        let mut empty = network.clone();
        empty.sources.clear();
        bench.change(&Change::Apply(empty)).unwrap();
        let mut market = Self { bench, network: Network::clone(&network) };
        market.network.sources.clear();
        for (index, source) in network.sources.iter().enumerate() {
            market.join(source, is_private(index));
        }
        market
    }

    fn join(&mut self, source: &Source, is_private: bool) {
        let mut terms = source.as_written();
        if is_private {
            (terms.private, terms.utility) = (true, Utility::default());
        }
        let (lease, claim) = (source.id.clone(), Claim::Own(terms));
        let registration = Registration { lease, sequence: 0, claim, only_if_vacant: false };
        self.bench.change(&Change::Register { registration, principal: None }).unwrap();
        self.network.sources.push(source.clone().into());
    }

    /// Renews a lease, acknowledges its grant, and works out the reply to its question.
    fn poll(&mut self, index: usize) -> Option<Report> {
        let (source, controller) = (&self.network.sources[index], &mut self.bench.controller);
        let request = Report { acknowledged: controller.revision(), ..report(&source.id, None) };
        let Ok(Answer::Grant(grant)) = controller.report(&request, self.bench.now) else {
            panic!("no grant")
        };
        grant.question.map(|InRound { round, message: asked }| {
            report(
                &source.id,
                Some(InRound { round, message: asked.answer(&source.utility.canonical()) }),
            )
        })
    }

    /// Everyone but `mute` answers at once, until the allocator rests or `limit` exchanges are done.
    fn settle(&mut self, mute: Option<usize>, limit: usize) {
        for _ in 0..limit {
            for index in 0..self.network.sources.len() {
                if let Some(reply) = self.poll(index).filter(|_| mute != Some(index)) {
                    self.bench.controller.report(&reply, self.bench.now).unwrap();
                }
            }
            self.bench.pass(if mute.is_some() { SECOND / 100 } else { Duration::ZERO });
            if self.bench.controller.status().phase != Phase::Converging {
                return;
            }
        }
    }

    fn targets(&self) -> Vec<f64> {
        let views: Vec<_> = self
            .bench
            .controller
            .inspect()
            .sources_after("", &Default::default())
            .unwrap()
            .collect();
        let target = |id: &Id| views.iter().find(|view| view.source.id == *id).unwrap().target_rate;
        self.network.sources.iter().map(|source| target(&source.id)).collect()
    }

    fn optimum(&self) -> Vec<f64> {
        let best = solve(Problem::of(&self.network), &method("scaled", 1e-9), 100_000, |_| {});
        (0..self.network.sources.len())
            .map(|n| best.result.share(&best.problem, n).rates.iter().sum())
            .collect()
    }

    /// The gap of the server's targets and prices under the utilities that it cannot see.
    fn true_gap(&self) -> f64 {
        let Assessment { rates, estimate, .. } = &self.bench.controller.allocation().result;
        let links = self
            .network
            .links
            .iter()
            .map(|link| self.bench.controller.inspect().link(&link.id).unwrap().price);
        assert_eq!(estimate.prices.len(), self.network.links.len());
        let point = Point { rates: rates.clone(), prices: links.collect() };
        Assessment::of(&Problem::of(&self.network), point, 0).progress.gap
    }
}

#[test]
fn linear_sources_on_equal_terms_get_equal_rates_whichever_are_private() {
    let twins = [("first", ["a", "b"]), ("second", ["b", "a"]), ("third", ["a", "b"])];
    for private in 1..8 {
        let mut market = Market::open(read_network(TWO_LINKS).unwrap(), |_| true);
        for (nth, (id, path)) in twins.iter().enumerate() {
            let twin = Source { utility: Utility::linear(2.0), ..source(id, path) };
            market.join(&twin, private >> nth & 1 == 1);
            market.settle(None, 5000);
        }
        assert_eq!(market.bench.controller.status().phase, Phase::Optimal, "{private:03b}");
        assert_near(&market.targets(), &[1.0 / 3.0; 3], 3e-3, 0.0);
    }
}

#[test]
fn a_curved_private_source_is_not_taken_for_the_twin_of_a_linear_one() {
    let mut market = Market::open(read_network(TWO_LINKS).unwrap(), |_| true);
    market.join(&Source { utility: Utility::linear(10.0), ..source("straight", &["a"]) }, false);
    market.join(&source("curved", &["a"]), true);
    market.settle(None, 5000);
    assert_eq!(market.bench.controller.status().phase, Phase::Optimal);
    assert_near(&market.targets(), &[0.9, 0.1], 1e-2, 0.0);
}

#[test]
fn bids_reach_the_optimum_for_every_kind_of_utility() {
    for seed in 0..60 {
        let mut market =
            Market::open(random::network(&mut Rng::with_seed(seed)), |index| index != 2);
        market.settle(None, 5000);
        let status = market.bench.controller.status();
        assert!(
            status.phase == Phase::Optimal && status.progress.residual.is_some(),
            "seed {seed}: {status:?}"
        );
        assert!(market.true_gap() < 2e-3, "seed {seed}: {}", market.true_gap());
    }
}

#[test]
fn private_and_declared_sources_mix_under_every_method() {
    let file = "links = [{ id = 'a', capacity = '1G' }, { id = 'b', capacity = '2G' }]
        sources = [
          { id = 'long', paths = [['a', 'b']], utility = { kind = 'alpha_fair', alpha = 2, weight = 3e8 } },
          { id = 'left', paths = [['a']], utility = { weight = 2, offset = '100M' }, min_rate = '10M' },
          { id = 'open', paths = [['b']] },
        ]";
    for name in crate::algorithm::tests::priced_methods() {
        let network = read_network(&format!("algorithm = '{name}'\n{file}")).unwrap();
        let mut market = Market::open(network, |index| index < 2);
        market.settle(None, 100_000);
        println!(
            "{name}: {:?} {:?}",
            market.bench.controller.status().phase,
            market.bench.controller.status().progress
        );
        assert_near(&market.targets(), &market.optimum(), 0.01, 0.0);
    }
}

#[test]
fn with_half_the_answers_late_log_utilities_reach_a_gap_of_1e_3_in_40_exchanges() {
    for seed in 0..5 {
        let rng = &mut Rng::with_seed(seed);
        let links = read_network(include_str!("../../../examples/abilene.toml")).unwrap().links;
        let sources = (0..60).filter_map(|n| {
            let mut city = || links[rng.usize(..links.len())].ends.clone().unwrap().0;
            let ends = Some(Ends { from: city(), to: city(), max_paths: 2 })
                .filter(|ends| ends.from != ends.to);
            let utility = Utility::log(10f64.powf(random::between(rng, -1.0, 2.0)));
            Some(Source {
                ends: Some(ends?),
                utility,
                ..Source::new(random::id("s", n), Vec::new())
            })
        });
        let sources = sources.collect();
        let mut market = Market::open(random::assemble(links, sources), |_| true);
        assert!(market.true_gap() > 0.1);

        let mut post: VecDeque<Vec<Report>> = vec![Vec::new(); 4].into();
        let mut exchanges = 0;
        while market.true_gap() > 1e-3 {
            for index in 0..market.network.sources.len() {
                let delay = if index % 2 == 0 { 0 } else { rng.usize(1..=3) };
                post[delay].extend(market.poll(index));
            }
            for reply in post.pop_front().unwrap() {
                market.bench.controller.report(&reply, market.bench.now).unwrap();
            }
            post.push_back(Vec::new());
            market.bench.pass(SECOND / 4);
            exchanges += 1;
            assert!(exchanges <= 40, "seed {seed}: the gap is {}", market.true_gap());
        }
        println!("seed {seed}: {exchanges} exchanges");
    }
}

#[test]
fn a_mute_source_stalls_nobody_and_loses_its_lease() {
    let file = "links = [{ id = 'a', capacity = 1 }, { id = 'b', capacity = 4 }]
        sources = [
          { id = 'mute', paths = [['a']] },
          { id = 'x', paths = [['b']], utility.weight = 3 },
          { id = 'y', paths = [['b']] },
        ]";
    for name in ["scaled", "virtual-queue"] {
        let network = read_network(&format!("algorithm = '{name}'\n{file}")).unwrap();
        let mut market = Market::open(network, |index| index < 2);
        market.settle(Some(0), 700);
        assert_near(&market.targets()[1..], &[3.0, 1.0], 0.01, 0.0);

        market.settle(Some(0), 400);
        let mute = Id::fixed("mute");
        market.bench.pass(SECOND / 4);
        let answer = market.bench.controller.report(&report(&mute, None), market.bench.now);
        assert!(matches!(answer, Ok(Answer::Grant(grant)) if grant.valid_for.is_zero()), "{name}");
        market.bench.pass(TERM);
        assert_eq!(
            market.bench.controller.report(&report(&mute, None), market.bench.now),
            Err(Refusal::NoLease)
        );
    }
}

#[test]
fn nonsense_is_refused_with_its_field() {
    let mut bench = Bench::new(&format!("algorithm = 'virtual-queue'\n{TWO_LINKS}"));
    bench.claim("job", Claim::Own(Source { private: true, ..source("job", &["a"]) })).unwrap();
    let mut answer = |later: u64, reply: Reply| {
        let Ok(Answer::Grant(grant)) = bench.ask("job") else { panic!("no grant") };
        let round = grant.question.unwrap().round + later;
        let request = report(&Id::fixed("job"), Some(InRound { round, message: reply }));
        let result = bench.controller.report(&request, bench.now);
        bench.pass(Duration::ZERO);
        result.err().map(|refusal| refusal.to_string())
    };
    let demand = |rate| Reply::Demand { rate, marginal: 1.0 };
    assert!(answer(0, demand(f64::NAN)).unwrap().starts_with("answer.rate: must be a finite"));
    assert!(answer(9, demand(1.0)).unwrap().starts_with("answer.round: "));
    assert!(answer(0, Reply::Rates(vec![1.0])).unwrap().contains("not of the kind"));
    assert_eq!(answer(0, demand(1.0)), None);
    assert!(
        answer(0, Reply::Rates(vec![-1.0]))
            .unwrap()
            .starts_with("answer.rates[0]: must not be negative")
    );
    assert!(
        answer(0, Reply::Rates(vec![1e300])).unwrap().starts_with("answer.rates: must be between")
    );
    assert!(answer(0, Reply::Rates(vec![1.0, 1.0])).unwrap().contains("has 2 rates"));
}

#[test]
fn bids_survive_a_restart() {
    let file = "links = [{ id = 'a', capacity = 4 }]
        sources = [{ id = 'x', paths = [['a']], utility.weight = 3 }, { id = 'y', paths = [['a']] }]";
    let mut market = Market::open(read_network(file).unwrap(), |_| true);
    market.settle(None, 100);
    market.bench.crash();
    assert_near(&market.targets(), &[3.0, 1.0], 0.01, 0.0);
}

#[test]
fn a_method_that_diverges_never_moves_a_grant_from_where_it_was() {
    let mut bench = Bench::new(TWO_LINKS);
    bench.join("long", &["a", "b"]);
    bench.join("left", &["a"]);
    bench
        .apply(&format!(
            "algorithm = 'primal-dual'\nparameters = {{ step = 50, dual_step = 50 }}\n{TWO_LINKS}"
        ))
        .unwrap();
    bench.join("right", &["b"]);
    let status = bench.controller.status();
    assert!(status.phase == Phase::Diverged && !status.analysis.warnings.is_empty(), "{status:?}");
    assert_near(&bench.rates(["long", "left", "right"]), &[0.5; 3], 0.01, 0.0);
}
