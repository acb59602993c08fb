//! `iplux`: Wu, Wang and Lu, *Distributed Optimization with Coupling Constraints*.
//!
//! A *row* is one constraint. A *sparse* row has an owner, an agent that adds up its few terms and keeps its
//! multiplier: by the method of multipliers for an equality, and by a virtual queue for an inequality. A
//! *dense* row has no owner. Every agent keeps a copy of its multiplier, and the consensus method P-EXTRA
//! brings the copies together. The running averages come within `O(1/k)` of optimal and feasible if
//! `α ≥ L_f + L²` and `λ ≥ ‖Bˢ‖`.
//!
//! This file divides the rows among the agents and builds the graph, as in section II of the paper. `agent`
//! is algorithm 1.

mod agent;

pub(super) use agent::IpluxPeer;
use serde::{Deserialize, Serialize};

use super::{Program, graph::Graph, local::Local, peer::Briefed, program::Row};
use crate::{
    algorithm::{
        Analysis,
        parameters::{Parameter, Parameters},
    },
    model::{Id, Invalid, Quadratic},
};

pub(in crate::algorithm) const PARAMETERS: &[Parameter] = &[
    Parameter::Number("alpha"),
    Parameter::Number("rho"),
    Parameter::Number("gamma"),
    Parameter::Number("lambda"),
];

/// The least default `α`. With only equalities and linear costs, the theorem allows any `α` above 0.
const LEAST_ALPHA: f64 = 0.05;

/// Everything that one agent is told before it starts.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct Brief {
    local: Local,
    start: Vec<f64>,
    /// The agent works in rescaled units. Its vector times this is the vector in the user's units.
    unit: f64,
    steps: Steps,
    /// Its term in each dense row, less its share of the bound.
    dense: Vec<Term>,
    /// Its term in each sparse row that it has one in, and who owns that row.
    sparse: Vec<(Term, Party)>,
    owned: Vec<Owned>,
}

/// The paper's `α`, `ρ`, `γ` and `λ`, on which all agents agree.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
struct Steps {
    alpha: f64,
    rho: f64,
    gamma: f64,
    lambda: f64,
}

/// Identifies a row.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
struct Label {
    row: usize,
    equality: bool,
    /// The agent's multiplier times this is the multiplier in the user's units.
    unit: f64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
struct Term {
    label: Label,
    function: Quadratic,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
struct Owned {
    label: Label,
    bound: f64,
    members: Vec<Party>,
}

/// A position in the agent's list of neighbours. The position after the last stands for the agent itself.
type Party = usize;

pub(super) fn split(
    program: &Program,
    edges: &[(Id, Id)],
    parameters: &Parameters,
) -> Result<(Vec<Briefed<Brief>>, Analysis), Invalid> {
    let (program, units) = program.in_units(!parameters.has_steps(), true);
    let (steps, analysis) = choose_steps(&program, parameters);
    let graph = induced_graph(&program, edges)?;
    let count = program.locals.len();
    let neighbours: Vec<_> = (0..count).map(|agent| graph.neighbours(agent)).collect();
    let party = |agent: usize, other: usize| {
        neighbours[agent].binary_search(&other).unwrap_or(neighbours[agent].len())
    };

    let briefs = (0..count).map(|agent| Brief {
        local: program.locals[agent].clone(),
        start: program.start[agent].clone(),
        unit: units.values[agent],
        steps,
        dense: Vec::new(),
        sparse: Vec::new(),
        owned: Vec::new(),
    });
    let mut briefs: Vec<_> = briefs.collect();
    for (number, row) in program.rows.iter().enumerate().filter(|(_, row)| !row.terms.is_empty()) {
        let label = Label { row: number, equality: row.equality, unit: units.multipliers[number] };
        if let Some(owner) = row.owner {
            let members = row.terms.iter().map(|(member, _)| party(owner, *member)).collect();
            briefs[owner].owned.push(Owned { label, bound: row.bound, members });
            for (member, function) in row.terms.iter().cloned() {
                briefs[member].sparse.push((Term { label, function }, party(member, owner)));
            }
            continue;
        }
        let mut functions = vec![Quadratic::default(); count];
        row.terms.iter().for_each(|(agent, function)| functions[*agent] = function.clone());
        for (brief, mut function) in briefs.iter_mut().zip(functions) {
            function.constant -= row.bound / count as f64;
            brief.dense.push(Term { label, function });
        }
    }
    let parts = briefs.into_iter().zip(neighbours.clone()).enumerate().map(
        |(number, (brief, neighbours))| Briefed {
            id: program.names[number].clone(),
            neighbours,
            brief,
        },
    );
    Ok((parts.collect(), analysis))
}

/// Builds the graph, in which each sparse row joins its owner to its members. With no dense row that is
/// enough, and the graph may be disconnected (the paper's case 2). With a dense row, the graph must be
/// connected (cases 1 and 3).
fn induced_graph<'a>(program: &'a Program, edges: &[(Id, Id)]) -> Result<Graph<'a>, Invalid> {
    let mut graph = Graph::new(&program.names, edges)?;
    for (owner, row) in program.rows.iter().filter_map(|row| Some((row.owner?, row))) {
        row.terms.iter().for_each(|(member, _)| graph.join(owner, *member));
    }
    if program.rows.iter().any(|row| row.owner.is_none() && !row.terms.is_empty()) {
        graph.connect(!edges.is_empty())?;
    }
    Ok(graph)
}

/// The default `α` and `λ` are the least that theorem 1 allows, with upper bounds in place of `L` and `‖Bˢ‖`.
fn choose_steps(program: &Program, parameters: &Parameters) -> (Steps, Analysis) {
    let is_dense_inequality =
        |row: &Row| row.owner.is_none() && !row.equality && !row.terms.is_empty();
    let dense = program.terms_by_agent().into_iter().zip(&program.locals).map(|(terms, local)| {
        let terms = terms.into_iter().filter(|(row, _)| is_dense_inequality(&program.rows[*row]));
        terms.map(|(_, term)| term.steepest(local.reach()).powi(2)).sum::<f64>()
    });
    let of_dense =
        dense.fold(0.0, f64::max) + f64::from(program.rows.iter().any(is_dense_inequality));
    let of_costs = program.locals.iter().map(|local| local.cost.curvature()).fold(0.0, f64::max);
    let least_alpha =
        of_costs + of_dense + program.squared_slope(|row| row.owner.is_some() && !row.equality);
    let least_lambda = program.squared_slope(|row| row.owner.is_some() && row.equality).sqrt();

    let alpha = parameters.number("alpha").unwrap_or(least_alpha.max(LEAST_ALPHA));
    let lambda = parameters.number("lambda").unwrap_or(least_lambda);
    let (rho, gamma) =
        (parameters.number("rho").unwrap_or(1.0), parameters.number("gamma").unwrap_or(1.0));
    let mut analysis = Analysis::default();
    for (name, value, least) in [("alpha", alpha, least_alpha), ("lambda", lambda, least_lambda)] {
        analysis.state(name, value);
        analysis.state(&format!("{name}_min"), least);
        let warning = || {
            format!(
                "{name} is {value:?}, and the paper proves convergence only from {least:.4e} up"
            )
        };
        analysis.warnings.extend((value < least).then(warning));
    }
    (Steps { alpha, rho, gamma, lambda }, analysis)
}
