//! The links' half of a paper's method.
//!
//! In each exchange it puts a [`Query`] to the sources, and moves its prices by their answers. The
//! sources' half is the same for all methods, and is in `crate::step`.

use super::{Analysis, Point, Problem};
use crate::step::Rule;

/// What a method asks of every source in one exchange. Its slices are by path, except in `Totals`.
#[derive(Clone, Copy)]
pub(super) struct Query<'a> {
    pub rule: Rule,
    pub prices: Prices<'a>,
    pub centers: &'a [f64],
    pub steps: &'a [f64],
}

#[derive(Clone, Copy)]
pub(super) enum Prices<'a> {
    /// A path costs the sum over its links.
    Links(&'a [f64]),
    /// The same, and on top of it a surcharge for each path.
    Surcharged(&'a [f64], &'a [f64]),
    /// Each source is asked only for its total, which stands in the place of its first path.
    /// The query's slices are by source.
    Totals(&'a [f64]),
}

impl<'a> Query<'a> {
    pub fn by_path(
        rule: Rule,
        link_prices: &'a [f64],
        centers: &'a [f64],
        steps: &'a [f64],
    ) -> Self {
        Self { rule, prices: Prices::Links(link_prices), centers, steps }
    }
}

/// How one paper's method moves the prices. It serves one problem, so a change needs a new one.
pub(super) trait Update: Send {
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
