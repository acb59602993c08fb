//! The sources' half of a round: from the prices of a source's paths to its rates on them.

use super::{Demand, Problem, Query, Rule};
use crate::model::Source;

/// Writes every source's answer to `query` into `answers`, by path.
pub(super) fn answer_all(problem: &Problem, query: &Query<'_>, answers: &mut [f64]) {
    let mut prices = [0.0; Source::MAX_PATHS];
    for (demand, paths) in problem.demands() {
        let prices = &mut prices[..paths.len()];
        for (price, path) in prices.iter_mut().zip(paths.clone()) {
            let usable = problem.width[path] > 0.0;
            *price =
                if usable { problem.sum_along(path, query.link_prices) } else { f64::INFINITY };
        }
        let rates = &mut answers[paths.clone()];
        match query.rule {
            Rule::BestResponse => best_response(demand, prices, rates),
            Rule::Proximal { center, steps } => {
                proximal(demand, prices, &center[paths.clone()], &steps[paths], rates);
            }
        }
    }
}

/// Puts all that is wanted above the floor on the cheapest path. An unusable one costs infinity.
fn best_response(demand: &Demand, prices: &[f64], rates: &mut [f64]) {
    rest_on_floor(demand, rates);
    let cheapest = prices.iter().enumerate().min_by(|a, b| a.1.total_cmp(b.1));
    if let Some((path, &price)) = cheapest.filter(|(_, price)| price.is_finite()) {
        rates[path] += demand.clamp(demand.utility.demand_at(price)) - demand.floor;
    }
}

/// Maximises `U(Σx) − Σ price·x − Σ (x − center)² / 2·step`.
///
/// Summed over the paths in use, this is a proximal step of `U` in one variable. Paths that come
/// out below their floor are dropped, and the rest solved again.
fn proximal(demand: &Demand, prices: &[f64], center: &[f64], steps: &[f64], rates: &mut [f64]) {
    let drift = |path: usize| center[path] - steps[path] * prices[path] - demand.floor_on(path);
    let mut in_use =
        PathSet::of((0..rates.len()).filter(|&p| steps[p] > 0.0 && prices[p].is_finite()));
    loop {
        rest_on_floor(demand, rates);
        let Some(first) = in_use.iter().next() else { return };
        let joint_center = demand.floor + in_use.iter().map(drift).sum::<f64>();
        let joint_step: f64 = in_use.iter().map(|path| steps[path]).sum();
        let total = demand.clamp(demand.utility.proximal(joint_center, joint_step));
        if in_use.0.is_power_of_two() {
            rates[first] += total - demand.floor;
            return;
        }
        let marginal = (total - joint_center) / joint_step;
        let above_floor = |path: usize| drift(path) + steps[path] * marginal;
        let kept = PathSet::of(in_use.iter().filter(|&path| above_floor(path) >= 0.0));
        if kept == in_use {
            in_use.iter().for_each(|path| rates[path] += above_floor(path));
            return;
        }
        in_use = kept;
    }
}

fn rest_on_floor(demand: &Demand, rates: &mut [f64]) {
    for (nth, rate) in rates.iter_mut().enumerate() {
        *rate = demand.floor_on(nth);
    }
}

/// Some of one source's paths, a bit for each.
#[derive(Clone, Copy, PartialEq)]
struct PathSet(u64);

const _: () = assert!(Source::MAX_PATHS <= u64::BITS as usize);

impl PathSet {
    fn of(paths: impl Iterator<Item = usize>) -> Self {
        Self(paths.fold(0, |bits, path| bits | 1 << path))
    }

    fn iter(self) -> impl Iterator<Item = usize> {
        let mut bits = self.0;
        std::iter::from_fn(move || {
            let path = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(path)
        })
    }
}
