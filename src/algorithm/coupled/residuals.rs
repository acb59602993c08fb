//! How far a point is from the conditions of optimality, where no scaling can make it feasible.

use super::{
    Estimate, Program,
    algebra::{add_scaled, distance, norm},
    local::Rough,
};
use crate::algorithm::ratio;

/// Sizes below this share of the typical one count as that share, so that 0 is not divided by 0.
const SMALL: f64 = 1e-2;

/// Three measures of error, none of which has a unit.
#[derive(Clone, Copy, Default)]
pub(super) struct Residuals {
    /// The largest amount by which a row is missed, as a share of the size of its terms or its bound.
    pub violation: f64,
    /// The furthest that an agent would move at these multipliers, as a share of its size.
    pub stationarity: f64,
    /// The share of `Σ multiplier · size` that is paid for room which the rows leave unused.
    pub complementarity: f64,
}

impl Residuals {
    pub fn of(program: &Program, Estimate { values, multipliers }: &Estimate) -> Self {
        let mut residuals = Self::default();
        let mut gradients: Vec<_> = values.iter().map(|x| vec![0.0; x.len()]).collect();
        let stakes: f64 = (0..values.len()).map(|agent| program.stake(agent)).sum();
        let (mut idle, mut worth) = (0.0, SMALL * stakes);
        for (row, &multiplier) in program.rows.iter().zip(multipliers) {
            let (mut present, mut typical) = (0.0, 0.0);
            for (agent, term) in &row.terms {
                term.add_gradient(&values[*agent], multiplier, &mut gradients[*agent]);
                present += term.at(&values[*agent]).abs();
                typical += term.steepest(program.sizes[*agent]) * program.sizes[*agent];
            }
            let (excess, size) =
                (row.excess(values), row.bound.abs().max(present).max(SMALL * typical));
            residuals.violation = residuals
                .violation
                .max(ratio(if row.equality { excess.abs() } else { excess }, size));
            idle += if row.equality { 0.0 } else { multiplier * (-excess).max(0.0) };
            worth += multiplier.abs() * size;
        }
        residuals.complementarity = ratio(idle, worth);

        for (agent, (x, gradient)) in values.iter().zip(&mut gradients).enumerate() {
            let (local, size) = (&program.locals[agent], program.sizes[agent]);
            let pull = norm(gradient);
            local.cost.add_gradient(x, 1.0, gradient);
            // The step is long enough to move the agent by its whole size, if nothing held it back.
            let own = match &local.rough {
                Rough::Penalty(_) => {
                    local.cost.steepest(norm(x)).max(SMALL * program.stake(agent) / size)
                }
                Rough::Source(_) => SMALL * program.stake(agent) / size,
            };
            let step = size / pull.max(own).max(1e-9 * stakes / size).max(1e-100);
            let mut point = x.clone();
            add_scaled(&mut point, -step, gradient);
            residuals.stationarity =
                residuals.stationarity.max(distance(&local.proximal(&point, step), x) / size);
        }
        residuals
    }

    pub fn worst(self) -> f64 {
        self.violation.max(self.stationarity).max(self.complementarity)
    }
}
