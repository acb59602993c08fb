//! The sources in one range of slots. A shard is what a thread works on, and all that a join rebuilds.

use std::ops::Range;

use super::{Beginning, SHARD, Sources, routes::Routes};
use crate::{
    algorithm::{Demand, Layout, LinkIndex, feasible::shrinkage},
    model::Utility,
    step::Curve,
};

/// Its sources and paths are in an order of its own, with the plain ones first.
#[derive(Default)]
pub(super) struct Shard {
    pub members: Members,
    pub routes: Routes,
    /// By slot.
    pub path_counts: Vec<u8>,
    /// As asked for, each with its route.
    pub floors: Vec<(f64, Box<[LinkIndex]>)>,
    /// By source: its slot within the shard, and its total rate at a cold start.
    pub slots: Vec<u16>,
    pub shares: Vec<f64>,
    /// By path: the least room along it, `x`, `x⁺`, the anchor, and `τ`.
    pub widths: Vec<f64>,
    pub state: Vec<f64>,
    pub latest: Vec<f64>,
    pub anchor: Vec<f64>,
    pub steps: Vec<f64>,
    pub stirs: Vec<f32>,
}

/// A plain source has one path, no floor and the utility `weight · ln x`. Most are, and their step
/// is a loop over arrays that the compiler turns into vector instructions.
#[derive(Default)]
pub(super) struct Members {
    pub weights: Vec<f64>,
    pub ceilings: Vec<f64>,
    /// With the number of its paths.
    pub others: Vec<(Demand, u8)>,
}

impl Members {
    /// Visits each source with its position and its paths.
    #[inline(always)]
    pub fn each(&self, mut visit: impl FnMut(usize, &Demand, Range<usize>)) {
        for (nth, (&weight, &ceiling)) in self.weights.iter().zip(&self.ceilings).enumerate() {
            let demand = Demand { utility: Utility::log(weight), ceiling, ..Demand::default() };
            visit(nth, &std::mem::ManuallyDrop::new(demand), nth..nth + 1);
        }
        self.each_other(visit);
    }

    #[inline(always)]
    pub fn each_other(&self, mut visit: impl FnMut(usize, &Demand, Range<usize>)) {
        let mut first = self.weights.len();
        for (nth, (demand, count)) in (first..).zip(&self.others) {
            visit(nth, demand, first..first + usize::from(*count));
            first += usize::from(*count);
        }
    }
}

impl Shard {
    /// Copies the shard's sources. It is not ready until it is settled.
    pub fn gather(sources: &impl Sources, number: usize) -> Self {
        let slots = number * SHARD..sources.slot_count().min((number + 1) * SHARD);
        let (mut shard, mut routes, mut others) =
            (Self::default(), Vec::with_capacity(SHARD), Vec::new());
        shard.path_counts.reserve_exact(slots.len());
        for (slot, nth) in slots.zip(0..) {
            let (demand, mut paths) = sources.get(slot);
            shard.path_counts.push(paths.len() as u8);
            match demand.utility {
                _ if paths.len() == 0 => {}
                Utility::Log { weight, offset: 0.0 } if paths.len() == 1 && demand.floor == 0.0 => {
                    shard.members.weights.push(weight);
                    shard.members.ceilings.push(demand.ceiling);
                    shard.slots.push(nth);
                    routes.extend(paths.next());
                }
                _ => others.push((nth, demand, paths)),
            }
        }
        // Like ones together, so that the branches on their kind are predicted.
        others.sort_by_key(|(_, demand, paths)| (demand.utility.kind(), paths.len()));
        shard.members.others.reserve_exact(others.len());
        for (nth, demand, paths) in others {
            let (first, count) = (routes.len(), paths.len() as u8);
            routes.extend(paths);
            shard.floors.extend((demand.floor > 0.0).then(|| (demand.floor, routes[first].into())));
            shard.members.others.push((demand, count));
            shard.slots.push(nth);
        }
        Self { routes: Routes::new(&routes), ..shard }
    }

    /// Fits the sources to the links, and gives each its first rates.
    pub fn settle<'a>(
        &mut self,
        layout: &Layout,
        equal_shares: &[f64],
        beginning: &Beginning,
        kept: impl Fn(usize) -> Option<&'a [f64]>,
    ) {
        self.routes.minima(&layout.room, &mut self.widths);
        let Self { members, widths, floors, .. } = self;
        for (ceiling, &width) in members.ceilings.iter_mut().zip(&*widths) {
            let mut demand = Demand { ceiling: *ceiling, ..Demand::default() };
            demand.bound(&[width]);
            *ceiling = demand.ceiling;
        }
        let (mut rest, mut floors) = (&widths[members.ceilings.len()..], floors.iter());
        for (demand, count) in &mut members.others {
            if demand.floor > 0.0
                && let Some((floor, route)) = floors.next()
            {
                demand.floor = layout.fitted(*floor, route);
            }
            demand.bound(rest.split_off(..usize::from(*count)).unwrap_or_default());
        }

        let (mut rates, mut prices) = (Vec::new(), Vec::new());
        self.routes.minima(equal_shares, &mut rates);
        // A path that crosses a link with no known price has NaN for its own.
        beginning.iter().for_each(|link_prices| self.routes.sums(link_prices, &mut prices));
        self.shares.reserve_exact(self.slots.len());
        self.members.each(
            #[inline(always)]
            |nth, demand, paths| {
                let (rates, widths) = (&mut rates[paths.clone()], &self.widths[paths.clone()]);
                let most = demand.ceiling / paths.len() as f64;
                for (nth, (rate, &width)) in rates.iter_mut().zip(widths).enumerate() {
                    *rate =
                        if width > 0.0 { rate.min(most) } else { 0.0 }.max(demand.floor_on(nth));
                }
                self.shares.push(rates.iter().sum());
                if let Some(prices) = prices.get(paths) {
                    resume(demand, rates, widths, prices, kept(self.slots[nth].into()));
                }
            },
        );
        self.stirs = vec![1.0; rates.len()];
        (self.state, self.anchor, self.steps, self.latest) =
            (rates.clone(), rates.clone(), vec![0.0; rates.len()], rates);
    }
}

/// Moves a source from its cold start to the rates that it had, or else to what it wants at the prices.
///
/// One that crosses a link with no known price stays at its cold start. Steps are in proportion to
/// rates, so one that a dead link had starved would otherwise take long to come back.
#[inline(always)]
fn resume(
    demand: &Demand,
    rates: &mut [f64],
    widths: &[f64],
    prices: &[f64],
    kept: Option<&[f64]>,
) {
    let usable = || (0..widths.len()).filter(|&path| widths[path] > 0.0);
    if usable().any(|path| prices[path].is_nan()) {
        return;
    }
    if let Some(kept) = kept.filter(|kept| kept.len() == rates.len()) {
        let above_floor = |path: usize| (kept[path] - demand.floor_on(path)).max(0.0);
        let shrink = shrinkage(usable().map(above_floor).sum(), demand.ceiling - demand.floor);
        usable().for_each(|path| rates[path] = demand.floor_on(path) + shrink * above_floor(path));
    } else if let Some(cheapest) = usable().min_by(|&a, &b| prices[a].total_cmp(&prices[b]))
        && demand.utility.is_strictly_concave()
        && prices[cheapest] > 0.0
    {
        rates.iter_mut().enumerate().for_each(|(path, rate)| *rate = demand.floor_on(path));
        let wanted = demand.clamp(demand.utility.demand_at(prices[cheapest])) - demand.floor;
        rates[cheapest] += wanted.min(widths[cheapest] / 2.0);
    }
}
