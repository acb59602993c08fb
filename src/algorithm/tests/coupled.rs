//! Equalities, nonlinear constraints, and the methods that have no coordinator.

use fastrand::Rng;

use super::{assert_near, method, network, optimum, oracle, random, run, total_rates, tuned};
use crate::{
    algorithm::{Coupled, Outcome, solve_network},
    experiments::problems::{coupled_balls, two_clusters},
    formats::{NetworkFile, read_network},
    model::Network,
};

const DISPATCH: &str = include_str!("../../../examples/dispatch.toml");
const OUTPUTS: [f64; 3] = [393.17, 334.60, 122.23];

#[test]
fn dispatch_gives_the_reference_outputs() {
    for name in ["scaled", "iplux"] {
        let solution = optimum(&network(DISPATCH), name, 1e-4);
        assert_near(&total_rates(&solution), &OUTPUTS, 3e-3, 0.0);
        let solution = optimum(&network(DISPATCH), name, 1e-10);
        assert_near(&total_rates(&solution), &OUTPUTS, 0.0, 0.01);
        assert_near(&solution.result.estimate.prices, &[-9.1483], 0.0, 1e-4);
    }
}

#[test]
fn dispatch_written_with_agents_gives_the_same() {
    let agent = |id: &str, linear: f64, quadratic: f64| {
        format!("{{ id = '{id}', cost = {{ linear = {linear}, quadratic = {quadratic} }} }}")
    };
    let agents = [agent("a", 7.92, 0.001562), agent("b", 7.85, 0.00194), agent("c", 7.97, 0.00482)]
        .join(",");
    let terms = ["a", "b", "c"].map(|id| format!("{{ agent = '{id}', linear = 1 }}")).join(",");
    for keeper in ["dense = true", "owner = 'b'"] {
        let text = format!(
            "agents = [{agents}]\nconstraints = [{{ id = 'demand', equals = 850, {keeper}, terms = [{terms}] }}]"
        );
        let detail = optimum(&network(&text), "iplux", 1e-8).detail;
        assert_near(
            &detail.agents.iter().map(|agent| agent.value[0]).collect::<Vec<_>>(),
            &OUTPUTS,
            0.0,
            0.01,
        );
        assert_near(&[detail.constraints[0].1], &[-9.1483], 0.0, 1e-4);
    }
}

#[test]
fn iplux_closes_on_clarabel_at_least_as_one_over_k() {
    for l1 in [0.0, 1.0] {
        let network = coupled_balls(0, l1);
        let best = -oracle::solve(&network, 0.0).unwrap().utility;
        let mut run = Coupled::new(&network, &tuned("iplux", "")).unwrap();
        let [early, late] = [500, 4000].map(|rounds| {
            run.run_to(rounds);
            let (cost, violation) = run.cost_and_violation(true);
            [(cost - best).abs(), violation].map(|error| error * rounds as f64)
        });
        assert!(late[0] <= 1.1 * early[0] && late[1] <= 1.1 * early[1], "{early:?} {late:?}");
        assert_near(&[run.cost_and_violation(false).0], &[best], 1e-4, 0.0);
    }
}

#[test]
fn the_first_round_of_iplux_follows_algorithm_1() {
    // With α = γ = λ = ρ = 1, the proximal weight is 2. Each agent starts at 0 with a slope of −3.
    // a: a dense equality, whose share is x − 1:  −3 + 2x + (x − 1) = 0.
    // b: the same, and a sparse equality x = 2 with r = −2:  −3 − 2 + 2x + (x − 1) = 0.
    let text = "agents = [{ id = 'a', cost.linear = -3 }, { id = 'b', cost.linear = -3 }]
        constraints = [
          { id = 'sum', equals = 2, terms = [{ agent = 'a', linear = 1 }, { agent = 'b', linear = 1 }] },
          { id = 'own', equals = 2, terms = [{ agent = 'b', linear = 1 }] },
        ]";
    let after = |rounds| {
        let detail =
            run(&network(text), &tuned("iplux", "alpha=1 gamma=1 lambda=1 rho=1"), rounds).detail;
        [detail.agents[0].iterate[0], detail.agents[1].iterate[0]]
    };
    assert_near(&after(1), &[4.0 / 3.0, 2.0], 1e-9, 0.0);
    // Now u = (1/3, 1), so Wu = (1/2, 5/6) and z = (−1/6, 1/6), and v = r = 0.
    // a: −3 + 2(x − 4/3) + 1/2 + (x − 1 + 1/6) = 0.  b: −3 + 2(x − 2) + 5/6 + (x − 1 − 1/6) = 0.
    assert_near(&after(2), &[2.0, 22.0 / 9.0], 1e-9, 0.0);
}

