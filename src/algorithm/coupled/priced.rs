//! The methods with a coordinator whose papers cover nonlinear inequalities. Here they run on any program
//! that has no equality.
//!
//! The rules are those of `dual_subgradient`, `virtual_queue` and `regularized`, with each agent's
//! problem solved numerically. Two things differ for the regularised ones. A source's utility and an
//! `l1` cost are taken by their proximal step, and no Slater point bounds the multipliers.

use super::{Engine, Estimate, Program, algebra::add_scaled, local::Local, program::Units};
use crate::{
    algorithm::{
        Analysis, average_in,
        parameters::Parameters,
        queues::{Queue, judge_alpha},
    },
    model::{Invalid, Quadratic},
};

/// The default parameters, for a program that has been rescaled so that its sizes are near 1.
const SUBGRADIENT_STEP: f64 = 0.01;
const REGULARIZER: f64 = 1e-3;
const DUAL_REGULARIZER: f64 = 1e-5;
const INNER_STEPS: f64 = 10.0;
/// Stands in for the curvature of a linear cost, whose best response is then one very long step.
const FLAT: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::algorithm) enum Rule {
    Subgradient,
    VirtualQueue,
    PrimalDual,
    ExactDual,
    InexactDual,
}

pub(super) struct Priced {
    rule: Rule,
    program: Program,
    units: Units,
    /// By agent: its terms, its regulariser or proximal weight, and its step if one was given.
    terms: Vec<Vec<(usize, Quadratic)>>,
    weights: Vec<f64>,
    steps: Vec<Option<f64>>,
    dual_step: f64,
    dual_regularizer: f64,
    inner_steps: usize,
    queues: Vec<Queue>,
    latest: Estimate,
    average: Estimate,
    round: u64,
}

impl Priced {
    pub fn new(
        program: &Program,
        rule: Rule,
        parameters: &Parameters,
    ) -> Result<(Self, Analysis), Invalid> {
        let (program, units) = program.in_units(!parameters.has_steps(), false);
        // Only the virtual queue's default step must meet a theorem, which covers the whole domain. The other
        // methods' steps need only be stable at vectors of a typical size.
        let slope = match rule {
            Rule::VirtualQueue => program.squared_slope(|_| true).max(FLAT),
            _ => program.squared_slope_within(|agent| program.sizes[agent], |_| true).max(FLAT),
        };
        let count = program.locals.len();
        let spread = |name: &str, agent: usize| {
            parameters
                .range(name)
                .map(|(low, high)| low + (high - low) * agent as f64 / (count - 1).max(1) as f64)
        };
        let alpha = parameters.number("alpha");
        let weights: Vec<_> = (0..count)
            .map(|agent| match rule {
                Rule::Subgradient => 0.0,
                Rule::VirtualQueue => alpha.map_or(1.01 * slope, |alpha| 2.0 * alpha),
                _ => spread("regularizer", agent).unwrap_or(REGULARIZER),
            })
            .collect();
        if rule == Rule::Subgradient && parameters.is("averaging", "second-half") {
            return Err(Invalid::at(
                "parameters",
                "second-half averaging is only for links and sources",
            ));
        }
        let stiffness = program.locals.iter().map(stiffness).fold(f64::MAX, f64::min).min(1.0);
        let dual_step = match rule {
            Rule::Subgradient => {
                parameters.number("step").unwrap_or(SUBGRADIENT_STEP.max(stiffness) / slope)
            }
            _ => parameters
                .number("dual_step")
                .unwrap_or((stiffness + weights.iter().copied().fold(f64::MAX, f64::min)) / slope),
        };
        let start = |row: &super::program::Row| Queue::start(1.0, 0.0, row.excess(&program.start));
        let (queues, mut multipliers): (Vec<_>, Vec<_>) = program.rows.iter().map(start).unzip();
        if rule != Rule::VirtualQueue {
            multipliers.fill(0.0);
        }
        let latest = Estimate { values: program.start.clone(), multipliers };
        let terms = program.terms_by_agent().into_iter();
        let method = Self {
            rule,
            terms: terms
                .map(|terms| terms.into_iter().map(|(row, term)| (row, term.clone())).collect())
                .collect(),
            steps: (0..count).map(|agent| spread("step", agent)).collect(),
            dual_regularizer: match rule {
                Rule::Subgradient => 0.0,
                _ => parameters.number("dual_regularizer").unwrap_or(DUAL_REGULARIZER),
            },
            inner_steps: match rule {
                Rule::InexactDual => {
                    parameters.number("inner_steps").unwrap_or(INNER_STEPS) as usize
                }
                _ => 1,
            },
            average: latest.clone(),
            round: 0,
            program,
            units,
            weights,
            dual_step,
            queues,
            latest,
        };
        let analysis =
            if alpha.is_some() { judge_alpha(alpha, slope / 2.0) } else { Analysis::default() };
        Ok((method, analysis))
    }

