//! The point at which a method begins.

use super::{Point, Problem};

impl Problem {
    /// Where to begin when nothing is known: no prices, and each path at the smallest equal share
    /// of a link along it.
    pub fn cold_start(&self) -> Point {
        let capacities = self.links.iter().map(|link| link.capacity);
        let shares = self.equal_shares(capacities, 0..self.path_count(), 0.0);
        let mut rates = Vec::with_capacity(self.path_count());
        for (demand, paths) in self.demands() {
            let most = demand.ceiling / paths.len() as f64;
            for (nth, path) in paths.enumerate() {
                let share =
                    if self.width[path] > 0.0 { self.route(path).width(&shares) } else { 0.0 };
                rates.push(share.min(most).max(demand.floor_on(nth)));
            }
        }
        Point { rates, prices: vec![0.0; self.links.len()] }
    }

    /// Where to begin after a change, given the prices and rates that are still worth knowing.
    ///
    /// A source that crosses a link with no known price begins afresh. Steps are in proportion to
    /// rates, so one that a dead link had starved would otherwise take long to come back.
    pub fn warm_start<'a>(
        &self,
        prices: &[Option<f64>],
        rates_of: impl Fn(usize) -> Option<&'a [f64]>,
    ) -> Point {
        let mut start = self.cold_start();
        for (source, (demand, paths)) in self.demands().enumerate() {
            let usable = || paths.clone().filter(|&path| self.width[path] > 0.0);
            let mut known = true;
            for &link in usable().flat_map(|path| self.links_of(path)) {
                known &= prices[link as usize].is_some();
                start.prices[link as usize] = prices[link as usize].unwrap_or(0.0);
            }
            let Some(rates) = rates_of(source).filter(|rates| known && rates.len() == paths.len())
            else {
                continue;
            };
            for path in usable() {
                let nth = path - paths.start;
                start.rates[path] = rates[nth].min(demand.ceiling).max(demand.floor_on(nth));
            }
        }
        start
    }
}
