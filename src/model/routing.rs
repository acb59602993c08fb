//! Paths between two nodes: those with the fewest links first, and none with a loop.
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
const UNREACHABLE: u64 = u64::MAX;
/// What has been found is forgotten at this many paths or distances, to bound a server's memory.
const MAX_PATHS_KEPT: usize = 1 << 17;
const MAX_DISTANCES_KEPT: usize = 1 << 24;

pub(crate) struct Router {
    nodes: HashMap<Id, usize>,
    edges: Vec<Edge>,
    leaving: Vec<Vec<usize>>,
    entering: Vec<Vec<usize>>,
    distances_to: HashMap<usize, Vec<u64>>,
    found: HashMap<Ends, Vec<Path>>,
}

struct Edge {
    link: Id,
    from: usize,
    to: usize,
    length: u64,
}

impl Router {
    /// Ties are broken by link id, so the order of `links` does not matter.
    pub fn new<'a>(links: impl IntoIterator<Item = &'a Link>) -> Self {
        let mut links: Vec<_> =
            links.into_iter().filter_map(|link| Some((link, link.ends.as_ref()?))).collect();
        links.sort_by_key(|(link, _)| &link.id);

        let mut nodes = HashMap::new();
        let mut number = |node: &Id| {
            let next = nodes.len();
            *nodes.entry(node.clone()).or_insert(next)
        };
        let edges: Vec<_> = links
            .into_iter()
            .map(|(link, (from, to))| Edge {
                link: link.id.clone(),
                from: number(from),
                to: number(to),
                length: if link.capacity > 0.0 { 1 } else { DOWN },
            })
            .collect();

        let mut leaving = vec![Vec::new(); nodes.len()];
        let mut entering = leaving.clone();
        for (index, edge) in edges.iter().enumerate() {
            leaving[edge.from].push(index);
            entering[edge.to].push(index);
        }
        let (distances_to, found) = Default::default();
        Self { nodes, edges, leaving, entering, distances_to, found }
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

    fn distances(&self, to: usize) -> Vec<u64> {
        let mut distances = vec![UNREACHABLE; self.nodes.len()];
        let mut frontier = BinaryHeap::from([Reverse((0, to))]);
        while let Some(Reverse((distance, node))) = frontier.pop() {
            if distances[node] == UNREACHABLE {
                distances[node] = distance;
                let edges = self.entering[node].iter().map(|&edge| &self.edges[edge]);
                frontier.extend(edges.map(|edge| Reverse((distance + edge.length, edge.from))));
            }
        }
        distances
    }

    fn shortest_paths(&self, from: usize, to: usize, count: usize) -> Vec<Vec<usize>> {
        let length = |path: &[usize]| path.iter().map(|&edge| self.edges[edge].length).sum::<u64>();
        let mut paths: Vec<Vec<usize>> = Vec::new();
        // Each candidate remembers the hop at which it left its parent: earlier ones are done.
        let mut candidates: BTreeSet<_> =
            self.extend(&[], from, to, &[]).map(|path| (0, path, 0)).into_iter().collect();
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
                    candidates.insert((length(&detour), detour, hop));
                }
            }
        }
        paths
    }

    /// The shortest loopless path that follows `root` to `start`, and goes on without `taken`.
    fn extend(
        &self,
        root: &[usize],
        start: usize,
        to: usize,
        taken: &[usize],
    ) -> Option<Vec<usize>> {
        let remaining = &self.distances_to[&to];
        let behind: HashSet<_> = root.iter().map(|&edge| self.edges[edge].from).collect();
        let mut arrived_by = HashMap::new();
        let mut frontier = BinaryHeap::from([Reverse((0, 0, None, start))]);
        while let Some(Reverse((estimate, left, edge, node))) = frontier.pop() {
            if behind.contains(&node) || arrived_by.contains_key(&node) {
                continue;
            }
            arrived_by.insert(node, edge);
            if node == to {
                let back = |&edge: &usize| arrived_by[&self.edges[edge].from];
                let tail: Vec<_> = std::iter::successors(edge, back).collect();
                return Some(root.iter().chain(tail.iter().rev()).copied().collect());
            }
            for &next in self.leaving[node].iter().filter(|next| !taken.contains(next)) {
                let Edge { to: node, length, .. } = self.edges[next];
                if remaining[node] != UNREACHABLE {
                    let estimate = estimate - left + length + remaining[node];
                    frontier.push(Reverse((estimate, remaining[node], Some(next), node)));
                }
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(text: impl ToString) -> Id {
        Id::new(&text.to_string()).unwrap()
    }

    fn link(name: impl ToString, from: usize, to: usize, capacity: f64) -> Link {
        Link { ends: Some((id(from), id(to))), ..Link::new(id(name), capacity) }
    }

    fn every_path(links: &[Link], visited: &[Id], to: &Id) -> Vec<Path> {
        let at = visited.last().unwrap();
        if at == to {
            return vec![vec![]];
        }
        let mut paths = Vec::new();
        for link in links {
            let (from, next) = link.ends.clone().unwrap();
            if from == *at && !visited.contains(&next) {
                for rest in every_path(links, &[visited, &[next]].concat(), to) {
                    paths.push([vec![link.id.clone()], rest].concat());
                }
            }
        }
        paths
    }

    #[test]
    fn finds_the_shortest_of_all_loopless_paths() {
        let mut routed = 0;
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let links: Vec<_> =
                (0..24).map(|n| link(n, rng.usize(..7), rng.usize(..7), 1.0)).collect();
            let ends = Ends { from: id(0), to: id(1), max_paths: rng.usize(1..8) };
            let mut all = every_path(&links, &[id(0)], &id(1));
            all.sort_by_key(Vec::len);

            let found = Router::new(&links).paths(&ends).unwrap_or_default();
            let expected = all.iter().take(ends.max_paths).map(Vec::len);
            assert!(found.iter().map(Vec::len).eq(expected), "seed {seed}");
            assert!(found.iter().all(|path| all.contains(path)), "seed {seed}");
            routed += usize::from(found.len() > 2);
        }
        assert!(routed > 100);
    }

    #[test]
    fn a_link_that_is_down_is_the_last_resort() {
        let links = [link("direct", 0, 1, 0.0), link("out", 0, 2, 1.0), link("back", 2, 1, 1.0)];
        let paths = Router::new(&links).paths(&Ends { from: id(0), to: id(1), max_paths: 2 });
        assert_eq!(paths.unwrap(), [vec![id("out"), id("back")], vec![id("direct")]]);
    }
}
