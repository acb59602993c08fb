//! The methods that find rates and prices, and the checks of how good their result is.
//!
//! A [`Solver`] is the one way to run any of them. It drives a `Method`, which is either the engine of
//! the default, `scaled`, or one paper's `Update` in exchanges with the sources. Whatever the method's
//! estimate, it is scaled until it fits (`feasible`) and measured by the duality gap (`gap`). The `judge`
//! then checks each source and says when to stop. `policy` wraps all that for priorities and groups.
//! The methods with no coordinator are in `coupled`.

mod analysis;
mod assessment;
mod catalogue;
mod convex;
mod coupled;
mod divergence;
mod dnfc;
mod dual_subgradient;
mod entry;
mod equalities;
mod exchanges;
mod feasible;
mod gap;
mod input;
mod interior;
mod judge;
mod layout;
mod method;
mod parameters;
mod policy;
mod problem;
mod queues;
mod regularized;
mod response;
mod route;
mod scaled;
mod scales;
mod solve;
mod solver;
mod start;
mod terms;
#[cfg(test)]
pub(crate) mod tests;
mod tree;
mod update;
mod virtual_queue;

pub(crate) use analysis::Analysis;
pub(crate) use assessment::{Assessment, Progress, Share, TierResult};
pub(crate) use catalogue::Algorithm;
pub(crate) use convex::ConvexSolver;
pub(crate) use coupled::{Coupled, Detail, Part, Peer};
pub(crate) use input::{Sources, Start};
pub(crate) use judge::{Furthest, Goal, Look, Phase, Stop};
pub(crate) use layout::Layout;
pub(crate) use policy::{GroupRule, GroupSummary, summarise};
pub(crate) use problem::Problem;
pub(crate) use route::{LinkUses, WeightedRoute};
use scaled::Purchase;
pub(crate) use scaled::{Engine, SHARD};
#[cfg(test)]
pub(crate) use solve::solve;
pub(crate) use solve::{Outcome, Solution, solve_network};
pub(crate) use solver::Solver;
pub(crate) use terms::{Demand, LinkIndex, Supply};
pub(crate) use tree::{GroupIndex, ROOT, Tree};
use update::{Prices, Query, Update};

/// Rates by path and prices by link.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    pub rates: Vec<f64>,
    pub prices: Vec<f64>,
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
