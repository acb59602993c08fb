//! The bounded set that holds every optimal multiplier: equation 3.24 of the paper.

use crate::algorithm::{Problem, feasible, gap};

/// An upper bound on the sum of the optimal multipliers of the weighted constraints.
///
/// A Slater point is one that leaves room on every link. The bound is that point's cost less the dual
/// function at `prices`, divided by the point's least slack. It needs the utilities, so with a private source
/// there is no bound.
pub(super) fn multiplier_sum(
    problem: &Problem,
    weights: &[f64],
    prices: &[f64],
    regularizer: f64,
) -> f64 {
    if problem.sources.iter().any(|demand| demand.private) {
        return f64::INFINITY;
    }
    let mut slater = feasible::scale_to_fit(problem, &problem.cold_start().rates);
    for (demand, paths) in problem.demands() {
        paths
            .enumerate()
            .for_each(|(nth, path)| slater[path] = slater[path].midpoint(demand.floor_on(nth)));
    }
    let loads = problem.loads(slater.iter().copied());
    let excess = gap::certify(problem, &slater, &loads, prices).shortfall.max(0.0)
        + regularizer / 2.0 * slater.iter().map(|rate| rate * rate).sum::<f64>();
    let steered = (0..loads.len()).filter(|&link| weights[link] > 0.0);
    let slack = steered.map(|link| weights[link] * (problem.links[link].capacity - loads[link]));
    excess / slack.fold(f64::INFINITY, f64::min)
}

/// Moves `values` to the nearest point that has no entry below 0 and a sum of at most `limit`.
pub(super) fn project(values: &mut [f64], limit: f64) {
    let mut shift = 0.0;
    // Each pass takes the entries that are still above the shift, and divides their excess over the limit
    // equally among them.
    loop {
        let kept = values.iter().filter(|&&value| value > shift);
        let (sum, count) = kept.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
        let next = (sum - limit) / count;
        if count == 0.0 || next.is_nan() || next <= shift {
            break;
        }
        shift = next;
    }
    values.iter_mut().for_each(|value| *value = (*value - shift).max(0.0));
}

#[cfg(test)]
mod tests {
    #[test]
    fn projection_shifts_all_entries_alike_and_clips_at_zero() {
        for (limit, expected) in
            [(10.0, [5.0, 0.0, 3.0, 0.5]), (4.0, [3.0, 0.0, 1.0, 0.0]), (1.0, [1.0, 0.0, 0.0, 0.0])]
        {
            let mut values = [5.0, -2.0, 3.0, 0.5];
            super::project(&mut values, limit);
            assert_eq!(values, expected);
        }
    }
}
