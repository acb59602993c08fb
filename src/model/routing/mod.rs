//! Paths between two nodes: those with the fewest links first, and none with a loop. Among paths of
//! equal length the widest comes first, which is the one whose smallest capacity is largest.
//!
//! The method is that of Yen, *Finding the K Shortest Loopless Paths in a Network*. Every search
//! towards a node is guided by one table of distances to it, so a detour costs little to find.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, BinaryHeap, HashMap, HashSet},
};

use super::{Ends, Id, Invalid, Link, Path, Source, Within, did_you_mean};

/// The length of a link that is down. Paths cross one only when there is no other way.
const DOWN: u64 = 1 << 32;
/// The caches are emptied when they hold this many paths or distances, to bound a server's memory.
const MAX_PATHS_KEPT: usize = 1 << 17;
const MAX_DISTANCES_KEPT: usize = 1 << 23;

pub(crate) struct Router {
    nodes: HashMap<Id, usize>,
    edges: Vec<Edge>,
    leaving: Vec<Vec<usize>>,
    entering: Vec<Vec<usize>>,
    distances_to: HashMap<usize, Vec<Cost>>,
    found: HashMap<Ends, Vec<Path>>,
}

struct Edge {
    link: Id,
    from: usize,
    to: usize,
    cost: Cost,
}

/// How good an edge or a path is. Less is better, and the length counts first.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    length: u64,
    /// How many of the network's links have more capacity than the smallest one here.
    narrowness: usize,
}

impl Cost {
    const UNREACHABLE: Self = Self { length: u64::MAX, narrowness: 0 };

    fn then(self, next: Self) -> Self {
        Self { length: self.length + next.length, narrowness: self.narrowness.max(next.narrowness) }
    }
}

/// A way to reach a node during a search. The search takes the least one next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Arrival {
    /// The least that a whole path through this arrival can cost.
    estimate: Cost,
    length_left: u64,
    /// The edge that led here, and the index of the arrival at its start.
    by: Option<(usize, usize)>,
    node: usize,
    cost: Cost,
}