    fn respond(&self, agent: usize) -> Vec<f64> {
        let (local, terms, weight) =
            (&self.program.locals[agent], &self.terms[agent], self.weights[agent]);
        let (last, prices) = (&self.latest.values[agent], &self.latest.multipliers);
        let of_terms: f64 = terms.iter().map(|(row, term)| prices[*row] * term.curvature()).sum();
        let curvature = (local.cost.curvature() + of_terms + weight).max(FLAT);
        let add_gradient = |x: &[f64], sum: &mut [f64]| {
            local.cost.add_gradient(x, 1.0, sum);
            terms.iter().for_each(|(row, term)| term.add_gradient(x, prices[*row], sum));
            add_scaled(sum, weight, x);
            if self.rule == Rule::VirtualQueue {
                add_scaled(sum, -weight, last);
            }
        };
        if !matches!(self.rule, Rule::PrimalDual | Rule::InexactDual) {
            return local.minimise(last, curvature, add_gradient);
        }
        let step = self.steps[agent].unwrap_or(0.5 / curvature);
        (0..self.inner_steps).fold(last.clone(), |mut x, _| {
            let mut gradient = vec![0.0; x.len()];
            add_gradient(&x, &mut gradient);
            add_scaled(&mut x, -step, &gradient);
            local.proximal(&x, step)
        })
    }
}

/// A guess at the least curvature of an agent's cost, which damps its answers.
fn stiffness(local: &Local) -> f64 {
    let diagonal = local.cost.matrix.iter().enumerate().map(|(index, row)| row[index]);
    diagonal.reduce(f64::min).unwrap_or(0.0)
}

impl Engine for Priced {
    fn advance(&mut self) {
        let answers: Vec<_> = (0..self.terms.len()).map(|agent| self.respond(agent)).collect();
        let seen = if self.rule == Rule::PrimalDual { &self.latest.values } else { &answers };
        for ((row, price), queue) in
            self.program.rows.iter().zip(&mut self.latest.multipliers).zip(&mut self.queues)
        {
            *price = match self.rule {
                Rule::VirtualQueue => queue.push(row.excess(seen), false),
                _ => (*price
                    + self.dual_step * (row.excess(seen) - self.dual_regularizer * *price))
                    .max(0.0),
            };
        }
        self.latest.values = answers;
        self.round += 1;
        self.average
            .values
            .iter_mut()
            .zip(&self.latest.values)
            .for_each(|(mean, x)| average_in(mean, x, self.round));
        average_in(&mut self.average.multipliers, &self.latest.multipliers, self.round);
    }

    fn latest(&self) -> Estimate {
        self.units.restore(&self.latest.values, &self.latest.multipliers)
    }

    fn average(&self) -> Option<Estimate> {
        let is_averaged = matches!(self.rule, Rule::Subgradient | Rule::VirtualQueue);
        is_averaged.then(|| self.units.restore(&self.average.values, &self.average.multipliers))
    }
}
