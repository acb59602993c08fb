//! Steps and regularisers: those that were chosen, and defaults for the rest.
//!
//! The paper's conditions hold over the whole box of rates, and so allow only tiny steps. The
//! defaults are instead those that are stable near the optimum.

use super::bound;
use crate::algorithm::{
    Point, Problem, parameters::Parameters, ratio, scales::Scales, terms::Extras,
};

/// The size of a default regulariser, as the share by which it shifts a marginal utility or a load.
const SLIGHT: f64 = 1e-5;
/// Replaces `SLIGHT` for a source whose answer jumps with the price. Only the regulariser damps such a
/// source, and steps must be in proportion to the regulariser, so it has to be larger.
const DAMPING: f64 = 4e-3;
/// The default dual step is this share of the longest one that is stable.
const CAUTION: f64 = 0.25;

pub(super) struct Tuning {
    /// By source: `α`, `ν`, and a bound on the curvature that congestion costs add.
    pub steps: Vec<f64>,
    pub regularizers: Vec<f64>,
    pub cost_curvatures: Vec<f64>,
    /// `τ` and `ε`.
    pub dual_step: f64,
    pub dual_regularizer: f64,
    /// By link: the factor on its constraint. It is 1 where `τ` or `ε` is given, and 0 where only
    /// floors cross the link.
    pub weights: Vec<f64>,
    /// The upper bound on the sum of the multipliers.
    pub bound: f64,
    /// Whether the operator or a source chose a step. Only chosen steps get a warning about convergence.
    pub is_chosen: bool,
    /// How many choices of sources lay outside the operator's ranges.
    pub clamped: usize,
}

impl Tuning {
    pub fn new(problem: &Problem, start: &Point, parameters: &Parameters) -> Self {
        let scales = Scales::from_pilot(problem, start);
        let mut clamped = 0;
        let regularizers = choose(
            problem,
            parameters.range("regularizer"),
            |c| c.regularizer,
            &mut clamped,
            |source| {
                let (demand, rate) = (&problem.sources[source], scales.total[source]);
                let smooth = demand.is_smooth(problem.paths_of(source).len());
                (if smooth { SLIGHT } else { DAMPING }) * demand.utility.steepness(rate) / rate
            },
        );
        let cost_curvatures = cost_curvatures(problem, &scales);
        let steps = choose(
            problem,
            parameters.range("step"),
            |c| c.step,
            &mut clamped,
            |source| {
                let of_utility =
                    problem.paths_of(source).len() as f64 * scales.safe_curvature(problem, source);
                1.0 / (of_utility + 2.0 * (regularizers[source] + cost_curvatures[source]))
            },
        );

        let link_steps = link_steps(problem, &scales, &regularizers);
        let given = (parameters.number("dual_step"), parameters.number("dual_regularizer"));
        let steered = || link_steps.iter().copied().filter(|&step| step > 0.0);
        let (dual_step, weights): (_, Vec<_>) = if given == (None, None) {
            let longest = steered().fold(0.0, f64::max);
            (longest, link_steps.iter().map(|&step| ratio(step, longest).sqrt()).collect())
        } else {
            let shortest = steered().reduce(f64::min).unwrap_or(0.0);
            let stable = shortest / (1.0 + shortest * given.1.unwrap_or(0.0));
            (
                given.0.unwrap_or(stable),
                link_steps.iter().map(|&step| f64::from(step > 0.0)).collect(),
            )
        };
        let dual_regularizer = given.1.unwrap_or_else(|| {
            let each = (0..weights.len()).filter(|&link| weights[link] > 0.0);
            let each = each.map(|link| {
                weights[link].powi(2) * ratio(problem.links[link].capacity, scales.price[link])
            });
            SLIGHT * each.reduce(f64::min).unwrap_or(0.0)
        });

        let largest = regularizers.iter().copied().fold(0.0, f64::max);
        let bound = bound::multiplier_sum(problem, &weights, &scales.price, largest);
        let by_a_source = problem
            .sources
            .iter()
            .filter_map(|demand| demand.extras.as_ref())
            .any(|c| c.step.is_some());
        let is_chosen = by_a_source || given.0.is_some() || parameters.range("step").is_some();
        Self {
            steps,
            regularizers,
            cost_curvatures,
            dual_step,
            dual_regularizer,
            weights,
            bound,
            is_chosen,
            clamped,
        }
    }
}

/// Gives each source a step or a regulariser. A source's own choice is clamped to the operator's range.
/// Sources that make no choice are spread evenly over the range, or get the default if there is none.
fn choose(
    problem: &Problem,
    range: Option<(f64, f64)>,
    own: fn(&Extras) -> Option<f64>,
    clamped: &mut usize,
    default: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let active: Vec<_> =
        (0..problem.sources.len()).filter(|&s| problem.sources[s].is_active()).collect();
    let mut values = vec![0.0; problem.sources.len()];
    for (nth, &source) in active.iter().enumerate() {
        values[source] = match (problem.sources[source].extras.as_deref().and_then(own), range) {
            (Some(own), Some((low, high))) => {
                *clamped += usize::from(own < low || own > high);
                own.clamp(low, high)
            }
            (Some(own), None) => own,
            (None, Some((low, high))) => {
                low + (high - low) * ratio(nth as f64, (active.len() - 1) as f64)
            }
            (None, None) => default(source),
        };
    }
    values
}

/// For each source, a bound on the curvature that congestion costs add. As a diagonal matrix, these dominate
/// the costs' Hessian `2AᵀκA`.
fn cost_curvatures(problem: &Problem, scales: &Scales) -> Vec<f64> {
    let links = problem.links.iter().zip(&scales.traffic);
    let marginal_costs: Vec<_> =
        links.map(|(link, traffic)| 2.0 * link.congestion_cost * traffic).collect();
    let on_path = |path| ratio(problem.sum_along(path, &marginal_costs), scales.rate[path]);
    problem.demands().map(|(_, paths)| paths.map(on_path).fold(0.0, f64::max)).collect()
}

/// For each link, a dual step that is stable even if all prices change at once. The more load such a change
/// would move on the link, the shorter the step.
fn link_steps(problem: &Problem, scales: &Scales, regularizers: &[f64]) -> Vec<f64> {
    let mut moved = vec![0.0; problem.links.len()];
    for (source, (demand, paths)) in
        problem.demands().enumerate().filter(|(_, (d, _))| d.is_active())
    {
        let smooth = demand.is_smooth(paths.len());
        let stiffness = regularizers[source]
            + if smooth { demand.utility.curvature(scales.total[source]) } else { 0.0 };
        // A path that costs much more than the source would pay carries nothing, and moves nothing.
        let most = 4.0 * demand.utility.steepness(scales.total[source]);
        for path in paths.filter(|&path| problem.width[path] > 0.0) {
            let price = problem.sum_along(path, &scales.price).min(most);
            problem.add_along(path, ratio(price, stiffness), &mut moved);
        }
    }
    scales.price.iter().zip(moved).map(|(&price, moved)| CAUTION * ratio(price, moved)).collect()
}
