//! The experiments of Iiduka and of Wu, Wang and Lu, on the problems of seed 0.

use std::sync::LazyLock;

use super::{algorithm, problems};
use crate::{
    algorithm::{Algorithm, Coupled, Solution, solve_network},
    formats::chart::{Axis, Chart, Series},
    model::Network,
};

/// The numbers of rounds at which to measure: two for each power of ten, from 10 up.
fn horizons(last_decade: u32) -> impl Iterator<Item = u64> {
    (2..=2 * last_decade).map(|half| 10f64.powf(f64::from(half) / 2.0).round() as u64)
}

fn solved(network: &Network, algorithm: &Algorithm, rounds: u64) -> Solution {
    solve_network(network, algorithm, rounds, |_| {}).expect("the methods take these problems")
}

/// Iiduka's two measures of one method, against the number of rounds `k`.
struct Curves {
    /// `D(k)`, the distance from the feasible set.
    distance: Series,
    /// How far the utility `U(k)` is from the optimum, as a share of the optimum.
    utility_error: Series,
}

static CONSENSUS: LazyLock<Vec<Curves>> = LazyLock::new(|| {
    let network = problems::two_clusters(0);
    let best = solved(&network, &algorithm("scaled", &[]), 10_000).result.progress.utility;
    let step = |step: &str| ("step", step.to_owned());
    let constant = |size| vec![step(size), ("schedule", "constant".into())];
    let methods = [
        ("proximal, 0.01", "consensus-proximal", constant("0.01")),
        ("proximal, 0.0001", "consensus-proximal", constant("0.0001")),
        ("proximal, 1/(k+1)", "consensus-proximal", vec![step("1")]),
        ("proximal, 0.1/(k+1)", "consensus-proximal", vec![step("0.1")]),
        ("proximal, 0.01/(k+1)", "consensus-proximal", vec![step("0.01")]),
        ("subgradient, 1/(k+1)", "consensus-subgradient", vec![step("1")]),
        ("dnfc, α = 37", "dnfc", vec![("alpha", "37".into())]),
    ];
    let measure = |(name, method, parameters): (&str, &str, Vec<_>)| {
        let points = horizons(5).map(|rounds| {
            let Solution { problem, result, .. } =
                solved(&network, &algorithm(method, &parameters), rounds);
            let (distance, utility) = problem.iidukas_measures(&result.estimate.rates);
            ((rounds as f64, distance), (rounds as f64, (utility / best - 1.0).abs()))
        });
        let (distances, errors) = points.unzip();
        let series = |points| Series { name: name.into(), points };
        Curves { distance: series(distances), utility_error: series(errors) }
    };
    methods.into_iter().map(measure).collect()
});

fn consensus(curve: fn(&Curves) -> &Series, title: &str, y: &'static str) -> Chart {
    let series = CONSENSUS.iter().map(|curves| curve(curves).clone()).collect();
    Chart { title: title.into(), x: Axis::log("rounds, k"), y: Axis::log(y), series }
}

pub(super) fn consensus_distance() -> Chart {
    consensus(
        |curves| &curves.distance,
        "Two clusters and a bridge: the distance from feasible",
        "D(k)",
    )
}

pub(super) fn consensus_utility() -> Chart {
    consensus(
        |curves| &curves.utility_error,
        "Two clusters and a bridge: the error in utility",
        "|U(k) / U* − 1|",
    )
}

/// The iterate after 30,000 rounds stands in for the optimum. The tests check IPLUX against an
/// independent solver.
pub(super) fn iplux() -> Chart {
    let series = [("57", 0.0), ("58", 1.0)].into_iter().flat_map(|(number, l1)| {
        let network = problems::coupled_balls(0, l1);
        let mut run =
            Coupled::new(&network, &algorithm("iplux", &[])).expect("iplux takes any problem");
        let measures = horizons(4).map(|rounds| {
            run.run_to(rounds);
            (rounds as f64, run.cost_and_violation(true))
        });
        let measures: Vec<_> = measures.collect();
        run.run_to(30_000);
        let (best, _) = run.cost_and_violation(false);
        let errors =
            measures.iter().map(|&(rounds, (cost, _))| (rounds, (cost - best).abs())).collect();
        let violations =
            measures.iter().map(|&(rounds, (_, violation))| (rounds, violation)).collect();
        [("objective error", errors), ("violation", violations)]
            .map(|(name, points)| Series { name: format!("{number}: {name}"), points })
    });
    let title = "IPLUX on problems 57 and 58: the running average".into();
    Chart { title, x: Axis::log("rounds, k"), y: Axis::log("error"), series: series.collect() }
}
