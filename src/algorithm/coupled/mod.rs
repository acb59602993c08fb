//! Problems beyond links and sources, and the methods that need no coordinator.
//!
//! Any network can be written as a [`Program`], in which each agent chooses a vector at a convex cost, and
//! constraints called *rows* tie the vectors together. The methods in `priced` solve a program with a
//! coordinator. Those in `iplux` and `consensus` split it into [`Part`]s, whose agents talk only to their
//! neighbours, in one process or in many.

mod algebra;
pub(super) mod consensus;
mod feasibility;
mod graph;
pub(super) mod iplux;
mod local;
mod peer;
mod peers;
mod priced;
mod program;
mod residuals;
mod run;

pub(crate) use peer::Peer;
pub(crate) use peers::Part;
pub(super) use priced::Rule as PricedRule;
pub(crate) use run::{Coupled, Detail};

use program::Program;

/// A vector for each agent, and a multiplier for each row.
#[derive(Clone, Debug, Default)]
struct Estimate {
    values: Vec<Vec<f64>>,
    multipliers: Vec<f64>,
}

/// A method at work on a program. Its estimates are in the user's units.
trait Engine {
    fn advance(&mut self);
    fn latest(&self) -> Estimate;
    /// The running average of the iterates, if the method's guarantee is about that.
    fn average(&self) -> Option<Estimate>;
}
