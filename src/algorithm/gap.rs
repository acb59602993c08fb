//! The duality gap: a bound on how far rates are from optimal, proven by prices alone.
//!
//! At any prices, what the sources could gain by buying freely plus what the links could earn by
//! selling freely is at least the optimal utility. So
//!
//! ```text
//! gap = (that bound − utility of the rates) / max(Σ rate · marginal utility, Σ price · supply)
//! ```
//!
//! The divisor makes the gap a pure number. With logarithmic utilities, a gap of 1e-4 means that
//! rates are within 0.01% of optimal on geometric average.

use super::Problem;
use crate::step::Curve;

pub(super) struct Certificate {
    /// The sum of utilities less congestion costs.
    pub utility: f64,
    /// The bound less the utility.
    pub shortfall: f64,
    pub gap: f64,
}

/// `rates` must fit, and `loads` must be theirs.
pub(super) fn certify(
    problem: &Problem,
    rates: &[f64],
    loads: &[f64],
    prices: &[f64],
) -> Certificate {
    let (mut utility, mut shortfall) = (0.0, 0.0);
    let (mut worth_to_sources, mut worth_to_links) = (0.0, 0.0);

    for (source, (demand, paths)) in problem.demands().enumerate() {
        if !demand.is_active() {
            continue;
        }
        let rate: f64 = rates[paths.clone()].iter().sum();
        let price = problem.cheapest(source, prices).unwrap_or(0.0);
        let best = demand.clamp(demand.utility.demand_at(price));
        let mut payment = price * (best - demand.floor);
        if demand.floor > 0.0 {
            payment += demand.floor * problem.sum_along(paths.start, prices);
        }
        let value = demand.utility.value(rate);
        utility += value;
        shortfall += demand.utility.value(best) - value - payment;
        if rate > 0.0 {
            worth_to_sources += rate * demand.utility.steepness(rate);
        }
    }
    for ((link, &load), &price) in problem.links.iter().zip(loads).zip(prices) {
        let offered = link.offered(price);
        utility -= link.cost(load);
        shortfall += price * offered - link.cost(offered) + link.cost(load);
        worth_to_links += price * offered;
    }

    // Rounding can push an exact optimum just below 0.
    let gap =
        if shortfall <= 0.0 { 0.0 } else { shortfall / f64::max(worth_to_sources, worth_to_links) };
    Certificate { utility, shortfall, gap }
}
