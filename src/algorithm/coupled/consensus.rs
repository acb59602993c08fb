//! `consensus-proximal` and `consensus-subgradient`: algorithms 1 and 2 of Iiduka, *Distributed
//! Optimization for Network Resource Allocation with Nonsmooth Utility Functions*.
//!
//! Every source and every link is an agent with its own copy of *all* the rates. In each round it
//! averages its neighbours' copies into `v`, and then
//!
//! - a source takes a proximal or a subgradient step of its utility from `v`, within its bounds;
//! - a link takes the same kind of step of its congestion cost, and projects the result onto its capacity.
//!
//! With steps `α / (k + 1)` all copies converge to the optimum. With a constant step they stay within
//! `O(α)` of it. The method has no prices. A link estimates its price as the amount by which it moves each of
//! its rates in `v`, divided by the step.

use serde::{Deserialize, Serialize};

use super::{
    Peer,
    algebra::add_scaled,
    graph::{Graph, weight},
    local::Traffic,
    peer::Briefed,
    program::link_name,
};
use crate::{
    algorithm::{
        Analysis, Problem,
        parameters::{Parameter, Parameters},
        ratio,
    },
    model::{Invalid, Network},
    step::Rule,
};

pub(in crate::algorithm) const PARAMETERS: &[Parameter] = &[
    Parameter::Number("step"),
    Parameter::Word("schedule", &["diminishing", "constant"]),
    Parameter::Count("graph_period"),
];

/// The most numbers that all the copies may add up to.
const MAX_NUMBERS: usize = 1_000_000;
/// The default first step of a diminishing schedule is this times the number of agents, in units of inverse
/// curvature.
const FIRST_STEP: f64 = 1.0;
/// The default step of a constant schedule, in the same units.
const CONSTANT_STEP: f64 = 1e-3;

/// Everything that one agent is told before it starts.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct Brief {
    /// The number of rates in a copy.
    rates: usize,
    step: f64,
    diminishing: bool,
    subgradient: bool,
    /// Each edge is up in one round out of every `period`.
    period: u64,
    /// For each neighbour, the round within the period in which the edge to it is up.
    phases: Vec<u64>,
    member: Member,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
enum Member {
    Source { first_path: usize, traffic: Traffic },
    Link { row: usize, paths: Vec<usize>, capacity: f64, congestion_cost: f64, equality: bool },
}

pub(super) fn split(
    network: &Network,
    problem: &Problem,
    parameters: &Parameters,
    subgradient: bool,
) -> Result<(Vec<Briefed<Brief>>, Analysis), Invalid> {
    let links = network.links.iter().map(|link| link_name(&link.id));
    let names: Vec<_> =
        network.sources.iter().map(|source| source.id.to_string()).chain(links).collect();
    let (sources, rates) = (network.sources.len(), problem.path_count());
    if names.len() * rates > MAX_NUMBERS {
        return Err(Invalid::new(format!(
            "each of {} sources and links would hold all {rates} rates, and the limit is {MAX_NUMBERS} \
             numbers in all; iplux needs no such copies",
            names.len()
        )));
    }
    let (edges, mut users) = (&network.coupling.edges, vec![Vec::new(); network.links.len()]);
    let mut graph = Graph::new(&names, edges)?;
    for (source, path) in
        (0..sources).flat_map(|source| problem.paths_of(source).map(move |path| (source, path)))
    {
        for &link in problem.links_of(path) {
            users[link as usize].push(path);
            if edges.is_empty() {
                graph.join(source, sources + link as usize);
            }
        }
    }
    graph.connect(!edges.is_empty())?;

    let diminishing = !parameters.is("schedule", "constant");
    let factor = if diminishing { FIRST_STEP * names.len() as f64 } else { CONSTANT_STEP };
    let step = parameters.number("step").unwrap_or_else(|| factor * typical_step(problem));
    let period = parameters.number("graph_period").unwrap_or(1.0) as u64;
    let of_sources = (0..sources).map(|s| Member::Source {
        first_path: problem.paths_of(s).start,
        traffic: Traffic::of(problem, s),
    });
    let of_links =
        network.links.iter().zip(users).enumerate().map(|(row, (link, paths))| Member::Link {
            row,
            paths,
            capacity: link.capacity,
            congestion_cost: link.congestion_cost,
            equality: link.equality,
        });
    let parts = of_sources.chain(of_links).enumerate().map(|(number, member)| {
        let neighbours = graph.neighbours(number);
        let phases = neighbours.iter().map(|other| (number + other) as u64 % period).collect();
        let brief = Brief { rates, step, diminishing, subgradient, period, phases, member };
        Briefed { id: names[number].clone(), neighbours, brief }
    });
    let mut analysis = Analysis::default();
    analysis.state("step", step);
    Ok((parts.collect(), analysis))
}

/// The geometric mean of the sources' inverse curvatures, when the links are split equally. Each utility
/// counts as having at least a tenth of a logarithm's curvature, so that a straight one has some.
fn typical_step(problem: &Problem) -> f64 {
    let shares = problem.totals(&problem.cold_start().rates);
    let steps = problem.sources.iter().zip(shares).map(|(demand, share)| {
        1.0 / demand.utility.curvature(share).max(0.1 * demand.utility.steepness(share) / share)
    });
    let logs: Vec<_> = steps.filter(|step| step.is_normal()).map(f64::ln).collect();
    ratio(logs.iter().sum(), logs.len() as f64).exp()
}

