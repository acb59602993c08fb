//! Equal rates for sources on equal terms.
//!
//! Sources with the same straight utility, paths and uses can split what they have in any way, and
//! all splits are optimal. A method ends at whichever is nearest to where it began, which favours the
//! source that came first. So the split is made again, evenly, as far as each one's bounds allow. That
//! changes no link's load, and lowers no utility.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use crate::{
    algorithm::{Assessment, LinkIndex, Problem, ratio},
    step::{Curve, last_where},
};

/// Rates that differ from the even split by less than this share are left as they are.
const EVEN: f64 = 1e-9;

/// Whether the optimum may leave a choice between sources.
pub(super) fn are_possible(problem: &Problem) -> bool {
    problem.sources.iter().filter(|demand| demand.is_straight()).nth(1).is_some()
}

/// Evens out the rates of sources on equal terms, and says whether any changed.
pub(super) fn level(problem: &Problem, result: &mut Assessment) -> bool {
    let straight =
        (0..problem.sources.len()).filter(|&source| problem.sources[source].is_straight());
    let mut sources: Vec<_> =
        straight.map(|source| (fingerprint(problem, source), source)).collect();
    sources.sort_unstable();
    let mut has_changed = false;
    for alike in sources.chunk_by(|a, b| a.0 == b.0).filter(|alike| alike.len() > 1) {
        let mut rest: Vec<_> = alike.iter().map(|&(_, source)| Twin::of(problem, source)).collect();
        while let Some(first) = rest.pop() {
            let mut twins: Vec<_> =
                rest.extract_if(.., |other| other.matches(&first, problem)).collect();
            twins.push(first);
            has_changed |= level_twins(problem, &twins, result);
        }
    }
    has_changed
}

/// A number that is the same for sources on equal terms, in whatever order they list their paths and links.
fn fingerprint(problem: &Problem, source: usize) -> u64 {
    let hash = |value: u64| FixedState::default().hash_one(value);
    let of_route =
        |route: &[LinkIndex]| hash(route.iter().fold(0, |all, &link| all ^ hash(link.into())));
    let slope = problem.sources[source].utility.slope(0.0);
    problem.routes_of(source).map(of_route).fold(hash(slope.to_bits()), u64::wrapping_add)
}

/// A source with its paths in a standard order: each as its sorted links, and its number.
struct Twin {
    source: usize,
    paths: Vec<(Vec<LinkIndex>, usize)>,
}

impl Twin {
    fn of(problem: &Problem, source: usize) -> Self {
        let paths = problem.paths_of(source).map(|path| (problem.links_of(path).to_vec(), path));
        let mut paths: Vec<_> = paths.collect();
        paths.iter_mut().for_each(|(links, _)| links.sort_unstable());
        paths.sort_unstable();
        Self { source, paths }
    }

    fn matches(&self, other: &Self, problem: &Problem) -> bool {
        let (own, others) = (&problem.sources[self.source], &problem.sources[other.source]);
        own.utility == others.utility
            && own.uses() == others.uses()
            && self.paths.iter().map(|path| &path.0).eq(other.paths.iter().map(|path| &path.0))
    }

    /// Its paths' numbers in the standard order, each with the floor that lies on it.
    fn floors(&self, problem: &Problem) -> impl Iterator<Item = (usize, f64)> {
        let (demand, first) = (&problem.sources[self.source], problem.paths_of(self.source).start);
        self.paths.iter().map(move |&(_, path)| (path, demand.floor_on(path - first)))
    }
}

fn level_twins(problem: &Problem, twins: &[Twin], result: &mut Assessment) -> bool {
    let rate = |twin: &Twin| result.rates[problem.paths_of(twin.source)].iter().sum::<f64>();
    let at_level = |twin: &Twin, level: f64| problem.sources[twin.source].clamp(level);
    let total: f64 = twins.iter().map(rate).sum();
    let fits = |level| twins.iter().map(|twin| at_level(twin, level)).sum::<f64>() <= total;
    let level = last_where(0.0, total, fits);
    if twins.iter().all(|twin| (rate(twin) - at_level(twin, level)).abs() <= EVEN * rate(twin)) {
        return false;
    }

    // What they carry above their floors on each route is shared out in proportion.
    let mut by_route = vec![0.0; twins[0].paths.len()];
    for twin in twins {
        for (sum, (path, floor)) in by_route.iter_mut().zip(twin.floors(problem)) {
            *sum += (result.rates[path] - floor).max(0.0);
        }
    }
    let above_floors: f64 = by_route.iter().sum();
    for twin in twins {
        let share = ratio(at_level(twin, level) - problem.sources[twin.source].floor, above_floors);
        for (sum, (path, floor)) in by_route.iter().zip(twin.floors(problem)) {
            result.rates[path] = floor + share * sum;
            result.estimate.rates[path] = result.rates[path];
        }
    }
    true
}
