//! Seeded demands on a real topology, scaled so that a quarter of the used links would be asked for
//! twice their capacity or more.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap},
    fmt::Write,
};

use fastrand::Rng;
use serde_json::Value;

pub const KINDS: [&str; 5] = ["greedy", "capped", "alpha2", "linear", "mixed"];
const WEIGHTS: [f64; 4] = [1.0, 2.0, 4.0, 10.0];
const CLASSES: [f64; 3] = [1.0, 1e3, 1e6];

pub struct Workload {
    pub capacities: Vec<f64>,
    pub sources: Vec<Source>,
}

pub struct Source {
    pub paths: Vec<Vec<usize>>,
    /// 0 for linear, and 1 for log.
    pub alpha: f64,
    pub weight: f64,
    pub min_rate: f64,
    pub max_rate: Option<f64>,
}

/// By node: the links that leave it, each with the node that it enters.
type Graph = Vec<Vec<(usize, usize)>>;

impl Workload {
    /// Each source has a path of the fewest links, and the distinct shortest ones under random lengths.
    pub fn new(topology: &str, count: usize, tries: usize, kind: &str) -> Self {
        let (rng, (graph, capacities)) = (&mut Rng::with_seed(0), read_topology(topology));
        let mut by_origin = vec![Vec::new(); graph.len()];
        for source in 0..count {
            let from = rng.usize(..graph.len());
            by_origin[from].push((source, (from + rng.usize(1..graph.len())) % graph.len()));
        }
        let mut paths = vec![Vec::new(); count];
        for attempt in 0..tries {
            let lengths: Vec<_> = capacities
                .iter()
                .map(|_| 1000 + rng.u64(..if attempt == 0 { 10 } else { 3000 }))
                .collect();
            for (from, wanted) in
                by_origin.iter().enumerate().filter(|(_, wanted)| !wanted.is_empty())
            {
                let arrivals = shortest_paths(&graph, &lengths, from);
                for &(source, to) in wanted {
                    let mut path: Vec<_> =
                        std::iter::successors(arrivals[to], |&(_, node)| arrivals[node])
                            .map(|(link, _)| link)
                            .collect();
                    path.reverse();
                    if !paths[source].contains(&path) {
                        paths[source].push(path);
                    }
                }
            }
        }

        Self::on(capacities, paths, kind, rng)
    }

