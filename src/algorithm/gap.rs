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

use super::{Demand, Problem, Supply};
use crate::step::Curve;

/// Sums over the sources, and then over the links.
#[derive(Clone, Copy, Default)]
pub(super) struct Certificate {
    /// The sum of utilities less congestion costs.
    pub utility: f64,
    /// The bound less the utility.
    pub shortfall: f64,
    worth_to_sources: f64,
    worth_to_links: f64,
}

impl Certificate {
    /// `price` is that of its cheapest usable path, and `first_price` that of the one with its floor.
    #[inline(always)]
    pub fn add_source(&mut self, demand: &Demand, rate: f64, price: f64, first_price: f64) {
        if !demand.is_active() {
            return;
        }
        let best = demand.clamp(demand.utility.demand_at(price));
        let payment = price * (best - demand.floor) + first_price * demand.floor;
        let value = demand.utility.value(rate);
        self.utility += value;
        self.shortfall +=
            if best == rate { 0.0 } else { demand.utility.value(best) - value } - payment;
        if rate > 0.0 {
            self.worth_to_sources += rate * demand.utility.steepness(rate);
        }
    }

    pub fn add_sources(&mut self, other: Self) {
        self.utility += other.utility;
        self.shortfall += other.shortfall;
        self.worth_to_sources += other.worth_to_sources;
    }

    pub fn with_links(mut self, links: &[Supply], loads: &[f64], prices: &[f64]) -> Self {
        for ((link, &load), &price) in links.iter().zip(loads).zip(prices) {
            let offered = link.offered(price);
            self.utility -= link.cost(load);
            self.shortfall += price * offered - link.cost(offered) + link.cost(load);
            self.worth_to_links += price * offered;
        }
        self
    }

    pub fn gap(&self) -> f64 {
        // Rounding can push an exact optimum just below 0.
        if self.shortfall <= 0.0 {
            0.0
        } else {
            self.shortfall / self.worth_to_sources.max(self.worth_to_links)
        }
    }
}

/// `rates` must fit, and `loads` must be theirs.
pub(super) fn certify(
    problem: &Problem,
    rates: &[f64],
    loads: &[f64],
    prices: &[f64],
) -> Certificate {
    let mut certificate = Certificate::default();
    for (source, (demand, paths)) in problem.demands().enumerate() {
        let first_price =
            if demand.floor > 0.0 { problem.sum_along(paths.start, prices) } else { 0.0 };
        let price = problem.cheapest(source, prices).unwrap_or(0.0);
        certificate.add_source(demand, rates[paths].iter().sum(), price, first_price);
    }
    certificate.with_links(&problem.links, loads, prices)
}
