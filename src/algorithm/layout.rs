//! What each link has left above the floors, and where each source's paths lie among all paths.

use std::ops::Range;

use super::{Demand, LinkIndex, Supply, WeightedRoute, route::least_along, terms::ROUNDING};

#[derive(Debug, Default)]
pub(crate) struct Layout {
    pub links: Vec<Supply>,
    /// By link: the sum of the floors asked for on it, before any were shrunk.
    pub floors_asked: Vec<f64>,
    /// By link: the factor by which floors on it must shrink to fit.
    pub(super) fit: Vec<f64>,
    /// By link: the sum of the floors once shrunk, and the capacity above them.
    pub(super) floors: Vec<f64>,
    pub room: Vec<f64>,
    /// By source, and one more for the end.
    first_path: Vec<u32>,
}

impl Layout {
    /// Each floor comes with the route that it lies on.
    pub(super) fn new<'a>(
        links: Vec<Supply>,
        path_counts: impl Iterator<Item = u32>,
        asked: impl Iterator<Item = (f64, WeightedRoute<'a>)> + Clone,
    ) -> Self {
        let (mut floors_asked, mut floors) = (vec![0.0; links.len()], vec![0.0; links.len()]);
        asked.clone().for_each(|(floor, route)| route.add_load(floor, &mut floors_asked));
        let fit: Vec<_> = (links.iter().zip(&floors_asked))
            .map(|(link, &asked)| if asked > link.capacity { link.capacity / asked } else { 1.0 })
            .collect();
        asked.for_each(|(floor, route)| {
            route.add_load(floor * least_along(route.links, &fit), &mut floors)
        });
        let room = (links.iter().zip(&floors))
            .map(|(link, floors)| (link.capacity - floors, ROUNDING * link.capacity))
            .map(|(room, rounding)| if room > rounding { room } else { 0.0 })
            .collect();
        let mut first_path = Vec::with_capacity(1 + path_counts.size_hint().0);
        first_path.push(0);
        path_counts.fold(0, |first, count| {
            first_path.push(first + count);
            first + count
        });
        Self { links, floors_asked, fit, floors, room, first_path }
    }

    /// A floor that was asked for on this route, once it is shrunk to fit.
    pub(super) fn fitted(&self, floor: f64, route: &[LinkIndex]) -> f64 {
        if floor > 0.0 { floor * least_along(route, &self.fit) } else { 0.0 }
    }

    pub fn source_count(&self) -> usize {
        self.first_path.len().saturating_sub(1)
    }

    pub fn path_count(&self) -> usize {
        self.first_path.last().map_or(0, |&end| end as usize)
    }

    pub fn paths_of(&self, source: usize) -> Range<usize> {
        self.first_path[source] as usize..self.first_path[source + 1] as usize
    }

    /// By source: the sum of its paths' rates.
    pub fn totals(&self, rates: &[f64]) -> Vec<f64> {
        (0..self.source_count()).map(|source| rates[self.paths_of(source)].iter().sum()).collect()
    }

    /// The price of the cheapest of these routes that has room.
    pub(super) fn cheapest_of<'a>(
        &self,
        routes: impl Iterator<Item = WeightedRoute<'a>>,
        prices: &[f64],
    ) -> Option<f64> {
        let usable = routes.filter(|route| least_along(route.links, &self.room) > 0.0);
        usable.map(|route| route.price(prices)).reduce(f64::min)
    }

    /// The links whose floors had to be shrunk.
    pub fn unfit_links(&self) -> impl Iterator<Item = usize> {
        (0..self.links.len()).filter(|&link| !self.links[link].holds(self.floors_asked[link]))
    }
}

impl Demand {
    /// Bounds it by twice what its paths could carry, given their widths. A bound that could bind would
    /// absorb part of the price: a lone greedy source would fill a link whose price reads 0.
    pub(super) fn bound(&mut self, widths: &[f64]) {
        self.ceiling = self.ceiling.min(self.floor + 2.0 * widths.iter().sum::<f64>());
    }
}
