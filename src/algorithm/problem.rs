use std::{
    ops::{Deref, Range},
    sync::Arc,
};

use foldhash::HashMap;
use rayon::prelude::*;

use super::layout::{self, Layout};
use crate::model::{Link, Network, Source, Utility};

pub(crate) type LinkIndex = u32;

/// Room below this share of a link's capacity is rounding error, and counts as none.
pub(super) const ROUNDING: f64 = 1e-9;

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

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Supply {
    pub capacity: f64,
    pub congestion_cost: f64,
    pub equality: bool,
}

/// A utility, and the bounds on the total rate. The floor lies on the first path.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Demand {
    pub utility: Utility,
    pub floor: f64,
    pub ceiling: f64,
    /// Its answers come from its client, and `utility` is only a stand-in that gives units.
    pub private: bool,
    pub choice: Option<Box<Choice>>,
}

/// A source's own step and regulariser. Few have any, so they are kept out of line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Choice {
    pub step: Option<f64>,
    pub regularizer: Option<f64>,
}

impl Supply {
    pub fn of(link: &Link) -> Self {
        Self {
            capacity: link.capacity,
            congestion_cost: link.congestion_cost,
            equality: link.equality,
        }
    }

    /// What is left beside traffic that nobody registered.
    pub fn beside(link: &Link, background: f64) -> Self {
        Self { capacity: (link.capacity - background).max(0.0), ..Self::of(link) }
    }

    /// The load that earns the link most at `price`, net of its congestion cost.
    pub fn offered(&self, price: f64) -> f64 {
        if self.congestion_cost > 0.0 && !self.equality {
            self.capacity.min(price / (2.0 * self.congestion_cost))
        } else {
            self.capacity
        }
    }

    pub fn cost(&self, load: f64) -> f64 {
        self.congestion_cost * load * load
    }

    pub fn holds(&self, load: f64) -> bool {
        load <= self.capacity * (1.0 + ROUNDING)
    }
}

impl Demand {
    pub fn of(source: &Source) -> Self {
        let utility = source.utility.canonical();
        let wanted = match &utility {
            Utility::Linear { weight: 0.0 } => 0.0,
            Utility::PiecewiseLinear { points } => points[points.len() - 1][0],
            _ => f64::INFINITY,
        };
        let ceiling = source.max_rate.map_or(wanted, |most| most.min(wanted)).max(source.min_rate);
        let choice = Choice { step: source.step, regularizer: source.regularizer };
        let choice = (choice != Choice::default()).then(|| choice.into());
        Self { utility, floor: source.min_rate, ceiling, private: false, choice }
    }

    /// Whether its answer to a price moves smoothly with the price. A private one is taken to.
    pub fn is_smooth(&self, paths: usize) -> bool {
        self.ceiling <= self.floor || (paths == 1 && self.utility.is_strictly_concave())
    }

    /// A source that can have no rate at all is left out of the utility sum.
    pub fn is_active(&self) -> bool {
        self.ceiling > 0.0
    }

    pub fn clamp(&self, rate: f64) -> f64 {
        rate.min(self.ceiling).max(self.floor)
    }

    /// An error in a smaller rate than this is measured against this, given a typical rate. The optimum
    /// may be exactly 0, and then no error is a small share of it.
    pub fn rate_that_counts(&self, typical: f64) -> f64 {
        typical * if self.utility.may_rest_at_zero() { 1e-6 } else { 1e-24 }
    }

    /// Whether it can have more than its floor, and has a utility with straight pieces.
    pub fn is_straight(&self) -> bool {
        self.ceiling > self.floor && !self.utility.is_strictly_concave()
    }

    /// The floor on the source's `nth` path.
    pub fn floor_on(&self, nth: usize) -> f64 {
        if nth == 0 { self.floor } else { 0.0 }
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
