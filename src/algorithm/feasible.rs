//! From any iterate to rates that fit.

use super::Problem;

/// Shrinks what each path carries above its floor by the worst overload along it.
///
/// The result respects every capacity, floor and ceiling, whatever the prices were.
pub(super) fn scale_to_fit(problem: &Problem, rates: &[f64]) -> Vec<f64> {
    let mut above = Vec::with_capacity(rates.len());
    for (demand, paths) in problem.demands() {
        let extras = rates[paths.clone()].iter().enumerate();
        above.extend(extras.map(|(nth, rate)| (rate - demand.floor_on(nth)).max(0.0)));
        let extras = &mut above[paths];
        let shrink = shrinkage(extras.iter().sum(), demand.ceiling - demand.floor);
        extras.iter_mut().for_each(|extra| *extra *= shrink);
    }

    let loads = problem.loads(above.iter().copied());
    let shrink: Vec<_> =
        loads.iter().zip(&problem.room).map(|(&l, &room)| shrinkage(l, room)).collect();
    for (demand, paths) in problem.demands() {
        for (nth, path) in paths.enumerate() {
            if above[path] > 0.0 {
                above[path] *= problem.least_along(path, &shrink);
            }
            above[path] += demand.floor_on(nth);
        }
    }
    above
}

pub(super) fn shrinkage(amount: f64, limit: f64) -> f64 {
    if amount > limit { limit / amount } else { 1.0 }
}
