//! A network in the form that the methods work on: flat arrays of links, sources and paths.

use std::{
    ops::{Deref, Range},
    sync::Arc,
};

use foldhash::HashMap;
use rayon::prelude::*;

use super::{
    Demand, LinkIndex, Supply,
    layout::{self, Layout},
};
use crate::model::Network;

/// Less work than this many sources is not worth another thread.
const PIECE: usize = 8192;

/// A network as flat arrays, with links, paths and sources known by their positions.
#[derive(Debug, Default)]
pub(crate) struct Problem {
    pub layout: Arc<Layout>,
    pub sources: Vec<Demand>,
    /// By path: the least room along it. A path is usable if this is above 0.
    pub width: Vec<f64>,
    first_hop: Vec<u32>,
    hops: Vec<LinkIndex>,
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
        let index: HashMap<&str, _> = network.links.iter().map(|link| &*link.id).zip(0..).collect();
        let routes = network.sources.par_chunks(PIECE).map(|sources| {
            let mut routes = Routes::default();
            sources.iter().for_each(|source| {
                routes.push(source.paths.iter().map(|path| path.iter().map(|id| index[&**id])))
            });
            routes
        });
        let demands =
            network.sources.par_iter().with_min_len(PIECE).map(|source| Demand::of(source));
        Self::assemble(
            network.links.iter().map(Supply::of).collect(),
            demands.collect(),
            &routes.collect::<Vec<_>>(),
        )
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
        let floors = sources.iter().zip(firsts).filter(|(demand, _)| demand.floor > 0.0);
        let floors: Vec<_> = floors.map(|(demand, first)| (demand.floor, route(first))).collect();
        let layout = Layout::new(links, path_counts(), floors.into_iter());

        let paths = (0..layout.path_count()).into_par_iter().with_min_len(PIECE);
        let width: Vec<_> =
            paths.map(|path| layout::least_along(route(path), &layout.room)).collect();
        sources.par_iter_mut().with_min_len(PIECE).enumerate().for_each(|(source, demand)| {
            let paths = layout.paths_of(source);
            if demand.floor > 0.0 {
                demand.floor = layout.fitted(demand.floor, route(paths.start));
            }
            demand.bound(&width[paths]);
        });
        Self { layout: layout.into(), sources, width, first_hop, hops }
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

    pub fn sum_along(&self, path: usize, by_link: &[f64]) -> f64 {
        layout::sum_along(self.links_of(path), by_link)
    }

    pub fn least_along(&self, path: usize, by_link: &[f64]) -> f64 {
        layout::least_along(self.links_of(path), by_link)
    }

    pub fn add_along(&self, path: usize, amount: f64, by_link: &mut [f64]) {
        layout::add_along(self.links_of(path), amount, by_link);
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
        self.cheapest_of(self.routes_of(source), link_prices)
    }
}

/// The paths of some sources, in order.
#[derive(Default)]
struct Routes {
    path_counts: Vec<u8>,
    lengths: Vec<u16>,
    hops: Vec<LinkIndex>,
}

impl Routes {
    fn push(&mut self, paths: impl Iterator<Item = impl ExactSizeIterator<Item = LinkIndex>>) {
        let before = self.lengths.len();
        for path in paths {
            self.lengths.push(path.len() as u16);
            self.hops.extend(path);
        }
        self.path_counts.push((self.lengths.len() - before) as u8);
    }
}
