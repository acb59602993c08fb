//! One agent's own problem. It has a smooth cost, and a *rough* part that need not be differentiable and is
//! handled by its proximal step. That part is a source's utility and bounds, or another agent's `l1` cost and
//! bounds.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::algebra::{add_scaled, distance, dot, norm, times};
use crate::{
    model::{Invalid, Penalty, Quadratic, Source, Utility, Within, number},
    step::{Curve, Rule, Step},
};

/// A local problem counts as solved when a step moves it by less than this share of its size.
const SOLVED: f64 = 1e-11;
const MAX_STEPS: usize = 300;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct Local {
    pub dimension: usize,
    pub cost: Quadratic,
    pub rough: Rough,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Rough {
    Penalty(Penalty),
    Source(Traffic),
}

/// A source's utility and bounds. It costs `−worth · U(unit · Σx)`.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct Traffic {
    #[serde(with = "UtilityFields")]
    pub utility: Utility,
    pub floor: f64,
    pub ceiling: f64,
    /// Whether each path can be used.
    pub usable: Vec<bool>,
    pub unit: f64,
    pub worth: f64,
}

#[derive(Deserialize, Serialize)]
#[serde(remote = "Utility", tag = "kind", rename_all = "snake_case")]
enum UtilityFields {
    Log { weight: f64, offset: f64 },
    AlphaFair { weight: f64, alpha: f64 },
    Linear { weight: f64 },
    PiecewiseLinear { points: Arc<[[f64; 2]]> },
    Quadratic { linear: f64, quadratic: f64 },
}

impl Traffic {
    /// Takes a step of `utility` from `point` within the source's bounds, with a price of 0 on every usable
    /// path.
    pub fn step(&self, rule: Rule, point: &[f64], step: f64, utility: &impl Curve) -> Vec<f64> {
        let prices: Vec<_> =
            self.usable.iter().map(|&usable| if usable { 0.0 } else { f64::INFINITY }).collect();
        let (centers, steps) =
            (times(self.unit, point), vec![step * self.worth * self.unit.powi(2); point.len()]);
        let mut rates = vec![0.0; point.len()];
        Step {
            rule,
            floor: self.floor,
            ceiling: self.ceiling,
            prices: &prices,
            centers: &centers,
            steps: &steps,
        }
        .take(utility, &mut rates);
        times(1.0 / self.unit, &rates)
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        self.utility.validate().within("utility")?;
        number::between(self.usable.len() as f64, 1.0, Source::MAX_PATHS as f64).within("usable")
    }
}

impl Local {
    pub fn validate(&self) -> Result<(), Invalid> {
        number::between(self.dimension as f64, 1.0, 1000.0).within("dimension")?;
        self.cost.validate(self.dimension).within("cost")?;
        match &self.rough {
            Rough::Penalty(penalty) => penalty.validate(self.dimension),
            Rough::Source(traffic) if traffic.usable.len() == self.dimension => traffic.validate(),
            Rough::Source(_) => Err(Invalid::at("usable", "does not match the dimension")),
        }
    }

    /// The agent's whole cost at `x`, which must be within its bounds.
    pub fn cost_at(&self, x: &[f64]) -> f64 {
        self.cost.at(x)
            + match &self.rough {
                Rough::Penalty(penalty) => {
                    penalty.l1 * x.iter().map(|value| value.abs()).sum::<f64>()
                }
                Rough::Source(source) if source.ceiling == 0.0 => 0.0,
                Rough::Source(source) => {
                    -source.worth * source.utility.value(source.unit * x.iter().sum::<f64>())
                }
            }
    }

    /// A bound on the length of the agent's vector. It may be infinite.
    pub fn reach(&self) -> f64 {
        match &self.rough {
            Rough::Source(source) => source.ceiling / source.unit,
            Rough::Penalty(Penalty { lower, upper, ball, .. }) => {
                let corner: Vec<_> =
                    lower.iter().zip(upper).map(|(low, high)| low.abs().max(high.abs())).collect();
                let of_box = if corner.is_empty() { f64::INFINITY } else { norm(&corner) };
                ball.as_ref().map_or(of_box, |(center, radius)| of_box.min(norm(center) + radius))
            }
        }
    }

