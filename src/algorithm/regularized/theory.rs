//! The paper's conditions, contraction factors and error bounds, worked out for one problem.
//!
//! Constraints are linear here, so the paper's `L_d` is 0.

use super::{Kind, Tuning};
use crate::{
    algorithm::{Analysis, Problem},
    step::Curve,
};

/// The paper's constants.
struct Constants {
    /// The least and the largest of the sources' steps `α`, and of their regularisers `ν`.
    step: (f64, f64),
    regularizer: (f64, f64),
    /// The paper's `τ` and `ε`.
    dual_step: f64,
    dual_regularizer: f64,
    /// `L`, the Lipschitz constant of the objective's gradient.
    lipschitz: f64,
    /// `M_d²`, the squared norm of the weighted constraints.
    constraints: f64,
}

pub(super) fn analyse(problem: &Problem, tuning: &Tuning, kind: Kind) -> Analysis {
    let mut analysis = Analysis::default();
    let costs: Vec<_> = problem.links.iter().map(|link| 2.0 * link.congestion_cost).collect();
    let squares: Vec<_> = tuning.weights.iter().map(|weight| weight * weight).collect();
    let constants = Constants {
        step: extremes(&tuning.steps),
        regularizer: extremes(&tuning.regularizers),
        dual_step: tuning.dual_step,
        dual_regularizer: tuning.dual_regularizer,
        lipschitz: problem.utility_lipschitz() + problem.squared_norm(&costs),
        constraints: problem.squared_norm(&squares),
    };
    if kind != Kind::Exact {
        analysis.state("step_min", constants.step.0);
        analysis.state("step_max", constants.step.1);
        analysis.state("lipschitz", constants.lipschitz);
    }
    analysis.state("regularizer_min", constants.regularizer.0);
    analysis.state("regularizer_max", constants.regularizer.1);
    analysis.state("dual_step", tuning.dual_step);
    analysis.state("dual_regularizer", tuning.dual_regularizer);
    analysis.state("constraint_norm", constants.constraints.sqrt());
    analysis.state("multiplier_bound", tuning.bound);
    constants.state_errors(problem, tuning, &mut analysis);

    let breach = match kind {
        Kind::PrimalDual => constants.judge_primal_dual(&mut analysis),
        Kind::Exact => constants.judge_exact_dual(&mut analysis),
        Kind::Inexact(inner_steps) => {
            constants.judge_inexact_dual(problem, inner_steps, &mut analysis)
        }
    };
    analysis.warnings.extend(breach.filter(|_| tuning.is_chosen).map(|breach| {
        if constants.lipschitz.is_finite() || kind == Kind::Exact {
            format!("the paper does not prove convergence for these steps: {breach}")
        } else {
            "the paper proves convergence for no step here: a utility's curvature has no bound"
                .into()
        }
    }));
    if tuning.clamped > 0 {
        let count = tuning.clamped;
        analysis.warnings.push(format!(
            "steps or regularizers of sources moved into the operator's range: {count}"
        ));
    }
    analysis
}

fn extremes(values: &[f64]) -> (f64, f64) {
    let in_use = values.iter().filter(|&&value| value > 0.0);
    in_use.fold((f64::INFINITY, 0.0), |(low, high), &value| (value.min(low), value.max(high)))
}

/// A bound on the length of any vector of rates, and so on the distance between two.
fn diameter(problem: &Problem) -> f64 {
    let squares =
        problem.demands().map(|(demand, paths)| paths.len().min(2) as f64 * demand.ceiling.powi(2));
    squares.sum::<f64>().sqrt()
}

impl Constants {
    /// Equation 3.13 and lemma 3.8: how far the saddle point can be from the optimum.
    fn state_errors(&self, problem: &Problem, tuning: &Tuning, analysis: &mut Analysis) {
        let distance = (self.dual_regularizer / (2.0 * self.regularizer.0)).sqrt() * tuning.bound;
        let users = problem.loads(std::iter::repeat_n(1.0, problem.path_count()));
        let full: Vec<_> =
            problem.loads(problem.demands().flat_map(|(d, paths)| paths.map(|_| d.ceiling)));
        let costs: Vec<_> = problem
            .links
            .iter()
            .zip(full)
            .map(|(link, load)| 2.0 * link.congestion_cost * load)
            .collect();
        let slopes = problem.demands().filter(|(demand, _)| demand.is_active()).flat_map(
            |(demand, paths)| {
                let slope = demand
                    .utility
                    .slope(demand.floor)
                    .abs()
                    .max(demand.utility.slope(demand.ceiling).abs());
                let costs = &costs;
                paths.map(move |path| (slope + problem.sum_along(path, costs)).powi(2))
            },
        );
        analysis.state("rate_error_bound", distance);
        analysis.state("overload_bound", users.into_iter().fold(0.0, f64::max).sqrt() * distance);
        let of_regularizer = self.regularizer.1 / 2.0 * diameter(problem).powi(2);
        analysis
            .state("utility_error_bound", slopes.sum::<f64>().sqrt() * distance + of_regularizer);
    }

