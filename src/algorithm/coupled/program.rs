//! Writes any network as a [`Program`] of vectors and rows, and rescales it so that one set of step sizes
//! suits every agent and row.

use std::collections::HashMap;

use super::{
    Estimate,
    algebra::{norm, times},
    local::{Local, Rough, Traffic},
};
use crate::{
    algorithm::{Problem, ratio},
    model::{Id, Keeper, Network, Penalty, Quadratic},
};

/// A problem in which each agent chooses a vector at a convex cost, subject to the rows.
///
/// The agents are the sources, then the file's agents, and then one for each link with a congestion cost,
/// which decides the load that the link offers. The rows are the links, and then the file's constraints.
#[derive(Clone)]
pub(super) struct Program {
    pub names: Vec<String>,
    pub locals: Vec<Local>,
    pub rows: Vec<Row>,
    pub start: Vec<Vec<f64>>,
    /// By agent: the length of a typical vector.
    pub sizes: Vec<f64>,
}

/// One constraint: the sum of its terms is at most its bound, or equal to it. Each term is a function of one
/// agent's vector.
#[derive(Clone)]
pub(super) struct Row {
    /// What messages call it, such as `link "uplink"`.
    pub name: String,
    pub terms: Vec<(usize, Quadratic)>,
    pub bound: f64,
    pub equality: bool,
    /// The agent that adds up the row, if it is sparse. A dense row has no owner.
    pub owner: Option<usize>,
}

/// The factors between a rescaled program and the user's.
#[derive(Clone)]
pub(super) struct Units {
    /// By agent: the user's vector is this times the rescaled one.
    pub values: Vec<f64>,
    /// By row: the user's multiplier is this times the rescaled one.
    pub multipliers: Vec<f64>,
}

/// The name under which a link takes part in a graph.
pub(super) fn link_name(link: &Id) -> String {
    format!("link:{link}")
}

impl Row {
    pub fn excess(&self, values: &[Vec<f64>]) -> f64 {
        self.terms.iter().map(|(agent, term)| term.at(&values[*agent])).sum::<f64>() - self.bound
    }
}

impl Program {
    pub fn of(network: &Network, problem: &Problem) -> Self {
        let mut program =
            Self { names: vec![], locals: vec![], rows: vec![], start: vec![], sizes: vec![] };
        program.add_links_and_sources(network, problem);
        for agent in &network.coupling.agents {
            let local = Local {
                dimension: agent.dimension,
                cost: agent.cost.clone(),
                rough: Rough::Penalty(agent.penalty.clone()),
            };
            let middle = agent
                .penalty
                .lower
                .iter()
                .zip(&agent.penalty.upper)
                .map(|(low, high)| low.midpoint(*high));
            let start = local.project(
                &middle.chain(std::iter::repeat(0.0)).take(agent.dimension).collect::<Vec<_>>(),
            );
            program.add(agent.id.to_string(), local.reach(), start, local);
        }
        let numbers: HashMap<_, _> = program.names.iter().cloned().zip(0..).collect();
        for (index, link) in
            network.links.iter().enumerate().filter(|(_, link)| link.congestion_cost > 0.0)
        {
            let lowest = if link.equality { link.capacity } else { 0.0 };
            let rough = Rough::Penalty(Penalty {
                lower: vec![lowest],
                upper: vec![link.capacity],
                ..Penalty::default()
            });
            let cost =
                Quadratic { matrix: vec![vec![link.congestion_cost]], ..Quadratic::default() };
            let row = &mut program.rows[index];
            let load = (row.excess(&program.start) + row.bound).clamp(lowest, link.capacity);
            row.terms.insert(0, (program.locals.len(), Quadratic::linear(vec![-1.0])));
            row.bound = 0.0;
            program.add(link_name(&link.id), load, vec![load], Local { dimension: 1, cost, rough });
        }
        let agents = program.locals.len();
        let first_if_few = |terms: &[(usize, Quadratic)]| {
            terms.first().filter(|_| 2 * terms.len() <= agents).map(|t| t.0)
        };
        program.rows.iter_mut().for_each(|row| row.owner = first_if_few(&row.terms));
        for constraint in &network.coupling.constraints {
            let terms: Vec<_> =
                constraint.terms.iter().map(|(id, term)| (numbers[&**id], term.clone())).collect();
            let owner = match &constraint.keeper {
                Keeper::Automatic => first_if_few(&terms),
                Keeper::Everyone => None,
                Keeper::Owner(id) => Some(numbers[&**id]),
            };
            let name = format!("constraint {:?}", constraint.id);
            program.rows.push(Row {
                name,
                terms,
                bound: constraint.bound,
                equality: constraint.equality,
                owner,
            });
        }
        program.size_the_unbounded();
        program.shrink_sources(network.links.len(), network.sources.len());
        program
    }