impl Problem {
    /// The paper's `D(k)` and `U(k)`, given each source's own copy of its own rates. `D` is the sum over the
    /// links of the distance to the rates that the link allows, and `U` is the total utility.
    pub(crate) fn iidukas_measures(&self, rates: &[f64]) -> (f64, f64) {
        let (loads, users) =
            (self.loads(rates.iter().copied()), self.loads(rates.iter().map(|_| 1.0)));
        let misses = self.links.iter().zip(loads).map(|(link, load)| match link.equality {
            true => (load - link.capacity).abs(),
            false => (load - link.capacity).max(0.0),
        });
        let active =
            self.sources.iter().zip(self.totals(rates)).filter(|(demand, _)| demand.is_active());
        let utility = active.map(|(demand, rate)| demand.utility.value(rate)).sum();
        (misses.zip(users).map(|(miss, users)| ratio(miss, users.sqrt())).sum(), utility)
    }
}

pub(super) struct ConsensusPeer {
    brief: Brief,
    copy: Vec<f64>,
    price: f64,
    round: u64,
}

impl ConsensusPeer {
    pub fn new(brief: Brief, neighbours: usize) -> Result<Self, Invalid> {
        let in_range = match &brief.member {
            Member::Source { first_path, traffic } => {
                traffic.validate()?;
                first_path.saturating_add(traffic.usable.len()) <= brief.rates
            }
            Member::Link { paths, .. } => paths.iter().all(|&path| path < brief.rates),
        };
        if !in_range
            || brief.rates > MAX_NUMBERS
            || brief.period == 0
            || brief.phases.len() != neighbours
        {
            return Err(Invalid::at("role", "has lists that do not match each other"));
        }
        Ok(Self { copy: vec![0.0; brief.rates], brief, price: 0.0, round: 0 })
    }

    fn is_up(&self) -> impl Iterator<Item = bool> {
        self.brief.phases.iter().map(|&phase| self.round % self.brief.period == phase)
    }

    fn degree(&self) -> f64 {
        self.is_up().filter(|&up| up).count() as f64
    }

    fn act(&mut self) {
        let Brief { step, diminishing, subgradient, ref member, .. } = self.brief;
        let step = if diminishing { step / (self.round + 1) as f64 } else { step };
        match *member {
            Member::Source { first_path, ref traffic } => {
                let own = &mut self.copy[first_path..][..traffic.usable.len()];
                let rule = if subgradient { Rule::Gradient } else { Rule::Proximal };
                own.copy_from_slice(&traffic.step(rule, own, step, &traffic.utility));
            }
            Member::Link { ref paths, capacity, congestion_cost, equality, .. } => {
                let (load, count) =
                    (paths.iter().map(|&path| self.copy[path]).sum::<f64>(), paths.len() as f64);
                let damping = 2.0 * congestion_cost * step * count;
                let wanted =
                    if subgradient { load * (1.0 - damping) } else { load / (1.0 + damping) };
                let push =
                    ratio(load - if equality { capacity } else { wanted.min(capacity) }, count);
                paths.iter().for_each(|&path| self.copy[path] -= push);
                // The estimate jumps when the graph changes, so it is averaged over about the last tenth of
                // the rounds.
                self.price += (push / step - self.price) / (1.0 + self.round as f64 / 10.0);
            }
        }
    }
}

impl Peer for ConsensusPeer {
    /// Over each edge that is up, the agent sends its degree in this round and its copy of the rates.
    fn send(&mut self) -> Vec<Vec<f64>> {
        let message = [&[self.degree()], &self.copy[..]].concat();
        self.is_up().map(|up| if up { message.clone() } else { Vec::new() }).collect()
    }

    fn receive(&mut self, inbox: &[Vec<f64>]) -> Result<(), usize> {
        let length = |up| if up { 1 + self.copy.len() } else { 0 };
        self.is_up()
            .zip(inbox)
            .position(|(up, message)| message.len() != length(up))
            .map_or(Ok(()), Err)?;
        let (mut mixed, mut kept) = (vec![0.0; self.copy.len()], 1.0);
        for (degree, copy) in inbox.iter().filter_map(|message| message.split_first()) {
            let weight = weight(self.degree(), *degree);
            add_scaled(&mut mixed, weight, copy);
            kept -= weight;
        }
        add_scaled(&mut mixed, kept, &self.copy);
        self.copy = mixed;
        self.act();
        self.round += 1;
        Ok(())
    }

    fn rounds(&self) -> u64 {
        self.round
    }

    fn values(&self) -> (Vec<f64>, Option<Vec<f64>>) {
        let own = match &self.brief.member {
            Member::Source { first_path, traffic } => {
                self.copy[*first_path..][..traffic.usable.len()].to_vec()
            }
            Member::Link { paths, capacity, .. } => {
                vec![
                    paths
                        .iter()
                        .map(|&path| self.copy[path])
                        .sum::<f64>()
                        .clamp(0.0, capacity.max(0.0)),
                ]
            }
        };
        (own, None)
    }

    fn multipliers(&self) -> Vec<(usize, f64)> {
        if let Member::Link { row, .. } = self.brief.member {
            vec![(row, self.price)]
        } else {
            Vec::new()
        }
    }
}
