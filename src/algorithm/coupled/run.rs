//! Runs a method on a [`Program`], judges its estimates, and says how the solve ended.

use std::sync::Arc;

use super::{
    Engine, Estimate, Part, Program, consensus, iplux,
    peers::{InProcess, Role},
    priced::Priced,
    residuals::Residuals,
};
use crate::{
    algorithm::{
        Algorithm, Analysis, Assessment, Outcome, Point, Problem, Progress, Solution,
        entry::Scope,
        judge::{self, LEAST_ROUNDS},
    },
    model::{Invalid, Network},
};

/// What a solution says of the file's agents and constraints, in their order.
#[derive(Clone, Default)]
pub(crate) struct Detail {
    pub agents: Vec<Decision>,
    /// For each constraint, the sum of its terms and its multiplier.
    pub constraints: Vec<(f64, f64)>,
}

#[derive(Clone)]
pub(crate) struct Decision {
    /// The result: whichever of `iterate` and `average` was judged to be better.
    pub value: Vec<f64>,
    pub iterate: Vec<f64>,
    pub average: Option<Vec<f64>>,
}

pub(crate) struct Coupled<'a> {
    network: &'a Network,
    problem: Arc<Problem>,
    program: Program,
    engine: Box<dyn Engine>,
    analysis: Analysis,
    is_consensus: bool,
    rounds: u64,
}

/// An estimate, with the measures of how far it is from optimal.
struct Judged {
    estimate: Estimate,
    assessment: Assessment,
    residuals: Option<Residuals>,
}

impl<'a> Coupled<'a> {
    /// Splits a network into one part for each agent, for a method that needs no coordinator.
    pub fn split(network: &Network, algorithm: &Algorithm) -> Result<Vec<Part>, Invalid> {
        algorithm.check_problem(network)?;
        let problem = Problem::of(network);
        let program = checked_program(network, &problem)?;
        if let Some(cause) = program.contradiction() {
            return Err(Invalid::new(cause));
        }
        Ok(parts(network, &problem, &program, algorithm)?.0)
    }

    pub fn new(network: &'a Network, algorithm: &Algorithm) -> Result<Self, Invalid> {
        let problem = Problem::of(network);
        let program = checked_program(network, &problem)?;
        let (engine, analysis): (Box<dyn Engine>, _) =
            if let Scope::Inequalities(rule) = algorithm.scope() {
                let (method, analysis) = Priced::new(&program, rule, algorithm.parameters())?;
                (Box::new(method), analysis)
            } else {
                let (parts, analysis) = parts(network, &problem, &program, algorithm)?;
                (Box::new(InProcess::new(&parts, program.rows.len())?), analysis)
            };
        let is_consensus = matches!(algorithm.scope(), Scope::Consensus { .. });
        Ok(Self {
            network,
            problem: problem.into(),
            program,
            engine,
            analysis,
            is_consensus,
            rounds: 0,
        })
    }

    pub fn run_to(&mut self, rounds: u64) {
        (self.rounds..rounds).for_each(|_| self.engine.advance());
        self.rounds = self.rounds.max(rounds);
    }

    /// Returns the total cost, and the sum of the amounts by which rows are missed. They are those of the
    /// running average if `of_average` is set and the method keeps one, and otherwise of the last iterate.
    pub fn cost_and_violation(&self, of_average: bool) -> (f64, f64) {
        let values =
            self.engine.average().filter(|_| of_average).unwrap_or_else(|| self.latest()).values;
        let misses = self.program.rows.iter().map(|row| match row.excess(&values) {
            excess if row.equality => excess.abs(),
            excess => excess.max(0.0),
        });
        (self.cost(&values), misses.sum())
    }

    fn cost(&self, values: &[Vec<f64>]) -> f64 {
        self.program.locals.iter().zip(values).map(|(local, x)| local.cost_at(x)).sum()
    }

    /// The last iterate, with one vector for each agent of the program. Under consensus every link is an
    /// agent, but in the program only a link with a congestion cost is, so the others are dropped.
    fn latest(&self) -> Estimate {
        let mut estimate = self.engine.latest();
        if self.is_consensus {
            let loads = estimate
                .values
                .split_off(self.network.sources.len())
                .into_iter()
                .zip(&self.network.links);
            estimate
                .values
                .extend(loads.filter(|(_, link)| link.congestion_cost > 0.0).map(|(load, _)| load));
        }
        estimate
    }

    /// Measures an estimate, or returns `None` if it is not finite. On a plain network of links and sources,
    /// it is scaled to fit and given a gap. On any other it is left as it is, and given residuals.
    fn judge(&self, estimate: Estimate) -> Option<Judged> {
        estimate
            .values
            .iter()
            .flatten()
            .chain(&estimate.multipliers)
            .all(|value| value.is_finite())
            .then_some(())?;
        let prices = self.network.links.iter().zip(&estimate.multipliers);
        let prices = prices
            .map(|(link, &price)| if link.equality { price } else { price.max(0.0) })
            .collect();
        let point = Point { rates: estimate.values[..self.network.sources.len()].concat(), prices };
        if self.network.is_plain() {
            return Some(Judged {
                assessment: Assessment::of(&self.problem, point, self.rounds),
                estimate,
                residuals: None,
            });
        }
        let residuals = Residuals::of(&self.program, &estimate);
        let utility = (0.0 - self.cost(&estimate.values)).clamp(f64::MIN, f64::MAX);
        let progress = Progress {
            budget_residual: None,
            rounds: self.rounds,
            gap: 0.0,
            utility,
            residual: Some(residuals.worst().min(f64::MAX)),
        };
        let (rates, loads) = (point.rates.clone(), self.problem.loads(point.rates.iter().copied()));
        Some(Judged {
            assessment: Assessment { estimate: point, rates, loads, progress, tiers: Vec::new() },
            estimate,
            residuals: Some(residuals),
        })
    }

