//! What the sizes of the sources' payments say about how far a result can be trusted.
//!
//! A source's *payment* is its rate times its price. For a `log` utility at the optimum, it is the weight.

use rayon::prelude::*;

use crate::algorithm::{Assessment, Problem};

/// Payments that are up to this factor apart need no stricter check.
const ORDINARY_SPREAD: f64 = 1e3;
/// The share of the sum of payments that rounding can take from the gap.
const ROUNDING: f64 = 1e-13;
/// Less work than this many sources is not worth another thread.
const PIECE: usize = 4096;

fn rate_of(problem: &Problem, result: &Assessment, source: usize) -> f64 {
    result.rates[problem.paths_of(source)].iter().sum()
}

/// Whether the gap alone proves that each curved utility's rate is within the share `allowed` of its optimum.
///
/// The utility that is still to be gained is at least `curvature · error² / 2` for every source at once.
/// So no source can be further off than it would take to explain the whole gap.
pub(super) fn gap_proves(problem: &Problem, result: &Assessment, allowed: f64) -> bool {
    let sources = problem.sources.iter().enumerate();
    let sources = sources.map(|(source, demand)| (demand, rate_of(problem, result, source)));
    let paying = sources.clone().filter(|(_, rate)| *rate > 0.0);
    let to_sources: f64 = paying.map(|(demand, rate)| rate * demand.utility.steepness(rate)).sum();
    let links = problem.links.iter().zip(&result.estimate.prices);
    let to_links: f64 = links.map(|(link, &price)| price * link.offered(price)).sum();
    let shortfall = (result.progress.gap + ROUNDING) * to_sources.max(to_links);

    let mut curved =
        sources.filter(|(demand, _)| demand.ceiling > demand.floor && !demand.is_straight());
    curved.all(|(demand, rate)| {
        // The error is a share of the optimum, which may be the smaller. Curvature never rises with the rate.
        let error = rate * allowed / (1.0 + allowed);
        shortfall <= demand.utility.curvature(rate + error) * error * error / 2.0
    })
}

/// The factor, at most 1, on the errors that the checks may allow.
///
/// An error that is nothing to a heavy source can be all that a light one has, and it can reach the light
/// one through links that the checks do not connect. So the factor falls with the *spread*: the most that
/// any source pays, over the least that one pays whose rate depends on its price.
pub(super) fn strictness(problem: &Problem, result: &Assessment) -> f64 {
    let mean_rate = result.rates.iter().sum::<f64>() / problem.sources.len() as f64;
    let sources = problem.sources.par_iter().enumerate().with_min_len(PIECE);
    let payments = sources.map(|(source, demand)| {
        let rate = rate_of(problem, result, source);
        let price = problem.cheapest(source, &result.estimate.prices).unwrap_or(0.0);
        let wants_more = price > 0.0 && rate < 0.99 * demand.ceiling;
        let light = match demand.utility.is_strictly_concave() {
            true if wants_more && rate > 1.01 * demand.floor => {
                rate * demand.utility.steepness(rate)
            }
            false if wants_more => mean_rate * demand.utility.steepness(rate),
            _ => f64::INFINITY,
        };
        (rate * price, light)
    });
    let (most, least) =
        payments.reduce(|| (0.0, f64::INFINITY), |a, b| (a.0.max(b.0), a.1.min(b.1)));
    (ORDINARY_SPREAD * least / most).sqrt().min(1.0)
}
