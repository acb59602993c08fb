//! A method's query, as each source sees it.

use super::{Demand, Prices, Problem, Query};
use crate::{
    model::Source,
    step::{Question, Step},
};

type PriceBuffer = [f64; Source::MAX_PATHS];

/// Writes into `answers`, by path, the answer of every source that `is_asked`.
pub(super) fn answer(
    problem: &Problem,
    query: &Query<'_>,
    answers: &mut [f64],
    is_asked: impl Fn(&Demand) -> bool,
) {
    let mut buffer = [0.0; _];
    for (source, (demand, paths)) in problem.demands().enumerate() {
        if !paths.is_empty() && is_asked(demand) {
            let step = step_of(problem, query, source, &mut buffer);
            step.take(&demand.utility, &mut answers[paths.start..][..step.prices.len()]);
        }
    }
}

pub(super) fn question(problem: &Problem, query: &Query<'_>, source: usize) -> Question {
    let mut buffer = [0.0; _];
    let Step { rule, floor, ceiling, prices, centers, steps } =
        step_of(problem, query, source, &mut buffer);
    Question::Step {
        rule,
        floor,
        ceiling,
        prices: prices.into(),
        centers: centers.into(),
        steps: steps.into(),
    }
}

#[inline]
fn step_of<'a>(
    problem: &Problem,
    query: &Query<'a>,
    source: usize,
    buffer: &'a mut PriceBuffer,
) -> Step<'a> {
    let paths = problem.paths_of(source);
    let (prices, range) = match query.prices {
        Prices::Totals(prices) => (&prices[source..=source], source..source + 1),
        Prices::Links(link_prices) | Prices::Surcharged(link_prices, _) => {
            let prices = &mut buffer[..paths.len()];
            for (price, path) in prices.iter_mut().zip(paths.clone()) {
                let usable = problem.width[path] > 0.0;
                *price = if usable { problem.sum_along(path, link_prices) } else { f64::INFINITY };
                if let Prices::Surcharged(_, surcharges) = query.prices {
                    *price += surcharges[path];
                }
            }
            (&*prices, paths)
        }
    };
    let Demand { floor, ceiling, .. } = problem.sources[source];
    let part = |all: &'a [f64]| all.get(range.clone()).unwrap_or_default();
    Step {
        rule: query.rule,
        floor,
        ceiling,
        prices,
        centers: part(query.centers),
        steps: part(query.steps),
    }
}