    /// Checks the steps against lemma 3.4 and theorem 3.5. Returns the condition that they break, if any.
    fn judge_primal_dual(&self, analysis: &mut Analysis) -> Option<String> {
        let Self { step: (least, largest), dual_step, dual_regularizer, constraints, .. } = *self;
        let (norm, monotonicity) = (constraints.sqrt(), self.regularizer.0.min(dual_regularizer));
        let map = (self.lipschitz + self.regularizer.1 + norm).hypot(norm + dual_regularizer);
        let mismatch = if dual_step < least {
            (least - dual_step) * constraints.max(1.0 - 2.0 * self.regularizer.0)
        } else if dual_step < largest {
            0.0
        } else {
            (dual_step - least) * constraints.max(1.0 - 2.0 * dual_regularizer)
        };
        let growth = (largest.max(dual_step) * map).powi(2)
            - 2.0 * monotonicity * least.min(dual_step)
            + mismatch
            + 2.0 * (largest - least) * map;
        let limit = 2.0 * monotonicity / (map * map);
        if map.is_finite() {
            analysis.state("step_limit", limit);
        }
        analysis.state("contraction", (1.0 + growth).sqrt());
        (growth.is_nan() || growth >= 0.0).then(|| {
            format!("theorem 3.5 gives no contraction; it does if step and dual_step are equal and below {limit:.4e}")
        })
    }

    fn dual_step_limit(&self) -> f64 {
        2.0 * self.regularizer.0
            / (self.constraints + 2.0 * self.dual_regularizer * self.regularizer.0)
    }

    /// Checks the dual step against proposition 4.2. Returns the condition that it breaks, if any.
    fn judge_exact_dual(&self, analysis: &mut Analysis) -> Option<String> {
        let limit = self.dual_step_limit();
        analysis.state("dual_step_limit", limit);
        if self.dual_step >= limit {
            return Some(format!("proposition 4.2 needs dual_step below {limit:.4e}"));
        }
        analysis.state("contraction", 1.0 - self.dual_step * self.dual_regularizer);
        None
    }

    /// Checks the steps against lemma 4.4 and proposition 4.5. Returns the condition that they break, if any.
    fn judge_inexact_dual(
        &self,
        problem: &Problem,
        inner_steps: u32,
        analysis: &mut Analysis,
    ) -> Option<String> {
        let Self { step: (least, largest), dual_step, dual_regularizer, .. } = *self;
        let inner_map = self.lipschitz + self.regularizer.1;
        let limit =
            self.dual_step_limit().min(2.0 * dual_regularizer / (1.0 + dual_regularizer.powi(2)));
        if inner_map.is_finite() {
            analysis.state("step_limit", 2.0 / inner_map);
        }
        analysis.state("dual_step_limit", limit);
        if largest >= 2.0 / inner_map {
            return Some(format!("lemma 4.4 needs step below {:.4e}", 2.0 / inner_map));
        }
        if dual_step >= limit {
            return Some(format!("proposition 4.5 needs dual_step below {limit:.4e}"));
        }
        let inner = 1.0 - least * self.regularizer.0 * (2.0 - largest * inner_map);
        // This is `1 − q_d` in the paper, written so as to avoid cancellation.
        let gain =
            dual_step * (2.0 * dual_regularizer - dual_step * (1.0 + dual_regularizer.powi(2)));
        let left = inner.powf(f64::from(inner_steps) / 2.0);
        let error = (1.0 - gain) * left * left + 2.0 * dual_step.powi(2) * diameter(problem) * left;
        analysis.state("inner_contraction", inner.sqrt());
        analysis.state("contraction", (1.0 - gain).sqrt());
        analysis.state("multiplier_error_bound", (self.constraints * error / gain).sqrt());
        None
    }
}
