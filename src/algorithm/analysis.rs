//! What a method's paper says about its steps on the problem at hand.

use std::collections::BTreeMap;

use super::Problem;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Analysis {
    /// Step ranges, constants and bounds, by name. One that is infinite here is left out.
    pub facts: BTreeMap<String, f64>,
    /// Where a step that a user chose is outside the paper's conditions.
    pub warnings: Vec<String>,
}

impl Analysis {
    pub(super) fn state(&mut self, name: &str, value: f64) {
        if value.is_finite() {
            self.facts.insert(name.into(), value);
        }
    }
}

impl Problem {
    /// An upper bound on `‖Aᵀ W A‖` over the usable paths, for a weight `W` on each link.
    ///
    /// For any positive vector, the most that a matrix with no negative entry stretches one of its
    /// components bounds the largest eigenvalue. Power iteration makes that bound tight.
    pub(super) fn squared_norm(&self, weights: &[f64]) -> f64 {
        let mut vector: Vec<_> = self.width.iter().map(|&width| f64::from(width > 0.0)).collect();
        let mut bound = 0.0;
        for _ in 0..24 {
            let mut loads = self.loads(vector.iter().copied());
            loads.iter_mut().zip(weights).for_each(|(load, weight)| *load *= weight);
            let image: Vec<_> =
                (0..vector.len()).map(|path| self.sum_along(path, &loads)).collect();
            bound = image
                .iter()
                .zip(&vector)
                .map(|(&new, &old)| super::ratio(new, old))
                .fold(0.0, f64::max);
            for (old, new) in vector.iter_mut().zip(image).filter(|(old, _)| **old > 0.0) {
                *old = super::ratio(new, bound).max(1e-100);
            }
        }
        bound
    }

    /// The most that the gradient of the utilities changes per unit of rate, within the bounds.
    /// It is infinite for `ln x` with no floor, and for a utility that is private.
    pub(super) fn utility_lipschitz(&self) -> f64 {
        let active = self.demands().filter(|(demand, _)| demand.is_active());
        let each = active.map(|(demand, paths)| match demand.private {
            true => f64::INFINITY,
            false => paths.len() as f64 * demand.utility.curvature(demand.floor),
        });
        each.fold(0.0, f64::max)
    }
}
