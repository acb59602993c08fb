//! A network in the form that the methods work on: flat arrays of links, sources and paths.

use std::{
    ops::{Deref, Range},
    sync::Arc,
};

use foldhash::HashMap;
use rayon::prelude::*;

use super::{
    Demand, Layout, LinkIndex, ROOT, Supply, Tree, WeightedRoute, ratio,
    route::{add_along, least_along},
    terms::Extras,
};
use crate::model::{Id, Network};

/// Less work than this many sources is not worth another thread.
const PIECE: usize = 8192;

/// A network as flat arrays, with links, paths and sources known by their positions. The caps of groups
/// count as links, and come after the network's own.
#[derive(Debug, Default)]
pub(crate) struct Problem {
    pub layout: Arc<Layout>,
    pub sources: Vec<Demand>,
    pub tree: Arc<Tree>,
    /// Some source has a group, or a priority other than 0.
    pub(super) has_policy: bool,
    /// By path: the highest rate for which it has room. A path is usable if this is above 0.
    pub width: Vec<f64>,
    first_hop: Vec<u32>,
    hops: Vec<LinkIndex>,
    /// By path: its source's extras. It is empty if no source has uses.
    extras: Vec<Option<Arc<Extras>>>,
}

impl Deref for Problem {
    type Target = Layout;

    fn deref(&self) -> &Layout {
        &self.layout
    }
}

impl Problem {
    /// Each source comes with its paths. One with no path holds a place and plays no part.
    pub fn new<'a>(
        links: Vec<Supply>,
        sources: impl Iterator<Item = (Demand, impl Iterator<Item = &'a [LinkIndex]>)>,
    ) -> Self {
        let (mut demands, mut routes) = (Vec::new(), Routes::default());
        for (demand, paths) in sources {
            demands.push(demand);
            routes.push(paths.map(|path| path.iter().copied()));
        }
        Self::assemble(links, demands, &[routes])
    }

    pub fn of(network: &Network) -> Self {
        // Short ids lie in the table itself, and are compared faster as ids than as text.
        let index: HashMap<Id, _> =
            network.links.iter().map(|link| link.id.clone()).zip(0..).collect();
        let (mut links, mut tree) =
            (Vec::from_iter(network.links.iter().map(Supply::of)), Tree::default());
        for group in network.groups.iter() {
            let cap = group.max_rate.map(|_| links.len() as LinkIndex);
            links.extend(group.max_rate.map(Supply::of_cap));
            let group_index = tree.open(&group.id);
            tree.set_terms(group_index, group.weight, cap);
        }
        if network.groups.iter().any(|group| group.open) {
            network
                .sources
                .iter()
                .filter_map(|source| source.group())
                .for_each(|id| _ = tree.open(id));
        }

        let demands = network.sources.par_iter().with_min_len(PIECE);
        let demands: Vec<_> =
            demands.map(|source| Demand::of(source, &tree, |id| index[id])).collect();
        let pieces = network.sources.par_chunks(PIECE).zip(demands.par_chunks(PIECE));
        let routes = pieces.map(|(sources, demands)| {
            let mut routes = Routes::default();
            for (source, demand) in sources.iter().zip(demands) {
                let paths = source.paths.iter().map(|path| path.iter().map(|id| index[id]));
                match demand.group {
                    ROOT => routes.push(paths),
                    group => routes.push(paths.map(|path| path.chain(tree.caps(group)))),
                }
            }
            routes
        });
        let routes: Vec<_> = routes.collect();
        Self::assemble(links, demands, &routes).with_tree(tree.into())
    }

    /// The tree must have the groups of all its sources.
    pub fn with_tree(self, tree: Arc<Tree>) -> Self {
        Self { tree, ..self }
    }

