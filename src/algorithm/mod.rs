//! The methods that find rates and prices, and the proof of how good their result is.
//!
//! A method is the links' half of an exchange. Each round it puts a [`Query`] to the sources, and
//! moves its prices by their answers. The sources' half is the same for all methods (`response`),
//! and so is what follows: the iterate is scaled until it fits (`feasible`) and judged (`gap`).

mod catalogue;
mod curve;
mod dual_subgradient;
mod feasible;
mod gap;
mod problem;
mod response;
mod scaled;
mod scales;
mod solve;
mod solver;
mod start;
#[cfg(test)]
pub(crate) mod tests;
mod virtual_queue;

pub(crate) use catalogue::Algorithm;
pub(crate) use problem::{Demand, LinkIndex, Problem, Supply};
pub(crate) use solve::{Outcome, Solution, solve};
pub(crate) use solver::{Assessment, Progress, Share, Solver};

/// Rates by path and prices by link.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    pub rates: Vec<f64>,
    pub prices: Vec<f64>,
}

/// What a method asks of every source in one round.
struct Query<'a> {
    link_prices: &'a [f64],
    rule: Rule<'a>,
}

/// How a source turns the prices of its paths into rates. The slices have an entry for each path.
#[derive(Clone, Copy)]
enum Rule<'a> {
    /// Maximise utility less payment.
    BestResponse,
    /// The same, less `(rate − center)² / (2 · step)` on each path.
    Proximal { center: &'a [f64], steps: &'a [f64] },
}

/// One way to set prices. It serves one problem: after a change, a new one starts from its estimate.
trait Method: Send {
    fn query(&self) -> Query<'_>;

    /// Ends the round, given the rate that was answered on each path.
    fn advance(&mut self, problem: &Problem, answers: &[f64]);

    /// The method's own estimate of the optimum, which may overload links.
    fn estimate(&self) -> &Point;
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