impl Router {
    /// Ties go to the wider link and then to the lower id, so the order of `links` does not matter.
    pub fn new<'a>(links: impl IntoIterator<Item = &'a Link>) -> Self {
        let mut links: Vec<_> =
            links.into_iter().filter_map(|link| Some((link, link.ends.as_ref()?))).collect();
        links.sort_by(|(a, _), (b, _)| b.capacity.total_cmp(&a.capacity).then(a.id.cmp(&b.id)));

        let mut nodes = HashMap::new();
        let mut number = |node: &Id| {
            let next = nodes.len();
            *nodes.entry(node.clone()).or_insert(next)
        };
        let edges: Vec<_> = links
            .iter()
            .map(|(link, (from, to))| Edge {
                link: link.id.clone(),
                from: number(from),
                to: number(to),
                cost: Cost {
                    length: if link.capacity > 0.0 { 1 } else { DOWN },
                    narrowness: links.partition_point(|(other, _)| other.capacity > link.capacity),
                },
            })
            .collect();

        let mut leaving = vec![Vec::new(); nodes.len()];
        let mut entering = leaving.clone();
        for (index, edge) in edges.iter().enumerate() {
            leaving[edge.from].push(index);
            entering[edge.to].push(index);
        }
        Self {
            nodes,
            edges,
            leaving,
            entering,
            distances_to: HashMap::new(),
            found: HashMap::new(),
        }
    }

    /// Fills in the paths of a source that names end nodes.
    pub fn route(&mut self, source: &mut Source) -> Result<(), Invalid> {
        if let Some(ends) = &source.ends {
            source.paths = self.paths(ends).owned_by("source", &source.id)?;
        }
        Ok(())
    }

    pub fn paths(&mut self, ends: &Ends) -> Result<Vec<Path>, Invalid> {
        if let Some(paths) = self.found.get(ends) {
            return Ok(paths.clone());
        }
        let from = self.node(&ends.from).within("from")?;
        let to = self.node(&ends.to).within("to")?;
        if self.found.len() * ends.max_paths >= MAX_PATHS_KEPT {
            self.found.clear();
        }
        if !self.distances_to.contains_key(&to) {
            if self.distances_to.len() * self.nodes.len() >= MAX_DISTANCES_KEPT {
                self.distances_to.clear();
            }
            self.distances_to.insert(to, self.distances(to));
        }
        let paths: Vec<Path> = self
            .shortest_paths(from, to, ends.max_paths)
            .iter()
            .map(|path| path.iter().map(|&edge| self.edges[edge].link.clone()).collect())
            .collect();
        if paths.is_empty() {
            let Ends { from, to, .. } = ends;
            let reason = format!("no path leads from {from:?} to {to:?}; each link runs one way");
            return Err(Invalid::at("to", reason));
        }
        Source::validate_paths(&paths).within("max_paths")?;
        self.found.insert(ends.clone(), paths.clone());
        Ok(paths)
    }

    fn node(&self, name: &Id) -> Result<usize, Invalid> {
        self.nodes.get(name).copied().ok_or_else(|| {
            let hint = did_you_mean(name, self.nodes.keys().map(|id| &**id));
            Invalid::new(format!("no link starts or ends at {name:?}{hint}"))
        })
    }

    /// The cost of the best path from each node to `to`.
    fn distances(&self, to: usize) -> Vec<Cost> {
        let mut distances = vec![Cost::UNREACHABLE; self.nodes.len()];
        let mut frontier = BinaryHeap::from([Reverse((Cost::default(), to))]);
        while let Some(Reverse((distance, node))) = frontier.pop() {
            if distances[node] == Cost::UNREACHABLE {
                distances[node] = distance;
                let edges = self.entering[node].iter().map(|&edge| &self.edges[edge]);
                frontier.extend(edges.map(|edge| Reverse((distance.then(edge.cost), edge.from))));
            }
        }
        distances
    }

    fn shortest_paths(&self, from: usize, to: usize, count: usize) -> Vec<Vec<usize>> {
        let cost = |path: &[usize]| {
            path.iter().map(|&edge| self.edges[edge].cost).fold(Cost::default(), Cost::then)
        };
        let mut paths: Vec<Vec<usize>> = Vec::new();
        // Each candidate is a detour from an earlier path, and remembers the hop at which it forks.
        // Detours at the hops before that have been tried already.
        let mut candidates: BTreeSet<_> = self
            .extend(&[], from, to, &[])
            .map(|path| (cost(&path), path, 0))
            .into_iter()
            .collect();
        while let Some((_, path, fork)) = candidates.pop_first() {
            if paths.contains(&path) {
                continue;
            }
            paths.push(path.clone());
            if paths.len() == count {
                break;
            }
            for hop in fork..path.len() {
                let root = &path[..hop];
                let taken: Vec<_> =
                    paths.iter().filter(|p| p.starts_with(root)).map(|p| p[hop]).collect();
                if let Some(detour) = self.extend(root, self.edges[path[hop]].from, to, &taken) {
                    candidates.insert((cost(&detour), detour, hop));
                }
            }
        }
        paths
    }

    /// The best loopless path that follows `root` to `start`, and goes on without the edges `taken`.
    fn extend(
        &self,
        root: &[usize],
        start: usize,
        to: usize,
        taken: &[usize],
    ) -> Option<Vec<usize>> {
        let remaining = &self.distances_to[&to];
        let behind: HashSet<_> = root.iter().map(|&edge| self.edges[edge].from).collect();
        let (zero, mut arrivals, mut best) = (Cost::default(), Vec::new(), HashMap::new());
        let first = Arrival { estimate: zero, length_left: 0, by: None, node: start, cost: zero };
        let mut frontier = BinaryHeap::from([Reverse(first)]);
        while let Some(Reverse(arrival)) = frontier.pop() {
            let Arrival { node, cost, by, .. } = arrival;
            // A wider way to a node can turn up late, and matters if a detour follows it.
            if behind.contains(&node) || best.get(&node).is_some_and(|&known| known <= cost) {
                continue;
            }
            if node == to {
                let back = |&(_, earlier): &(usize, usize)| arrivals[earlier];
                let tail: Vec<_> = std::iter::successors(by, back).map(|(edge, _)| edge).collect();
                return Some(root.iter().chain(tail.iter().rev()).copied().collect());
            }
            best.insert(node, cost);
            for &edge in self.leaving[node].iter().filter(|edge| !taken.contains(edge)) {
                let (node, cost) = (self.edges[edge].to, cost.then(self.edges[edge].cost));
                let (left, by) = (remaining[node], Some((edge, arrivals.len())));
                if left != Cost::UNREACHABLE {
                    let (estimate, length_left) = (cost.then(left), left.length);
                    frontier.push(Reverse(Arrival { estimate, length_left, by, node, cost }));
                }
            }
            arrivals.push(by);
        }
        None
    }
}

#[cfg(test)]
mod tests;