    fn add(&mut self, name: String, size: f64, start: Vec<f64>, local: Local) {
        self.names.push(name);
        self.sizes.push(size);
        self.start.push(start);
        self.locals.push(local);
    }

    fn add_links_and_sources(&mut self, network: &Network, problem: &Problem) {
        self.rows.extend(network.links.iter().map(|link| {
            let name = format!("link {:?}", link.id);
            Row {
                name,
                terms: Vec::new(),
                bound: link.capacity,
                equality: link.equality,
                owner: None,
            }
        }));
        let start = problem.cold_start().rates;
        for (agent, (demand, paths)) in problem.demands().enumerate() {
            for (nth, path) in paths.clone().enumerate() {
                for &link in problem.links_of(path) {
                    let terms = &mut self.rows[link as usize].terms;
                    terms.extend(
                        terms
                            .last()
                            .is_none_or(|term| term.0 != agent)
                            .then(|| (agent, Quadratic::linear(vec![0.0; paths.len()]))),
                    );
                    terms.last_mut().into_iter().for_each(|(_, term)| term.linear[nth] = 1.0);
                }
            }
            let local = Local {
                dimension: paths.len(),
                cost: Quadratic::default(),
                rough: Rough::Source(Traffic::of(problem, agent)),
            };
            let size = demand.clamp(start[paths.clone()].iter().sum());
            self.add(network.sources[agent].id.to_string(), size, start[paths].to_vec(), local);
        }
    }

    /// Scales the sources' starting rates and sizes down to meet the file's inequalities. They start at an
    /// equal split of the links, which may be far more than a constraint allows.
    fn shrink_sources(&mut self, links: usize, sources: usize) {
        for row in self.rows[links..].iter().filter(|row| !row.equality) {
            let is_met = |share: f64| {
                let term = |(agent, term): &(usize, Quadratic)| {
                    term.at(&times(if *agent < sources { share } else { 1.0 }, &self.start[*agent]))
                };
                row.terms.iter().map(term).sum::<f64>() <= row.bound
            };
            if is_met(1e-12) && !is_met(1.0) {
                let share = crate::step::last_where(1e-12, 1.0, is_met);
                for &(agent, _) in row.terms.iter().filter(|(agent, _)| *agent < sources) {
                    self.start[agent] =
                        self.locals[agent].project(&times(share, &self.start[agent]));
                    self.sizes[agent] *= share;
                }
            }
        }
    }

    /// Gives a size to each agent that has no bounds. It is guessed from what the agent's rows ask of it, or
    /// else from its own cost.
    fn size_the_unbounded(&mut self) {
        let mut asked = vec![0.0; self.locals.len()];
        for row in &self.rows {
            let share = row.excess(&self.start).abs() / row.terms.len() as f64;
            row.terms.iter().for_each(|(agent, term)| {
                asked[*agent] = ratio(share, norm(&term.linear)).max(asked[*agent])
            });
        }
        for (agent, local) in self.locals.iter().enumerate() {
            let guesses = [
                self.sizes[agent],
                asked[agent],
                ratio(norm(&local.cost.linear), local.cost.curvature()),
            ];
            self.sizes[agent] = guesses.into_iter().find(|size| size.is_normal()).unwrap_or(1.0);
        }
    }

    /// An agent's *stake*: roughly how much its cost changes when its vector moves by its typical size.
    pub fn stake(&self, agent: usize) -> f64 {
        let (local, size) = (&self.locals[agent], self.sizes[agent]);
        size * match &local.rough {
            Rough::Penalty(penalty) => local.cost.steepest(size) + penalty.l1,
            Rough::Source(source) if source.ceiling == 0.0 => 0.0,
            Rough::Source(source) => source.utility.steepness(size),
        }
    }

