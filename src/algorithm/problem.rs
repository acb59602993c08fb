use std::{collections::HashMap, ops::Range};

use crate::model::{Link, Network, Source, Utility};

pub(crate) type LinkIndex = u32;

/// Room below this share of a link's capacity is rounding error, and counts as none.
const ROUNDING: f64 = 1e-9;

/// A network as flat arrays, with links, paths and sources known by their positions.
#[derive(Debug, Default)]
pub(crate) struct Problem {
    pub links: Vec<Supply>,
    pub sources: Vec<Demand>,
    /// By link: the sum of the floors asked for on it, before any were shrunk.
    pub floors_asked: Vec<f64>,
    /// By link: the capacity above the floors.
    pub room: Vec<f64>,
    /// By path: the least room along it. A path is usable if this is above 0.
    pub width: Vec<f64>,
    first_path: Vec<usize>,
    first_hop: Vec<usize>,
    hops: Vec<LinkIndex>,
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
        let is_indifferent = utility == Utility::Linear { weight: 0.0 };
        let ceiling =
            if is_indifferent { source.min_rate } else { source.max_rate.unwrap_or(f64::INFINITY) };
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

    /// The floor on the source's `nth` path.
    pub fn floor_on(&self, nth: usize) -> f64 {
        if nth == 0 { self.floor } else { 0.0 }
    }
}

impl Problem {
    /// Each source comes with its paths. One with no path holds a place and plays no part.
    pub fn new(
        links: Vec<Supply>,
        sources: impl Iterator<Item = (Demand, impl Iterator<Item = impl Iterator<Item = LinkIndex>>)>,
    ) -> Self {
        let mut problem = Self {
            links,
            sources: Vec::new(),
            floors_asked: Vec::new(),
            room: Vec::new(),
            width: Vec::new(),
            first_path: vec![0],
            first_hop: vec![0],
            hops: Vec::new(),
        };
        for (demand, paths) in sources {
            for path in paths {
                problem.hops.extend(path);
                problem.first_hop.push(problem.hops.len());
            }
            problem.sources.push(demand);
            problem.first_path.push(problem.path_count());
        }
        problem.fit_floors();
        problem.bound_demands();
        problem
    }

    pub fn of(network: &Network) -> Self {
        let index: &HashMap<_, _> = &network.links.iter().map(|link| &link.id).zip(0..).collect();
        let sources = network.sources.iter().map(|source| {
            (Demand::of(source), source.paths.iter().map(|path| path.iter().map(|id| index[id])))
        });
        Self::new(network.links.iter().map(Supply::of).collect(), sources)
    }

    /// Shrinks floors in proportion where they do not fit, and works out the room left.
    fn fit_floors(&mut self) {
        self.floors_asked = self.floor_loads();
        let fit: Vec<_> = (self.links.iter().zip(&self.floors_asked))
            .map(|(link, &asked)| if asked > link.capacity { link.capacity / asked } else { 1.0 })
            .collect();
        for source in 0..self.sources.len() {
            if self.sources[source].floor > 0.0 {
                self.sources[source].floor *= self.least_along(self.first_path[source], &fit);
            }
        }
        self.room = (self.links.iter().zip(self.floor_loads()))
            .map(|(link, floors)| (link.capacity - floors, ROUNDING * link.capacity))
            .map(|(room, rounding)| if room > rounding { room } else { 0.0 })
            .collect();
        self.width = (0..self.path_count()).map(|p| self.least_along(p, &self.room)).collect();
    }

    fn floor_loads(&self) -> Vec<f64> {
        let mut loads = vec![0.0; self.links.len()];
        for (demand, paths) in self.demands().filter(|(demand, _)| demand.floor > 0.0) {
            self.add_along(paths.start, demand.floor, &mut loads);
        }
        loads
    }

    /// Bounds each source by twice what its paths could carry. A bound that could bind would absorb
    /// part of the price: a lone greedy source would fill a link whose price reads 0.
    fn bound_demands(&mut self) {
        for source in 0..self.sources.len() {
            let reach: f64 = self.width[self.paths_of(source)].iter().sum();
            let demand = &mut self.sources[source];
            demand.ceiling = demand.ceiling.min(demand.floor + 2.0 * reach);
        }
    }

    pub fn path_count(&self) -> usize {
        self.first_hop.len() - 1
    }

    /// The number of link crossings, to which the cost of a round is proportional.
    pub fn hop_count(&self) -> usize {
        self.hops.len()
    }

    pub fn paths_of(&self, source: usize) -> Range<usize> {
        self.first_path[source]..self.first_path[source + 1]
    }

    pub fn demands(&self) -> impl Iterator<Item = (&Demand, Range<usize>)> {
        self.sources.iter().enumerate().map(|(source, demand)| (demand, self.paths_of(source)))
    }

    pub fn links_of(&self, path: usize) -> &[LinkIndex] {
        &self.hops[self.first_hop[path]..self.first_hop[path + 1]]
    }

    pub fn sum_along(&self, path: usize, by_link: &[f64]) -> f64 {
        self.links_of(path).iter().map(|&link| by_link[link as usize]).sum()
    }

    pub fn least_along(&self, path: usize, by_link: &[f64]) -> f64 {
        self.links_of(path).iter().map(|&link| by_link[link as usize]).fold(f64::INFINITY, f64::min)
    }

    pub fn add_along(&self, path: usize, amount: f64, by_link: &mut [f64]) {
        for &link in self.links_of(path) {
            by_link[link as usize] += amount;
        }
    }

    /// What each link carries, given a rate for each path in order.
    pub fn loads(&self, rates: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut loads = vec![0.0; self.links.len()];
        for (path, rate) in rates.into_iter().enumerate().filter(|&(_, rate)| rate != 0.0) {
            self.add_along(path, rate, &mut loads);
        }
        loads
    }

    /// By source: the sum of its paths' rates.
    pub fn totals(&self, rates: &[f64]) -> Vec<f64> {
        self.demands().map(|(_, paths)| rates[paths].iter().sum()).collect()
    }

    /// The price of the source's cheapest usable path, if it has one.
    pub fn cheapest(&self, source: usize, link_prices: &[f64]) -> Option<f64> {
        let usable = self.paths_of(source).filter(|&path| self.width[path] > 0.0);
        usable.map(|path| self.sum_along(path, link_prices)).reduce(f64::min)
    }

    /// The links whose floors had to be shrunk.
    pub fn unfit_links(&self) -> impl Iterator<Item = usize> {
        (0..self.links.len()).filter(|&link| !self.links[link].holds(self.floors_asked[link]))
    }
}
