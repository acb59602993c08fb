//! A workload as a conic program for Clarabel, scaled as well as it can be: by the solution.

use std::time::{Duration, Instant};

use clarabel::{
    algebra::CscMatrix,
    solver::{
        DefaultSettings, DefaultSolver, IPSolver, SolverStatus,
        SupportedConeT::{ExponentialConeT, NonnegativeConeT, SecondOrderConeT},
    },
};
use shadowprice::internals::Solved;

use crate::workload::Workload;

const TIME_LIMIT: f64 = 120.0;

pub struct Answer {
    pub status: SolverStatus,
    /// Without building its matrices.
    pub time: Duration,
    pub rates: Vec<f64>,
    pub prices: Vec<f64>,
}

/// Each link's row is in units of its capacity, and each source's rates in units of its optimal rate.
/// The objective is in units of a mean source's payment, so that Clarabel's absolute gap, over the
/// number of sources, is the gap that shadowprice reports.
pub fn solve(workload: &Workload, optimum: &Solved) -> Answer {
    let (links, count) = (workload.capacities.len(), workload.sources.len());
    let (mean_rate, payment) =
        (optimum.rates.iter().sum::<f64>() / count as f64, optimum.worth / count as f64);
    // Each row is a constant less factors on variables. Those in the non-negative cone come first.
    let mut rows: Vec<(f64, Vec<(usize, f64)>)> = vec![(1.0, Vec::new()); links];
    let (mut curved, mut cones, mut costs, mut units) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (source, &rate) in workload.sources.iter().zip(&optimum.rates) {
        let unit = if source.alpha == 0 { source.max_rate.unwrap_or(mean_rate) } else { rate };
        let weight = source.weight * unit.powi(1 - source.alpha) / payment;
        let paths = costs.len()..costs.len() + source.paths.len();
        for (path, variable) in source.paths.iter().zip(paths.clone()) {
            path.iter()
                .for_each(|&link| rows[link].1.push((variable, unit / workload.capacities[link])));
            rows.push((0.0, vec![(variable, -1.0)]));
            costs.push(if source.alpha == 0 { -weight } else { 0.0 });
            units.push((variable, unit));
        }
        let total = |factor: f64| paths.clone().map(move |variable| (variable, factor));
        rows.extend(source.max_rate.map(|most| (1.0, total(unit / most).collect())));
        let helper = (costs.len(), -1.0);
        match source.alpha {
            1 => {
                costs.push(-weight);
                cones.push(ExponentialConeT());
                curved.extend([(0.0, vec![helper]), (1.0, vec![]), (0.0, total(-1.0).collect())]);
            }
            2 => {
                costs.push(weight);
                cones.push(SecondOrderConeT(3));
                curved.extend([
                    (0.0, total(-1.0).chain([helper]).collect()),
                    (0.0, total(1.0).chain([helper]).collect()),
                    (2.0, vec![]),
                ]);
            }
            _ => {}
        }
    }
    cones.insert(0, NonnegativeConeT(rows.len()));
    rows.extend(curved);
    let entries = rows.iter().enumerate().flat_map(|(row, (_, terms))| {
        terms.iter().map(move |&(column, factor)| (row, column, factor))
    });
    let (row_of, column_of, factors) = entries.collect();
    let matrix = CscMatrix::new_from_triplets(rows.len(), costs.len(), row_of, column_of, factors);
    let constants: Vec<_> = rows.iter().map(|(constant, _)| *constant).collect();

    let settings = DefaultSettings {
        verbose: false,

        time_limit: TIME_LIMIT,
        tol_gap_abs: 1e-4 * count as f64,
        tol_feas: 1e-4,
        ..DefaultSettings::default()
    };
    let began = Instant::now();
    let mut solver = DefaultSolver::new(
        &CscMatrix::zeros((costs.len(), costs.len())),
        &costs,
        &matrix,
        &constants,
        &cones,
        settings,
    )
    .expect("the program is well formed");
    solver.solve();
    let (time, solution) = (began.elapsed(), &solver.solution);
    Answer {
        status: solution.status,
        time,
        rates: units.iter().map(|&(variable, unit)| unit * solution.x[variable].max(0.0)).collect(),
        prices: workload
            .capacities
            .iter()
            .zip(&solution.z)
            .map(|(capacity, dual)| payment * dual / capacity)
            .collect(),
    }
}
