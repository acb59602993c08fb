//! The papers' bounds, as inequalities on random networks, with optima from Clarabel.

use fastrand::Rng;

use super::{assert_near, network, oracle, random, run, tuned};
use crate::{
    algorithm::{Outcome, Point, Problem},
    model::{Network, Source, Utility},
};

/// Clarabel's own error.
const SLACK: f64 = 1e-5;

fn norm(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(|value| value * value).sum::<f64>().sqrt()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    norm(a.iter().zip(b).map(|(a, b)| a - b))
}

/// `g(x)`.
fn excesses(problem: &Problem, rates: &[f64]) -> Vec<f64> {
    problem
        .loads(rates.iter().copied())
        .iter()
        .zip(&problem.links)
        .map(|(load, link)| load - link.capacity)
        .collect()
}

fn multipliers(problem: &Problem, rates: &[f64], prices: &[f64]) -> Vec<f64> {
    let links = problem.links.iter().zip(problem.loads(rates.iter().copied())).zip(prices);
    links.map(|((link, load), price)| price - 2.0 * link.congestion_cost * load).collect()
}

/// Networks with no congestion cost, whose prices are therefore multipliers.
fn plain_networks() -> Vec<(Network, Problem, oracle::Optimum)> {
    let solved = (0..40).filter_map(|seed| {
        let mut network = random::network(&mut Rng::with_seed(seed));
        network.links.iter_mut().for_each(|link| link.congestion_cost = 0.0);
        let (problem, best) = (Problem::of(&network), oracle::solve(&network, 0.0)?);
        Some((network, problem, best))
    });
    let solved: Vec<_> = solved.collect();
    assert!(solved.len() > 30);
    solved
}

/// The shortfall in utility and the worst overload of a method's running average.
fn errors(
    network: &Network,
    best: f64,
    name: &str,
    settings: &str,
    rounds: u64,
) -> (f64, f64, f64) {
    let solution = run(network, &tuned(name, settings), rounds);
    let (problem, rates) = (&solution.problem, &solution.result.estimate.rates);
    assert_ne!(solution.outcome, Outcome::Diverged);
    let utility: f64 =
        problem.demands().map(|(d, paths)| d.utility.value(rates[paths].iter().sum())).sum();
    let overload = excesses(problem, rates).into_iter().fold(f64::MIN, f64::max);
    (best - utility, overload, solution.result.progress.rounds as f64)
}

#[test]
fn theorem_2_of_neely_and_yu() {
    for (network, problem, best) in plain_networks() {
        let fullest =
            problem.loads(problem.demands().flat_map(|(d, paths)| paths.map(|_| d.ceiling)));
        let widest = fullest
            .iter()
            .zip(&problem.links)
            .map(|(load, link)| (load - link.capacity).max(link.capacity));
        let (b, mu) = (norm(widest).powi(2) / 2.0, norm(best.prices));
        for (step, rounds) in [(1e-1, 10), (1e-2, 100), (1e-3, 1000), (1e-4, 20_000)] {
            let (shortfall, overload, t) =
                errors(&network, best.utility, "dual-subgradient", &format!("step={step}"), rounds);
            assert!(shortfall <= step * b + SLACK);
            assert!(
                overload
                    <= mu / (t * step) + ((mu / (t * step)).powi(2) + 2.0 * b / t).sqrt() + SLACK
            );
        }
    }
}

#[test]
fn theorem_3_of_neely_and_yu() {
    for (network, problem, best) in plain_networks() {
        let beta_squared =
            2.0 * run(&network, &tuned("virtual-queue", ""), 1).analysis.facts["alpha_min"];
        let (alpha, mu) = (0.6 * beta_squared, norm(best.prices));
        let way = distance(&best.path_rates, &problem.cold_start().rates).powi(2);
        let unused = 2.0 * alpha / (2.0 * alpha - beta_squared)
            * norm(excesses(&problem, &best.path_rates)).powi(2);
        for rounds in [1, 10, 100, 1000, 10_000] {
            let (shortfall, overload, t) =
                errors(&network, best.utility, "virtual-queue", &format!("alpha={alpha}"), rounds);
            assert!(shortfall <= alpha * way / t + SLACK);
            assert!(overload <= (mu + (mu * mu + 2.0 * alpha * way + unused).sqrt()) / t + SLACK);
        }
    }
}