    /// The same problem in the variable `x / unit`, with its cost times `worth`.
    pub fn rescaled(&self, unit: f64, worth: f64) -> Self {
        let rough = match &self.rough {
            Rough::Source(source) => Rough::Source(Traffic { unit, worth, ..source.clone() }),
            Rough::Penalty(Penalty { l1, lower, upper, ball }) => Rough::Penalty(Penalty {
                l1: l1 * unit * worth,
                lower: times(1.0 / unit, lower),
                upper: times(1.0 / unit, upper),
                ball: ball
                    .as_ref()
                    .map(|(center, radius)| (times(1.0 / unit, center), radius / unit)),
            }),
        };
        Self { dimension: self.dimension, cost: self.cost.rescaled(unit, worth), rough }
    }

    /// The `x` that minimises `rough(x) + ‖x − point‖² / (2 · step)`.
    pub fn proximal(&self, point: &[f64], step: f64) -> Vec<f64> {
        match &self.rough {
            Rough::Source(source) => source.step(Rule::Proximal, point, step, &source.utility),
            Rough::Penalty(penalty) => shrink(penalty, point, step * penalty.l1),
        }
    }

    /// The nearest point that is within the agent's bounds.
    pub fn project(&self, point: &[f64]) -> Vec<f64> {
        match &self.rough {
            Rough::Source(source) => {
                source.step(Rule::Proximal, point, 1.0, &Utility::Linear { weight: 0.0 })
            }
            Rough::Penalty(penalty) => shrink(penalty, point, 0.0),
        }
    }

    /// Minimises the rough part plus a smooth function, by accelerated proximal steps from `start`.
    /// `add_gradient` adds that function's gradient, and `curvature` bounds how fast it changes.
    pub fn minimise(
        &self,
        start: &[f64],
        curvature: f64,
        add_gradient: impl Fn(&[f64], &mut [f64]),
    ) -> Vec<f64> {
        let (mut best, mut probe, mut run) = (start.to_vec(), start.to_vec(), 0.0);
        for _ in 0..MAX_STEPS {
            let mut point = vec![0.0; self.dimension];
            add_gradient(&probe, &mut point);
            point
                .iter_mut()
                .zip(&probe)
                .for_each(|(gradient, x)| *gradient = x - *gradient / curvature);
            let next = self.proximal(&point, 1.0 / curvature);
            if distance(&next, &probe) <= SOLVED * norm(&next) {
                return next;
            }
            let moved: Vec<_> = next.iter().zip(&best).map(|(next, best)| next - best).collect();
            // The momentum starts again from 0 once it has overshot.
            run = if dot(&probe, &moved) > dot(&next, &moved) { 0.0 } else { run + 1.0 };
            probe.clone_from(&next);
            add_scaled(&mut probe, run / (run + 3.0), &moved);
            best = next;
        }
        best
    }
}

/// The proximal step of an `l1` cost. It moves each entry towards 0 by `threshold`, within the box and the
/// ball.
///
/// The multiplier of the ball draws the point some share of the way to the ball's center. For a given share,
/// each entry can be solved on its own. The distance from the center falls as the share grows, so the share
/// is found by bisection.
fn shrink(penalty: &Penalty, point: &[f64], threshold: f64) -> Vec<f64> {
    let entry = |index: usize, kept: f64, center: f64| {
        let value = center + kept * (point[index] - center);
        penalty.clip(index, value.signum() * (value.abs() - kept * threshold).max(0.0))
    };
    let Some((center, radius)) = &penalty.ball else {
        return (0..point.len()).map(|index| entry(index, 1.0, 0.0)).collect();
    };
    let fits = |kept| {
        center.iter().enumerate().map(|(i, &c)| (entry(i, kept, c) - c).powi(2)).sum::<f64>()
            <= radius * radius
    };
    let kept = if fits(1.0) {
        1.0
    } else if threshold == 0.0 && penalty.lower.is_empty() && penalty.upper.is_empty() {
        radius / distance(point, center)
    } else {
        crate::step::last_where(1e-30, 1.0, fits)
    };
    center.iter().enumerate().map(|(index, &center)| entry(index, kept, center)).collect()
}