#[test]
fn the_graph_is_induced_by_the_sparse_rows_and_joined_only_for_dense_ones() {
    let agents = "agents = [{ id = 'a' }, { id = 'b' }, { id = 'c' }, { id = 'd' }]";
    let row = |id: &str, keys: &str, members: &[&str]| {
        let terms: Vec<_> =
            members.iter().map(|id| format!("{{ agent = '{id}', linear = 1 }}")).collect();
        format!("{{ id = '{id}', equals = 1, {keys} terms = [{}] }}", terms.join(","))
    };
    let (dense, sparse) =
        (row("all", "", &["a", "b", "c", "d"]), row("few", "owner = 'b',", &["c", "d"]));
    let graph = |rows: &str, edges: &str| {
        let parts = Coupled::split(
            &network(&format!("{agents}\nconstraints = [{rows}]\nedges = [{edges}]")),
            &tuned("iplux", ""),
        );
        parts.map(|parts| parts.into_iter().map(|part| part.neighbours).collect::<Vec<_>>())
    };
    assert_eq!(graph(&dense, "").unwrap(), [vec![1, 2], vec![0, 3], vec![0], vec![1]]);
    assert_eq!(graph(&sparse, "").unwrap(), [vec![], vec![2, 3], vec![1], vec![1]]);
    assert_eq!(
        graph(&format!("{dense}, {sparse}"), "").unwrap(),
        [vec![1], vec![0, 2, 3], vec![1], vec![1]]
    );
    let refusal = graph(&dense, "['a', 'b'], ['c', 'd']").unwrap_err().to_string();
    assert!(
        refusal.contains("disconnected") && refusal.contains("from \"a\" to \"c\""),
        "{refusal}"
    );
}

#[test]
fn the_priced_methods_take_nonlinear_constraints() {
    let radios = network(include_str!("../../../examples/power-budget.toml"));
    let mut balls = coupled_balls(1, 0.0);
    balls.coupling.constraints.retain(|constraint| !constraint.equality);
    let best = oracle::solve(&balls, 0.0).unwrap().utility;
    for name in [
        "dual-subgradient",
        "virtual-queue",
        "primal-dual",
        "regularized-dual",
        "inexact-dual",
        "iplux",
    ] {
        let solution = run(&radios, &method(name, 1e-3), 100_000);
        assert_near(&total_rates(&solution), &[1.0, 2.0], 0.02, 0.0);
        assert_near(&[solution.detail.constraints[0].1], &[0.5], 0.02, 0.0);
        let progress = run(&balls, &method(name, 1e-2), 10_000).result.progress;
        assert_near(&[progress.utility], &[best], 0.01, 0.0);
    }
}

#[test]
fn consensus_approaches_clarabel_with_diminishing_steps_and_not_with_constant_ones() {
    let error = |network: &Network, best: &oracle::Optimum, name: &str, settings: &str, rounds| {
        let solution = run(network, &tuned(name, settings), rounds);
        let rates = solution.problem.totals(&solution.result.estimate.rates);
        let apart: f64 = rates.iter().zip(&best.rates).map(|(a, b)| (a - b).abs()).sum();
        apart / best.rates.iter().sum::<f64>()
    };
    let small = network(include_str!("../../../examples/multipath.toml"));
    for network in [small, two_clusters(0)] {
        let best = oracle::solve(&network, 0.0).unwrap();
        for name in ["consensus-proximal", "consensus-subgradient"] {
            for graph in ["", "graph_period=3"] {
                let [early, late] =
                    [2000, 20_000].map(|rounds| error(&network, &best, name, graph, rounds));
                assert!(late < 0.04 && late < early / 2.0, "{name} {graph}: {early} then {late}");
            }
            let [early, late] = [2000, 8000]
                .map(|rounds| error(&network, &best, name, "schedule=constant step=0.05", rounds));
            assert!(late > 0.03 && late > 0.9 * early, "{name}: {early} then {late}");
        }
    }
}

#[test]
fn the_first_rounds_of_consensus_follow_its_algorithms() {
    // A source of utility ln(1 + x) and a link of capacity 0.4, each giving the other a weight of 1/2.
    let text = "links = [{ id = 'a', capacity = 0.4 }]\nsources = [{ id = 's', paths = [['a']], utility.offset = 1 }]";
    let rate = |name, rounds| {
        run(&network(text), &tuned(name, "step=0.5"), rounds).result.estimate.rates[0]
    };
    // x = 0.5 / (1 + x), then x − v = 0.25 / (1 + x) from v, half of the first.
    let first = (3f64.sqrt() - 1.0) / 2.0;
    let second = (first / 2.0 - 1.0 + ((1.0 + first / 2.0).powi(2) + 1.0).sqrt()) / 2.0;
    assert_near(&[1, 2].map(|k| rate("consensus-proximal", k)), &[first, second], 1e-9, 0.0);
    assert_near(
        &[1, 2].map(|k| rate("consensus-subgradient", k)),
        &[0.5, 0.25 + 0.25 / 1.25],
        1e-9,
        0.0,
    );
}