#[test]
fn proposition_3_1_of_koshal_et_al_and_the_bounds_that_follow() {
    let mut binding = 0;
    for seed in 0..60 {
        let (nu, epsilon) = [(0.1, 0.1), (0.5, 0.02), (0.05, 0.3)][seed as usize % 3];
        let network = random::network(&mut Rng::with_seed(seed));
        let Some((best, plain)) = oracle::solve(&network, nu).zip(oracle::solve(&network, 0.0))
        else {
            continue;
        };
        let settings =
            format!("regularizer={nu} dual_regularizer={epsilon} dual_step={}", nu / 30.0);
        let solution = run(&network, &tuned("regularized-dual", &settings), 8000);
        let (problem, facts, Point { rates, prices }) =
            (&solution.problem, &solution.analysis.facts, &solution.result.estimate);

        let (exact, found) = (
            multipliers(problem, &best.path_rates, &best.prices),
            multipliers(problem, rates, prices),
        );
        let apart = distance(rates, &best.path_rates);
        let left = nu * apart.powi(2) + epsilon / 2.0 * norm(found).powi(2);
        assert!(left <= epsilon / 2.0 * norm(exact.clone()).powi(2) + SLACK, "seed {seed}");

        assert!(exact.iter().sum::<f64>() <= facts["multiplier_bound"] + SLACK, "seed {seed}");
        assert!(apart <= facts["rate_error_bound"] + 1e-3, "seed {seed}");
        assert!(
            excesses(problem, rates).iter().all(|&excess| excess <= facts["overload_bound"]),
            "seed {seed}"
        );
        if let Some(bound) = facts.get("utility_error_bound") {
            assert!(plain.utility - solution.result.progress.utility <= *bound, "seed {seed}");
        }
        binding += usize::from(norm(exact) > 0.01);
    }
    assert!(binding > 30, "only {binding} networks had a multiplier");
}

#[test]
fn the_reported_contraction_holds_for_steps_within_the_papers_conditions() {
    for seed in 0..20 {
        let network = random::network(&mut Rng::with_seed(seed));
        let smooth = |source: &Source| Source {
            utility: Utility::Log { weight: 2.0, offset: 1.0 },
            ..source.clone()
        };
        let network = random::assemble(
            network.links.clone(),
            network.sources.iter().map(|s| smooth(s)).collect(),
        );
        let point = |name, steps: &str, rounds| {
            let solution = run(
                &network,
                &tuned(name, &format!("regularizer=1 dual_regularizer=1 {steps}")),
                rounds,
            );
            let Point { rates, prices } = &solution.result.estimate;
            (
                [&rates[..], &multipliers(&solution.problem, rates, prices)].concat(),
                solution.analysis,
            )
        };
        let saddle = point("regularized-dual", "", 3000).0;
        let step = point("primal-dual", "", 1).1.facts["step_limit"] / 2.0;
        let steps = format!("step={step} dual_step={step}");
        let ((early, analysis), late) =
            (point("primal-dual", &steps, 10), point("primal-dual", &steps, 30).0);
        let factor = analysis.facts["contraction"];
        assert!(factor < 1.0 && analysis.warnings.is_empty());
        assert!(
            distance(&late, &saddle) <= factor.powi(20) * distance(&early, &saddle) + 1e-9,
            "seed {seed}"
        );
    }
}

#[test]
fn the_constants_match_a_closed_form() {
    // A = [[1, 1, 0], [1, 0, 1]], so AAᵀ = [[2, 1], [1, 2]] and ‖A‖² = 3.
    let network = network(include_str!("../../../examples/two-links.toml"));
    let facts = |name, settings| run(&network, &tuned(name, settings), 1).analysis.facts;
    let dual = facts("regularized-dual", "regularizer=0.5 dual_regularizer=0.2 dual_step=0.25");
    assert_near(&[dual["dual_step_limit"], dual["contraction"]], &[1.0 / 3.2, 0.95], 1e-6, 0.0);
    assert_near(
        &[facts("virtual-queue", "")["alpha_min"], facts("dnfc", "")["alpha_min"]],
        &[1.5, 5.0],
        1e-6,
        0.0,
    );
}