    /// `paths` are by source. Besides [`KINDS`] there are `floors`, `classes`, and alphas such as `alpha4`.
    pub fn on(
        capacities: Vec<f64>,
        paths: Vec<Vec<Vec<usize>>>,
        kind: &str,
        rng: &mut Rng,
    ) -> Self {
        let normal = |rng: &mut Rng| {
            (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
        };
        let sizes: Vec<_> = (0..paths.len()).map(|_| (1.5 * normal(rng)).exp()).collect();
        let mut uses = vec![0.0; capacities.len()];
        for (size, paths) in sizes.iter().zip(&paths) {
            paths[0].iter().for_each(|&link: &usize| uses[link] += size / capacities[link]);
        }
        uses.retain(|&share| share > 0.0);
        uses.sort_by(f64::total_cmp);
        // It is also the median size, since that of the log-normal is 1.
        let scale = 2.0 / uses[uses.len() * 3 / 4];
        // Floors take half of the busiest link.
        let floor_scale = scale.min(0.5 / uses[uses.len() - 1]);
        let sources = paths.into_iter().zip(sizes).map(|(paths, size)| {
            let alpha = match kind {
                "linear" => 0.0,
                "mixed" => [0.0, 1.0, 1.0, 2.0][rng.usize(..4)],
                _ => kind.strip_prefix("alpha").map_or(1.0, |alpha| alpha.parse().expect(kind)),
            };
            let weights: &[f64] = if kind == "classes" { &CLASSES } else { &WEIGHTS };
            let weight = weights[rng.usize(..weights.len())]
                * if kind == "mixed" { scale.powi(alpha as i32 - 1) } else { 1.0 };
            let min_rate = if kind == "floors" { floor_scale * size } else { 0.0 };
            Source {
                paths,
                alpha,
                weight,
                min_rate,
                max_rate: (kind != "greedy").then_some(scale * size),
            }
        });
        Self { capacities, sources: sources.collect() }
    }

    /// As a network file.
    pub fn json(&self) -> String {
        self.json_in_groups(0)
    }

    /// The same, with each source in a random group of three levels. Every group has `branches` subgroups or
    /// siblings, so there are `branches³` innermost ones.
    pub fn json_in_groups(&self, branches: usize) -> String {
        let (rng, innermost) = (&mut Rng::with_seed(1), branches.pow(3));
        let id = |nth: usize| {
            format!("a{}/b{}/c{}", nth / branches.pow(2), nth / branches % branches, nth % branches)
        };
        let ids = (0..innermost).map(id).flat_map(|id| {
            let around: Vec<_> =
                id.match_indices('/').map(|(end, _)| id[..end].to_owned()).collect();
            around.into_iter().chain([id])
        });
        let groups = ids.collect::<BTreeSet<_>>().into_iter();
        let groups =
            groups.map(|id| format!(r#"{{"id":"{id}","weight":{}}}"#, WEIGHTS[rng.usize(..4)]));
        let groups = match groups.collect::<Vec<_>>().join(",") {
            list if list.is_empty() => list,
            list => format!(r#""groups":[{list}],"#),
        };
        let links = self
            .capacities
            .iter()
            .enumerate()
            .map(|(n, capacity)| format!(r#"{{"id":"l{n}","capacity":{capacity:e}}}"#));
        let mut text =
            format!(r#"{{{groups}"links":[{}],"sources":["#, links.collect::<Vec<_>>().join(","));
        for (n, Source { paths, alpha, weight, min_rate, max_rate }) in
            self.sources.iter().enumerate()
        {
            let paths: Vec<Vec<_>> = paths
                .iter()
                .map(|path| path.iter().map(|link| format!("l{link}")).collect())
                .collect();
            let cap = max_rate.map(|rate| format!(r#","max_rate":{rate:e}"#)).unwrap_or_default();
            let floor = if *min_rate > 0.0 {
                format!(r#","min_rate":{min_rate:e}"#)
            } else {
                String::new()
            };
            let group =
                (innermost > 0).then(|| format!(r#","group":"{}""#, id(rng.usize(..innermost))));
            let group = group.unwrap_or_default();
            _ = write!(
                text,
                r#"{{"id":"s{n}","paths":{paths:?},"utility":{{"kind":"alpha_fair","alpha":{alpha},"weight":{weight:e}}}{floor}{cap}{group}}},"#
            );
        }
        text.pop();
        text + "]}"
    }
}

/// Capacities are read as Mbit/s.
fn read_topology(name: &str) -> (Graph, Vec<f64>) {
    let folder = std::env::var("SHADOWPRICE_TOPOLOGIES")
        .expect("SHADOWPRICE_TOPOLOGIES must name the folder that holds node-link/");
    let file: Value = serde_json::from_slice(
        &std::fs::read(format!("{folder}/node-link/{name}.json")).expect(name),
    )
    .expect(name);
    let list = |key: &str| file[key].as_array().expect(name).iter();
    let nodes: BTreeMap<_, _> = list("nodes").map(|node| node["id"].to_string()).zip(0..).collect();
    let mut links = BTreeMap::new();
    for edge in list("links") {
        let ([from, to], capacity) = (
            ["source", "target"].map(|end| nodes[&edge[end].to_string()]),
            edge["capacity"].as_f64().expect(name),
        );
        links.insert((from, to), 1e6 * capacity);
        links.entry((to, from)).or_insert(1e6 * capacity);
    }
    let mut graph: Graph = vec![Vec::new(); nodes.len()];
    links
        .keys()
        .enumerate()
        .for_each(|(link, &(from, to)): (_, &(usize, usize))| graph[from].push((link, to)));
    (graph, links.into_values().collect())
}

/// By node: the link by which it is reached, and the node before.
fn shortest_paths(graph: &Graph, lengths: &[u64], from: usize) -> Vec<Option<(usize, usize)>> {
    let (mut arrivals, mut distances) = (vec![None; graph.len()], vec![u64::MAX; graph.len()]);
    let mut frontier = BinaryHeap::from([Reverse((0, from))]);
    distances[from] = 0;
    while let Some(Reverse((distance, node))) = frontier.pop() {
        for &(link, next) in &graph[node] {
            if distance + lengths[link] < distances[next] {
                (distances[next], arrivals[next]) = (distance + lengths[link], Some((link, node)));
                frontier.push(Reverse((distances[next], next)));
            }
        }
    }
    arrivals
}