#[test]
fn scaled_fills_links_that_must_be_full_as_iplux_does() {
    let mut feasible = 0;
    for seed in 0..40 {
        let mut network = random::network(&mut Rng::with_seed(seed));
        network.links[0].equality = true;
        let [ours, theirs] =
            ["scaled", "iplux"].map(|name| run(&network, &method(name, 1e-5), 30_000));
        if ours.outcome == Outcome::Optimal {
            assert_near(&ours.result.loads[..1], &[network.links[0].capacity], 1e-5, 0.0);
            assert_near(
                &[ours.result.progress.utility],
                &[theirs.result.progress.utility],
                1e-2,
                1e-2,
            );
            feasible += 1;
        } else {
            assert!(
                matches!(ours.outcome, Outcome::Infeasible(_)),
                "seed {seed}: {:?}",
                ours.outcome
            );
            assert_ne!(theirs.outcome, Outcome::Optimal, "seed {seed}");
        }
    }
    assert!((10..35).contains(&feasible), "{feasible}");
}

#[test]
fn equalities_that_cannot_be_met_are_named() {
    const FIXED_SHORT: &str = "links = [{ id = 'short', capacity = 2, equality = true }]
        sources = [{ id = 's', paths = [['short']], min_rate = 1, max_rate = 1 }]";
    let agents =
        "agents = [{ id = 'a', lower = 0, upper = 1 }, { id = 'b', lower = 0, upper = 1 }]";
    let sum = |id: &str, total: f64| {
        format!(
            "{{ id = '{id}', equals = {total}, terms = [{{ agent = 'a', linear = 1 }}, {{ agent = 'b', linear = 1 }}] }}"
        )
    };
    for (name, text, cause) in [
        (
            "iplux",
            format!("{agents}\nconstraints = [{}, {}]", sum("one", 1.0), sum("two", 1.5)),
            "\"two\" cannot be met: it contradicts",
        ),
        (
            "iplux",
            format!("{agents}\nconstraints = [{}]", sum("three", 3.0)),
            "\"three\" cannot be met together with the bounds",
        ),
        ("iplux", DISPATCH.replace("paths", "max_rate = 200\npaths"), "\"demand\" cannot be met"),
        ("scaled", DISPATCH.replace("paths", "max_rate = 200\npaths"), "\"demand\" must be full"),
        ("scaled", FIXED_SHORT.into(), "\"short\" must be full"),
    ] {
        let outcome = run(&network(&text), &method(name, 1e-4), 10_000).outcome;
        assert!(
            matches!(&outcome, Outcome::Infeasible(found) if found.contains(cause)),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_bad_problem_is_refused_with_its_cause() {
    let with = |agent: &str, term: &str| {
        format!(
            "agents = [{{ id = 'a', dimension = 2, {agent} }}]\nconstraints = [{{ id = 'c', {term} }}]"
        )
    };
    let (ball, term) = (
        "ball = { center = [0, 0], radius = 1 }",
        "at_most = 1, terms = [{ agent = 'a', quadratic = 1 }]",
    );
    let wide = (0..1100)
        .map(|n| format!("{{ id = 's{n}', paths = [['l']] }}"))
        .collect::<Vec<_>>()
        .join(",");
    for (text, cause) in [
        (
            with("cost.linear = [1, 2, 3]", term),
            "agents[0].cost.linear (agent \"a\"): has 3 entries, and the dimension is 2",
        ),
        (
            with("cost.quadratic = [[1, 2], [2, 1]]", term),
            "agents[0].cost.quadratic (agent \"a\"): is not convex",
        ),
        (with("cost.quadratic = [[1, 0], [0]]", term), "quadratic[1] (agent \"a\"): has 1 entries"),
        (with("lower = [0, 2], upper = [1, 1]", term), "lower[1] (agent \"a\"): is above"),
        (with(&format!("lower = [1, 1], {ball}"), term), "ball (agent \"a\"): has no point"),
        (with("cost.linaer = [1, 2]", term), "did you mean \"linear\""),
        (with("cost.l1 = 1", term), "needs a ball"),
        (with(ball, &term.replace("at_most", "equals")), "an equality must be linear"),
        (
            with(ball, &term.replace("= 1 }", "= -1 }")),
            "terms[0].quadratic (constraint \"c\"): is not convex",
        ),
        (with(ball, &term.replace("'a'", "'aa'")), "no agent or source \"aa\""),
        (
            format!("algorithm = 'scaled'\n{}", with(ball, term)),
            "does not take agents or constraints; iplux does",
        ),
        (
            format!("algorithm = 'dnfc'\n{DISPATCH}"),
            "does not take equalities; scaled and iplux do",
        ),
        (
            format!(
                "algorithm = 'consensus-proximal'\nlinks = [{{ id = 'l', capacity = 1 }}]\nsources = [{wide}]"
            ),
            "would hold all 1100 rates",
        ),
    ] {
        let refusal = read_network(&text).map_err(|error| error.invalid).and_then(|network| {
            solve_network(&network, &method(&network.method.algorithm, 1e-4), 1, |_| {}).map(drop)
        });
        assert!(
            refusal.as_ref().is_err_and(|refusal| refusal.to_string().contains(cause)),
            "{refusal:?}: {cause}"
        );
    }
}

#[test]
fn the_generated_problems_survive_being_written() {
    for network in [two_clusters(3), coupled_balls(3, 1.0)] {
        assert_eq!(read_network(&NetworkFile::of_network(&network).into_toml()).unwrap(), network);
    }
}
