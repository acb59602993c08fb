//! Links that must be full. Scaling rates down cannot make them so, and it may not be possible at all.

use super::{Assessment, Problem, Query, ratio, response, scales::starting_shares};
use crate::step::Rule;

impl Problem {
    /// If there are such links: the largest share by which one is short of full, or by which a source
    /// would move at these prices. The gap alone is too blunt where costs are nearly linear.
    pub(super) fn equality_residual(
        &self,
        rates: &[f64],
        loads: &[f64],
        prices: &[f64],
    ) -> Option<f64> {
        let unfilled = self.shortages(loads).map(|(_, share)| share).reduce(f64::max)?;
        let totals = self.totals(rates);
        let sizes: Vec<_> = totals
            .iter()
            .zip(starting_shares(self))
            .map(|(total, share)| total.max(share))
            .collect();
        let steps = self.demands().zip(&sizes).flat_map(|((demand, paths), &size)| {
            paths.map(move |_| ratio(size, demand.utility.steepness(size)))
        });
        let (steps, mut answers) = (steps.collect::<Vec<_>>(), rates.to_vec());
        response::answer(
            self,
            &Query::by_path(Rule::Proximal, prices, rates, &steps),
            &mut answers,
            |_| true,
        );
        let moves = self.totals(&answers).into_iter().zip(totals).zip(sizes);
        Some(
            moves.map(|((new, old), size)| ratio((new - old).abs(), size)).fold(unfilled, f64::max),
        )
    }

    fn shortages(&self, loads: &[f64]) -> impl Iterator<Item = (usize, f64)> {
        let links = self.links.iter().zip(loads).enumerate().filter(|(_, (link, _))| link.equality);
        links.map(|(index, (link, load))| {
            (index, ratio((link.capacity - load).abs(), link.capacity))
        })
    }

    /// The emptiest of them, if the prices prove that no rates can fill them all.
    ///
    /// Any rates that did would pay at most `Σ price · capacity`. Where even the cheapest rates within
    /// the sources' bounds pay more, there are none. Prices drift that way if it is so.
    pub(super) fn unfillable_link(&self, result: &Assessment) -> Option<usize> {
        let (emptiest, _) = self.shortages(&result.loads).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let prices = &result.estimate.prices;
        let least = self.demands().enumerate().map(|(source, (demand, paths))| {
            let above_floor = self.cheapest(source, prices).unwrap_or(0.0).min(0.0)
                * (demand.ceiling - demand.floor);
            above_floor + demand.floor * self.sum_along(paths.start, prices)
        });
        let worths = || self.links.iter().zip(prices).map(|(link, price)| price * link.capacity);
        let is_proven =
            least.sum::<f64>() > worths().sum::<f64>() + 1e-9 * worths().map(f64::abs).sum::<f64>();
        is_proven.then_some(emptiest).or_else(|| self.cut_off_link(&result.loads))
    }

    /// One that is short while no path across it can carry more. Its price never moves to prove it.
    fn cut_off_link(&self, loads: &[f64]) -> Option<usize> {
        let mut can_fill = vec![false; self.links.len()];
        let flexible = self.demands().filter(|(demand, _)| demand.ceiling > demand.floor);
        for path in flexible.flat_map(|(_, paths)| paths).filter(|&path| self.width[path] > 0.0) {
            self.links_of(path).iter().for_each(|&link| can_fill[link as usize] = true);
        }
        let mut short = self.shortages(loads).filter(|&(_, share)| share > 1e-9);
        short.find(|&(link, _)| !can_fill[link]).map(|(link, _)| link)
    }
}