    /// Returns the program in the units that a method works in, and the factors that lead back to the user's.
    /// With `rescale`, the agents' sizes, their stakes and the rows' slopes are all brought near 1.
    ///
    /// `separates` says that each agent holds its term of a dense row on its own, as under `iplux`. Such a
    /// row is then scaled by its steepest term, and not by all its terms together.
    pub fn in_units(&self, rescale: bool, separates: bool) -> (Self, Units) {
        let (agents, rows) = (self.locals.len(), self.rows.len());
        if !rescale {
            return (
                self.clone(),
                Units { values: vec![1.0; agents], multipliers: vec![1.0; rows] },
            );
        }
        let stakes: Vec<_> =
            (0..agents).map(|agent| self.stake(agent)).filter(|&stake| stake > 0.0).collect();
        let worth = (-stakes.iter().map(|stake| stake.ln()).sum::<f64>()
            / stakes.len().max(1) as f64)
            .exp();
        let factors = self.rows.iter().map(|row| {
            let slopes: Vec<_> = row
                .terms
                .iter()
                .map(|(a, term)| term.steepest(self.sizes[*a]) * self.sizes[*a])
                .collect();
            let slope = if separates && row.owner.is_none() {
                slopes.iter().copied().fold(0.0, f64::max)
            } else {
                norm(&slopes)
            };
            if slope > 0.0 { 1.0 / slope } else { 1.0 }
        });
        let factors: Vec<_> = factors.collect();
        let rows = self.rows.iter().zip(&factors).map(|(row, &factor)| Row {
            terms: row
                .terms
                .iter()
                .map(|(agent, term)| (*agent, term.rescaled(self.sizes[*agent], factor)))
                .collect(),
            bound: factor * row.bound,
            ..row.clone()
        });
        let program = Self {
            names: self.names.clone(),
            locals: self
                .locals
                .iter()
                .zip(&self.sizes)
                .map(|(local, &size)| local.rescaled(size, worth))
                .collect(),
            rows: rows.collect(),
            start: self
                .start
                .iter()
                .zip(&self.sizes)
                .map(|(start, size)| times(1.0 / size, start))
                .collect(),
            sizes: vec![1.0; agents],
        };
        (program, Units { values: self.sizes.clone(), multipliers: times(1.0 / worth, &factors) })
    }

    /// By agent: the rows that it has a term in, with that term.
    pub fn terms_by_agent(&self) -> Vec<Vec<(usize, &Quadratic)>> {
        let mut by_agent = vec![Vec::new(); self.locals.len()];
        for (number, row) in self.rows.iter().enumerate() {
            row.terms.iter().for_each(|(agent, term)| by_agent[*agent].push((number, term)));
        }
        by_agent
    }

    /// A bound on the squared norm of the Jacobian of some rows, over the whole domain. It is the
    /// largest row sum of `JᵀJ`, with each term standing for the most that its gradient can be.
    pub fn squared_slope(&self, counts: impl Fn(&Row) -> bool) -> f64 {
        self.squared_slope_within(|agent| self.locals[agent].reach(), counts)
    }

    pub fn squared_slope_within(
        &self,
        reach: impl Fn(usize) -> f64,
        counts: impl Fn(&Row) -> bool,
    ) -> f64 {
        let mut sums = vec![0.0; self.locals.len()];
        for row in self.rows.iter().filter(|row| counts(row)) {
            let slopes =
                || row.terms.iter().map(|(agent, term)| (*agent, term.steepest(reach(*agent))));
            let total: f64 = slopes().map(|(_, slope)| slope).sum();
            slopes().for_each(|(agent, slope)| sums[agent] += slope * total);
        }
        sums.into_iter().fold(0.0, f64::max)
    }
}

impl Traffic {
    pub fn of(problem: &Problem, source: usize) -> Self {
        let demand = &problem.sources[source];
        let usable =
            problem.width[problem.paths_of(source)].iter().map(|&width| width > 0.0).collect();
        Self {
            utility: demand.utility.clone(),
            floor: demand.floor,
            ceiling: demand.ceiling,
            usable,
            unit: 1.0,
            worth: 1.0,
        }
    }
}

impl Units {
    pub fn restore(&self, values: &[Vec<f64>], multipliers: &[f64]) -> Estimate {
        Estimate {
            values: values.iter().zip(&self.values).map(|(x, &unit)| times(unit, x)).collect(),
            multipliers: multipliers
                .iter()
                .zip(&self.multipliers)
                .map(|(price, unit)| price * unit)
                .collect(),
        }
    }
}
