//! The methods that find rates and prices, and the proof of how good their result is.
//!
//! A method is the links' half of an exchange. Each round it puts a [`Query`] to the sources, and
//! moves its prices by their answers. The sources' half is the same for all methods (`crate::step`),
//! and so is what follows: the iterate is scaled until it fits (`feasible`) and judged (`gap`).
//! The default method, `scaled`, does all of this inside an [`Engine`] that is laid out for speed.

mod analysis;
mod catalogue;
mod coupled;
mod divergence;
mod dnfc;
mod dual_subgradient;
mod equalities;
mod feasible;
mod gap;
mod layout;
mod parameters;
mod problem;
mod queues;
mod regularized;
mod response;
mod scaled;
mod scales;
mod solve;
mod solver;
mod start;
#[cfg(test)]
pub(crate) mod tests;
mod virtual_queue;

pub(crate) use analysis::Analysis;
pub(crate) use catalogue::Algorithm;
pub(crate) use coupled::{Coupled, Detail, Part, Peer};
pub(crate) use layout::Layout;
pub(crate) use problem::{Demand, LinkIndex, Problem, Supply};
pub(crate) use scaled::{Engine, SHARD, Sources};
#[cfg(test)]
pub(crate) use solve::solve;
pub(crate) use solve::{Outcome, Solution, solve_network};
pub(crate) use solver::{Assessment, Progress, Share, Solver};

use crate::step::Rule;

/// Rates by path and prices by link.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    pub rates: Vec<f64>,
    pub prices: Vec<f64>,
}

/// What a method asks of every source in one exchange. Its slices are by path, except in `Totals`.
#[derive(Clone, Copy)]
struct Query<'a> {
    rule: Rule,
    prices: Prices<'a>,
    centers: &'a [f64],
    steps: &'a [f64],
}

#[derive(Clone, Copy)]
enum Prices<'a> {
    /// A path costs the sum over its links.
    Links(&'a [f64]),
    /// The same, and on top of it a surcharge for each path.
    Surcharged(&'a [f64], &'a [f64]),
    /// Each source is asked only for its total, which stands in the place of its first path.
    /// The query's slices are by source.
    Totals(&'a [f64]),
}

impl<'a> Query<'a> {
    fn by_path(rule: Rule, link_prices: &'a [f64], centers: &'a [f64], steps: &'a [f64]) -> Self {
        Self { rule, prices: Prices::Links(link_prices), centers, steps }
    }
}

/// One way to set prices. It serves one problem: after a change, a new one starts from its estimate.
trait Method: Send {
    fn query(&self) -> Query<'_>;

    /// Ends the exchange, given the rate that was answered on each path.
    fn advance(&mut self, problem: &Problem, answers: &[f64]);

    /// Whether the round needs further exchanges.
    fn is_mid_round(&self) -> bool {
        false
    }

    /// The method's own estimate of the optimum, which may overload links.
    fn estimate(&self) -> &Point;

    /// What the method's paper says about these steps on this problem.
    fn analysis(&self, _: &Problem) -> Analysis {
        Analysis::default()
    }
}

/// A quotient that is 0 where the divisor is, as for a link or a path that nothing uses.
fn ratio(top: f64, bottom: f64) -> f64 {
    if bottom > 0.0 { top / bottom } else { 0.0 }
}

/// Folds the `count`-th sample into a running mean.
fn average_in(mean: &mut [f64], sample: &[f64], count: u64) {
    let share = 1.0 / count as f64;
    for (mean, sample) in mean.iter_mut().zip(sample) {
        *mean = (1.0 - share) * *mean + share * sample;
    }
}
