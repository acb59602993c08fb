//! Small random networks that use every feature of the model.

use fastrand::Rng;

use crate::model::{Id, Link, MethodChoice, Network, Path, Source, Utility};

pub(crate) fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

pub(crate) fn id(prefix: &str, number: usize) -> Id {
    Id::new(&format!("{prefix}{number}")).unwrap()
}

pub(crate) fn assemble(links: Vec<Link>, sources: Vec<Source>) -> Network {
    Network::new(Id::fixed("units"), MethodChoice::default(), links, sources).unwrap()
}

/// Capacities are between 1 and 10, and the floors always fit.
pub(crate) fn network(rng: &mut Rng) -> Network {
    let link_count = rng.usize(1..=6);
    let links = (0..link_count).map(|n| Link {
        congestion_cost: if rng.u8(..5) == 0 { between(rng, 0.01, 0.3) } else { 0.0 },
        ..Link::new(id("l", n), between(rng, 1.0, 10.0))
    });
    let links = links.collect();
    let sources = (0..rng.usize(1..=8)).map(|n| source(rng, id("s", n), link_count)).collect();
    assemble(links, sources)
}

pub(crate) fn source(rng: &mut Rng, id: Id, link_count: usize) -> Source {
    let utility = utility(rng);
    let max_rate = match &utility {
        // Beyond the last point the utility is flat, and the optimum would not be unique.
        Utility::PiecewiseLinear { points } => Some(points[2][0]),
        _ => (rng.u8(..3) == 0).then(|| between(rng, 0.2, 4.0)),
    };
    let min_rate = if rng.u8(..4) == 0 { between(rng, 0.01, 0.12) } else { 0.0 };
    Source { utility, min_rate, max_rate, ..Source::new(id, paths(rng, link_count)) }
}

fn paths(rng: &mut Rng, link_count: usize) -> Vec<Path> {
    let mut paths = Vec::new();
    for _ in 0..rng.usize(1..=3) {
        let length = rng.usize(1..=link_count.min(3));
        let mut links = rng.choose_multiple(0..link_count, length);
        links.sort_unstable();
        let path: Path = links.into_iter().map(|n| id("l", n)).collect();
        if !paths.contains(&path) {
            paths.push(path);
        }
    }
    paths
}

fn utility(rng: &mut Rng) -> Utility {
    let weight = between(rng, 0.5, 4.0);
    match rng.u8(..7) {
        0 => Utility::Log { weight, offset: between(rng, 0.1, 2.0) },
        1 => Utility::AlphaFair { weight, alpha: between(rng, 0.2, 0.9) },
        2 => Utility::AlphaFair { weight, alpha: between(rng, 1.2, 3.0) },
        3 => Utility::Linear { weight },
        4 => Utility::Quadratic { linear: weight, quadratic: between(rng, 0.1, 1.0) },
        5 => {
            let (knee, more) = (between(rng, 0.2, 2.0), between(rng, 0.5, 3.0));
            let top = weight * (knee + between(rng, 0.1, 0.8) * more);
            let points = [[0.0, 0.0], [knee, weight * knee], [knee + more, top]];
            Utility::PiecewiseLinear { points: points.into() }
        }
        _ => Utility::log(weight),
    }
}
