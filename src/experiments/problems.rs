//! Random problems by the papers' recipes. The papers' own instances were not published.

use fastrand::Rng;

use crate::model::{
    Agent, Constraint, Coupling, Id, Keeper, Link, MethodChoice, Network, Penalty, Quadratic,
    Source, Utility,
};

const AGENTS: usize = 30;
const DIMENSION: usize = 5;

fn id(name: std::fmt::Arguments<'_>) -> Id {
    Id::new(&name.to_string()).expect("the names here are short and plain")
}

/// A random number, rounded to three places so that the printed file is easy to read.
fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    ((low + (high - low) * rng.f64()) * 1e3).round() / 1e3
}

fn assemble(
    algorithm: &str,
    links: Vec<Link>,
    sources: Vec<Source>,
    coupling: Coupling,
) -> Network {
    let method = MethodChoice { algorithm: algorithm.into(), ..MethodChoice::default() };
    let network = Network::new(Id::fixed("units"), method, links, sources);
    network
        .and_then(|network| network.with_coupling(coupling))
        .expect("the recipes give valid problems")
}

/// Section IV of Iiduka: two sources within each of two clusters, over three links, and six that
/// cross the bridge, over seven. Only the links that some source uses are kept.
pub(crate) fn two_clusters(seed: u64) -> Network {
    let rng = &mut Rng::with_seed(seed);
    let sources = (0..10).map(|number| {
        let mut within = |cluster: &str| {
            rng.choose_multiple(0..10, 3)
                .into_iter()
                .map(|link| id(format_args!("{cluster}{link}")))
                .collect::<Vec<_>>()
        };
        let path = match number {
            0..2 => within("west"),
            2..4 => within("east"),
            _ => [within("west"), vec![Id::fixed("bridge")], within("east")].concat(),
        };
        let utility = if rng.bool() {
            let (slope, enough) = (between(rng, 2.0, 5.0), between(rng, 5.0, 20.0));
            Utility::PiecewiseLinear { points: [[0.0, 0.0], [enough, slope * enough]].into() }
        } else {
            Utility::Log { weight: between(rng, 15.0, 20.0), offset: 1.0 }
        };
        Source {
            utility,
            max_rate: Some(between(rng, 0.05, 1.0)),
            ..Source::new(id(format_args!("source{number}")), vec![path])
        }
    });
    let sources: Vec<_> = sources.collect();
    let used: std::collections::BTreeSet<_> =
        sources.iter().flat_map(|source| source.paths.concat()).collect();
    let links = used.into_iter().map(|id| Link::new(id, between(rng, 0.05, 1.0))).collect();
    assemble("consensus-proximal", links, sources, Coupling::default())
}

/// Problem 57 of Wu, Wang and Lu, or with an `l1` of 1 their problem 58. The origin is strictly feasible.
pub(crate) fn coupled_balls(seed: u64, l1: f64) -> Network {
    let rng = &mut Rng::with_seed(seed);
    let name = |agent: usize| id(format_args!("agent{agent}"));
    let agents = (0..AGENTS).map(|agent| {
        let factor: Vec<_> = (0..DIMENSION).map(|_| vector(rng, 1.0)).collect();
        let entry = |a: &[f64], b: &[f64]| {
            (a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() * 1e6).round() / 1e6
        };
        let matrix = factor.iter().map(|a| factor.iter().map(|b| entry(a, b)).collect()).collect();
        let (cost, center) =
            (Quadratic { matrix, linear: vector(rng, 5.0), constant: 0.0 }, vector(rng, 0.5));
        let radius = (entry(&center, &center).sqrt() * 1e3).ceil() / 1e3 + between(rng, 0.5, 1.5);
        let penalty = Penalty { l1, ball: Some((center, radius)), ..Penalty::default() };
        Agent { id: name(agent), dimension: DIMENSION, cost, penalty }
    });
    let agents = agents.collect();

    let mut groups = vec![
        (Keeper::Everyone, (0..AGENTS).collect::<Vec<_>>(), 0),
        (Keeper::Everyone, (0..AGENTS).collect(), 3),
    ];
    for equalities in [0, 2] {
        for owner in rng.choose_multiple(0..AGENTS, AGENTS / 2) {
            groups.push((
                Keeper::Owner(name(owner)),
                rng.choose_multiple(0..AGENTS, 4),
                equalities,
            ));
        }
    }
    let mut constraints = Vec::new();
    for (keeper, members, equalities) in groups {
        for _ in 0..usize::max(equalities, 1) {
            let equality = equalities > 0;
            let terms = members.iter().map(|&member| (name(member), term(rng, equality))).collect();
            let id = id(format_args!(
                "{}{}",
                if equality { "balance" } else { "ball" },
                constraints.len()
            ));
            constraints.push(Constraint {
                id,
                terms,
                bound: 0.0,
                equality,
                keeper: keeper.clone(),
            });
        }
    }
    assemble("iplux", Vec::new(), Vec::new(), Coupling { agents, constraints, edges: Vec::new() })
}

fn vector(rng: &mut Rng, size: f64) -> Vec<f64> {
    (0..DIMENSION).map(|_| between(rng, -size, size)).collect()
}

/// One agent's term in a constraint. In an equality it is linear: a row of the paper's matrix `A`. In an
/// inequality it is `‖x − a‖² − c`, with `c` above `‖a‖²` so that it is negative at the origin.
fn term(rng: &mut Rng, is_linear: bool) -> Quadratic {
    let linear = vector(rng, 1.0);
    if is_linear {
        return Quadratic { linear, ..Quadratic::default() };
    }
    let matrix = (0..DIMENSION)
        .map(|row| (0..DIMENSION).map(|column| f64::from(row == column)).collect())
        .collect();
    Quadratic { matrix, linear, constant: -between(rng, 0.1, 1.0) }
}