    /// The better of the last iterate and the running average. The guarantees are for the average,
    /// but the iterate is usually far ahead.
    fn best(&self) -> Option<Judged> {
        let judged = [Some(self.latest()), self.engine.average()]
            .into_iter()
            .flatten()
            .map(|estimate| self.judge(estimate));
        let distance = |judged: &Judged| judged.assessment.progress.distance();
        judged
            .collect::<Option<Vec<_>>>()?
            .into_iter()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    pub fn solve(
        mut self,
        tolerance: f64,
        max_rounds: u64,
        mut observe: impl FnMut(&Progress),
    ) -> Result<Solution, Invalid> {
        let mut sound = self
            .best()
            .ok_or_else(|| Invalid::new("the problem's numbers are too far apart to work with"))?;
        let mut obstacle = self.program.contradiction();
        let outcome = loop {
            if let Some(cause) = obstacle {
                break Outcome::Infeasible(cause);
            }
            self.run_to(max_rounds.min(self.rounds + (self.rounds / 32).max(4)));
            let Some(judged) = self.best() else { break Outcome::Diverged };
            sound = judged;
            observe(&sound.assessment.progress);
            if sound.assessment.progress.distance() <= tolerance
                && self.rounds >= LEAST_ROUNDS.min(max_rounds)
                && judge::too_far(&self.problem, &sound.assessment, tolerance).is_none()
            {
                break Outcome::Optimal;
            }
            obstacle = sound.residuals.and_then(|_| self.program.obstruction(&sound.estimate));
            if self.rounds >= max_rounds && obstacle.is_none() {
                break Outcome::RoundLimit;
            }
        };
        let furthest = (outcome == Outcome::RoundLimit)
            .then(|| judge::too_far(&self.problem, &sound.assessment, tolerance));
        Ok(Solution { furthest: furthest.flatten(), ..self.conclude(outcome, sound) })
    }

    fn conclude(
        mut self,
        outcome: Outcome,
        Judged { estimate, assessment, residuals }: Judged,
    ) -> Solution {
        if let Some(Residuals { violation, stationarity, complementarity }) = residuals {
            self.analysis.state("violation", violation);
            self.analysis.state("stationarity", stationarity);
            self.analysis.state("complementarity", complementarity);
        }
        if self.is_consensus {
            let (distance, utility) = self.problem.iidukas_measures(&assessment.estimate.rates);
            self.analysis.state("distance_from_feasible", distance);
            self.analysis.state("own_utility", utility);
        }
        let (latest, average) = (self.latest(), self.engine.average());
        let agents = (0..self.network.coupling.agents.len())
            .map(|nth| self.network.sources.len() + nth)
            .map(|agent| {
                let of = |estimate: &Estimate| estimate.values[agent].clone();
                Decision {
                    value: of(&estimate),
                    iterate: of(&latest),
                    average: average.as_ref().map(of),
                }
            });
        let rows =
            self.program.rows.iter().zip(&estimate.multipliers).skip(self.network.links.len());
        let constraints =
            rows.map(|(row, &multiplier)| (row.excess(&estimate.values) + row.bound, multiplier));
        let detail = Detail { agents: agents.collect(), constraints: constraints.collect() };
        Solution {
            outcome,
            furthest: None,
            problem: self.problem,
            result: assessment,
            analysis: self.analysis,
            detail,
        }
    }
}

/// Makes the program, and checks that each row's slope is bounded, as every method here requires.
fn checked_program(network: &Network, problem: &Problem) -> Result<Program, Invalid> {
    let program = Program::of(network, problem);
    for row in &program.rows {
        if let Some((agent, _)) = row
            .terms
            .iter()
            .find(|(a, term)| term.steepest(program.locals[*a].reach()).is_infinite())
        {
            let (agent, row) = (&program.names[*agent], &row.name);
            return Err(Invalid::new(format!(
                "agent {agent:?} has a quadratic term in {row}, so it needs a ball, or both `lower` and `upper`"
            )));
        }
    }
    Ok(program)
}

fn parts(
    network: &Network,
    problem: &Problem,
    program: &Program,
    algorithm: &Algorithm,
) -> Result<(Vec<Part>, Analysis), Invalid> {
    match algorithm.scope() {
        Scope::Consensus { subgradient } => {
            let (agents, analysis) =
                consensus::split(network, problem, algorithm.parameters(), subgradient)?;
            Ok((Part::all(agents, Role::Consensus), analysis))
        }
        Scope::Everything => {
            let (agents, analysis) =
                iplux::split(program, &network.coupling.edges, algorithm.parameters())?;
            Ok((Part::all(agents, Role::Iplux), analysis))
        }
        _ => Err(Invalid::at(
            "algorithm",
            "needs a coordinator; iplux, consensus-proximal and consensus-subgradient do not",
        )),
    }
}
