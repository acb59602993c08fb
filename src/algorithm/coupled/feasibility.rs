//! Proofs that a program is infeasible: that no point meets all its rows.

use std::collections::BTreeMap;

use super::{
    Estimate, Program,
    algebra::{add_scaled, dot, norm},
};

const ROUNDING: f64 = 1e-9;

impl Program {
    /// Uses Gaussian elimination to look for an equality that contradicts the earlier ones, whatever the
    /// agents' bounds are. Returns a message that names it.
    pub fn contradiction(&self) -> Option<String> {
        // An equation has a coefficient for each agent and entry, and a bound. It is scaled so that its pivot
        // is 1.
        type Equation = (BTreeMap<(usize, usize), f64>, f64);
        let mut reduced: Vec<((usize, usize), Equation)> = Vec::new();
        for row in self.rows.iter().filter(|row| row.equality) {
            let entries = row.terms.iter().flat_map(|(agent, term)| {
                term.linear
                    .iter()
                    .enumerate()
                    .map(move |(entry, factor)| ((*agent, entry), factor * self.sizes[*agent]))
            });
            let mut factors: BTreeMap<_, _> = entries.collect();
            let mut bound =
                row.bound - row.terms.iter().map(|(_, term)| term.constant).sum::<f64>();
            let (size, mut bounds) =
                (factors.values().fold(0.0, |most: f64, f| most.max(f.abs())), bound.abs());
            for (pivot, (others, their_bound)) in &reduced {
                let Some(factor) = factors.get(pivot).copied() else { continue };
                others
                    .iter()
                    .for_each(|(key, other)| *factors.entry(*key).or_default() -= factor * other);
                bound -= factor * their_bound;
                bounds += (factor * their_bound).abs();
            }
            factors.retain(|_, factor| factor.abs() > ROUNDING * size);
            match factors
                .iter()
                .map(|(key, factor)| (*key, *factor))
                .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
            {
                Some((pivot, factor)) => {
                    factors.values_mut().for_each(|other| *other /= factor);
                    reduced.push((pivot, (factors, bound / factor)));
                }
                None if bound.abs() > 1e-6 * bounds.max(size) => {
                    return Some(format!(
                        "{} cannot be met: it contradicts the equalities before it, or has no term",
                        row.name
                    ));
                }
                None => {}
            }
        }
        None
    }

    /// Tries to prove infeasibility from the multipliers. If the rows' excesses, weighted by them, add up to
    /// more than 0 everywhere within the agents' bounds, then no point meets all rows. The message returned
    /// names the row that adds most to that sum.
    ///
    /// When rows cannot be met, their multipliers grow towards just such weights. The rows are convex, so it
    /// is enough to show that the sum's tangent stays above 0.
    pub fn obstruction(&self, Estimate { values, multipliers }: &Estimate) -> Option<String> {
        let mut least: f64 = self
            .rows
            .iter()
            .zip(multipliers)
            .map(|(row, weight)| weight * row.excess(values))
            .sum();
        let mut size = 0.0;
        for (agent, terms) in self.terms_by_agent().into_iter().enumerate() {
            let (x, mut gradient) = (&values[agent], vec![0.0; values[agent].len()]);
            terms
                .iter()
                .for_each(|(row, term)| term.add_gradient(x, multipliers[*row], &mut gradient));
            if norm(&gradient) > 0.0 {
                let mut far = x.clone();
                let reach = Some(self.locals[agent].reach()).filter(|reach| reach.is_finite())?;
                add_scaled(&mut far, -1e7 * reach / norm(&gradient), &gradient);
                least += dot(&gradient, &self.locals[agent].project(&far)) - dot(&gradient, x);
                size += norm(&gradient) * reach;
            }
        }
        let weighed = self
            .rows
            .iter()
            .zip(multipliers)
            .map(|(row, weight)| (weight * row.excess(values), row));
        let (_, row) =
            weighed.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| least > 1e-6 * size)?;
        Some(format!(
            "{} cannot be met together with the bounds and the other constraints",
            row.name
        ))
    }
}