    fn assemble(links: Vec<Supply>, mut sources: Vec<Demand>, pieces: &[Routes]) -> Self {
        let hops = pieces.iter().map(|piece| &piece.hops[..]).collect::<Vec<_>>().concat();
        let mut first_hop =
            Vec::with_capacity(1 + pieces.iter().map(|piece| piece.lengths.len()).sum::<usize>());
        first_hop.push(0);
        for &length in pieces.iter().flat_map(|piece| &piece.lengths) {
            first_hop.push(first_hop[first_hop.len() - 1] + u32::from(length));
        }
        let route = |path: usize| &hops[first_hop[path] as usize..first_hop[path + 1] as usize];
        let path_counts =
            || pieces.iter().flat_map(|piece| &piece.path_counts).map(|&count| u32::from(count));
        let firsts = path_counts()
            .scan(0, |next, count| Some(std::mem::replace(next, *next + count as usize)));
        let (mut floors, mut has_policy, mut has_uses) = (Vec::new(), false, false);
        for (demand, first) in sources.iter().zip(firsts) {
            floors.extend((demand.floor > 0.0).then(|| (demand.floor, demand.route(route(first)))));
            has_policy |= demand.has_policy();
            has_uses |= !demand.uses().is_empty();
        }
        let layout = Layout::new(links, path_counts(), floors.into_iter());
        let by_source = sources.iter().zip(path_counts()).take_while(|_| has_uses);
        let extras: Vec<_> = by_source
            .flat_map(|(demand, count)| std::iter::repeat_n(demand.extras.clone(), count as usize))
            .collect();

        let paths = (0..layout.path_count()).into_par_iter().with_min_len(PIECE);
        let width: Vec<_> =
            paths.map(|path| weighted(route(path), &extras, path).width(&layout.room)).collect();
        sources.par_iter_mut().with_min_len(PIECE).enumerate().for_each(|(source, demand)| {
            let paths = layout.paths_of(source);
            if demand.floor > 0.0 {
                demand.floor = layout.fitted(demand.floor, route(paths.start));
            }
            demand.bound(&width[paths]);
        });
        let (layout, tree) = (layout.into(), Arc::default());
        Self { layout, sources, tree, has_policy, width, first_hop, hops, extras }
    }

    /// The number of link crossings, to which the cost of a round is proportional.
    pub fn hop_count(&self) -> usize {
        self.hops.len()
    }

    pub fn demands(&self) -> impl Iterator<Item = (&Demand, Range<usize>)> {
        self.sources.iter().enumerate().map(|(source, demand)| (demand, self.paths_of(source)))
    }

    pub fn links_of(&self, path: usize) -> &[LinkIndex] {
        &self.hops[self.first_hop[path] as usize..self.first_hop[path + 1] as usize]
    }

    pub fn routes_of(&self, source: usize) -> impl Iterator<Item = &[LinkIndex]> + Clone {
        self.paths_of(source).map(|path| self.links_of(path))
    }

    #[inline]
    pub fn route(&self, path: usize) -> WeightedRoute<'_> {
        weighted(self.links_of(path), &self.extras, path)
    }

    /// A path's entry in `Aᵀ · by_link`, such as its price.
    pub fn sum_along(&self, path: usize, by_link: &[f64]) -> f64 {
        self.route(path).price(by_link)
    }

    /// The least value on any of a path's links, whatever their uses.
    pub fn least_along(&self, path: usize, by_link: &[f64]) -> f64 {
        least_along(self.links_of(path), by_link)
    }

    /// Adds `amount` times the path's column of `A`, such as the load of a rate.
    pub fn add_along(&self, path: usize, amount: f64, by_link: &mut [f64]) {
        self.route(path).add_load(amount, by_link);
    }

    /// By link: an equal share of `amounts`, for each of these paths that crosses it and `spare` more.
    pub fn equal_shares(
        &self,
        amounts: impl Iterator<Item = f64>,
        paths: impl Iterator<Item = usize>,
        spare: f64,
    ) -> Vec<f64> {
        let mut users = vec![spare; self.links.len()];
        paths.for_each(|path| add_along(self.links_of(path), 1.0, &mut users));
        amounts.zip(users).map(|(amount, users)| ratio(amount, users)).collect()
    }

    /// What each link carries, given a rate for each path in order.
    pub fn loads(&self, rates: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut loads = vec![0.0; self.links.len()];
        for (path, rate) in rates.into_iter().enumerate().filter(|&(_, rate)| rate != 0.0) {
            self.add_along(path, rate, &mut loads);
        }
        loads
    }

    /// The price of the source's cheapest usable path, if it has one.
    pub fn cheapest(&self, source: usize, link_prices: &[f64]) -> Option<f64> {
        self.cheapest_of(self.paths_of(source).map(|path| self.route(path)), link_prices)
    }
}

#[inline]
fn weighted<'a>(
    links: &'a [LinkIndex],
    extras: &'a [Option<Arc<Extras>>],
    path: usize,
) -> WeightedRoute<'a> {
    let extras = extras.get(path).and_then(Option::as_ref);
    WeightedRoute { links, uses: extras.map_or(&[], |extras| &extras.uses) }
}

/// The paths of some sources, in order.
#[derive(Default)]
struct Routes {
    path_counts: Vec<u8>,
    lengths: Vec<u16>,
    hops: Vec<LinkIndex>,
}

impl Routes {
    fn push(&mut self, paths: impl Iterator<Item = impl Iterator<Item = LinkIndex>>) {
        let before = self.lengths.len();
        for path in paths {
            let first = self.hops.len();
            self.hops.extend(path);
            self.lengths.push((self.hops.len() - first) as u16);
        }
        self.path_counts.push((self.lengths.len() - before) as u8);
    }
}
