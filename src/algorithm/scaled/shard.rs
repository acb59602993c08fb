//! The sources in one range of slots. A shard is what a thread works on.

use std::{borrow::Cow, sync::Arc};

use super::{
    insert_at,
    members::Members,
    plain::Shape,
    routes::Routes,
    stretches::{Stretch, Stretches},
};
use crate::{
    algorithm::{Demand, Layout, LinkIndex, WeightedRoute, feasible::shrinkage, terms::Extras},
    step::Curve,
};

/// The lists here hold the sources, and their paths, in the order in which `members` has them.
#[derive(Default)]
pub(super) struct Shard {
    pub members: Members,
    pub routes: Routes,
    pub floors: Vec<Floor>,
    /// By source: its slot within the shard, and its total rate at a cold start.
    pub slots: Vec<u16>,
    pub shares: Vec<f64>,
    /// For each path, the highest rate for which it has room.
    pub widths: Vec<f64>,
    /// For each path, the rate `x` from which the next round starts.
    pub state: Vec<f64>,
    /// For each path, the rate `x⁺` that the last round gave.
    pub latest: Vec<f64>,
    /// For each path, the rate at the last restart.
    pub anchor: Vec<f64>,
    /// For each path, the step size `τ`.
    pub steps: Vec<f64>,
    /// For each path, a factor on its step size that grows while its rate keeps moving. See [`super::steps`].
    pub stirs: Vec<f32>,
}

pub(super) struct Floor {
    slot: u16,
    pub asked: f64,
    links: Box<[LinkIndex]>,
    extras: Option<Arc<Extras>>,
}

impl Floor {
    pub fn route(&self) -> WeightedRoute<'_> {
        WeightedRoute { links: &self.links, uses: self.extras.as_ref().map_or(&[], |it| &it.uses) }
    }
}

/// What newly gathered sources need to know about the links. The slices have an entry for each stretch.
pub(super) struct Outlook<'a> {
    pub layout: &'a Layout,
    pub rooms: Cow<'a, [f64]>,
    pub equal_shares: Cow<'a, [f64]>,
    /// The prices to start from, with NaN where one is unknown. `None` if no price is known.
    pub prices: Option<Cow<'a, [f64]>>,
}

impl Shard {
    /// Makes a shard of these sources, each given with its slot and paths. Call [`Self::settle`] before using
    /// it.
    pub fn gather<'a>(
        sources: impl ExactSizeIterator<
            Item = (u16, Demand, impl ExactSizeIterator<Item = &'a [LinkIndex]>),
        >,
        stretches: &Stretches,
    ) -> Self {
        let (mut plain, mut others) = (Vec::with_capacity(sources.len()), Vec::new());
        for (slot, demand, paths) in sources.filter(|(.., paths)| paths.len() > 0) {
            match Shape::of(&demand, paths.len()) {
                Some(shape) => plain.push((Some(shape), slot, demand, paths)),
                None => others.push((None, slot, demand, paths)),
            }
        }
        plain.sort_by_key(|(shape, ..)| shape.map(|(shape, _)| shape));
        // Similar sources are put together, so that the processor predicts the branches on their kind.
        others.sort_by_key(|(.., demand, paths)| (demand.utility.kind(), paths.len()));

        let (mut shard, count) = (Self::default(), plain.len() + others.len());
        (shard.members, shard.slots) =
            (Members::with_capacity(plain.len(), others.len()), Vec::with_capacity(count));
        let (mut routes, mut with_uses) = (Vec::with_capacity(count), Vec::new());
        for (shape, slot, demand, paths) in plain.into_iter().chain(others) {
            let (first, count) = (routes.len(), paths.len() as u8);
            routes.extend(paths);
            with_uses.extend(demand.extras.clone().map(|extras| (first..routes.len(), extras)));
            if demand.floor > 0.0 {
                let (links, extras) = (routes[first].into(), demand.extras.clone());
                shard.floors.push(Floor { slot, asked: demand.floor, links, extras });
            }
            match shape {
                Some((shape, weight)) => shard.members.push_plain(shape, weight, &demand),
                None => shard.members.others.push((demand, count)),
            }
            shard.slots.push(slot);
        }
        let with_uses = with_uses.iter().filter(|(_, extras)| !extras.uses.is_empty());
        let uses =
            with_uses.flat_map(|(paths, extras)| paths.clone().map(|path| (path, &*extras.uses)));
        Self { routes: Routes::new(&routes, uses, stretches), ..shard }
    }

    /// Fits newly gathered sources to the links, and gives each its first rates.
    pub fn settle<'a>(&mut self, outlook: &Outlook, kept: impl Fn(usize) -> Option<&'a [f64]>) {
        for (fitted, floor) in self.members.floors_mut().zip(&self.floors) {
            *fitted = outlook.layout.fitted(floor.asked, &floor.links);
        }
        self.routes.widths(&outlook.rooms, &mut self.widths);
        self.members.bound(&self.widths);

        let (mut rates, mut prices) = (Vec::new(), Vec::new());
        self.routes.widths(&outlook.equal_shares, &mut rates);
        outlook.prices.iter().for_each(|by_stretch| self.routes.sums(by_stretch, &mut prices));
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
        self.latest = rates;
    }

    /// Takes out the sources in these slots, and returns their hops.
    pub fn remove(&mut self, slots: &[u16]) -> Vec<Stretch> {
        let mut hops = Vec::new();
        for slot in slots {
            let Some(nth) = self.slots.iter().position(|other| other == slot) else { continue };
            let paths = self.members.remove(nth);
            self.floors.retain(|floor| floor.slot != *slot);
            self.slots.remove(nth);
            self.shares.remove(nth);
            self.widths.drain(paths.clone());
            self.latest.drain(paths.clone());
            paths.rev().for_each(|path| self.routes.remove(path, &mut hops));
        }
        hops
    }

    /// Adds the sources of `patch`, which must have been settled. The engine must restart before its next
    /// round.
    pub fn absorb(&mut self, mut patch: Self) {
        if self.slots.is_empty() {
            *self = patch;
        } else {
            self.floors.append(&mut patch.floors);
            patch.members.each(|from, demand, paths| {
                let (nth, first) = self.members.insert(demand, paths.len());
                insert_at(&mut self.slots, nth, &[patch.slots[from]]);
                insert_at(&mut self.shares, nth, &[patch.shares[from]]);
                insert_at(&mut self.widths, first, &patch.widths[paths.clone()]);
                insert_at(&mut self.latest, first, &patch.latest[paths.clone()]);
                paths
                    .zip(first..)
                    .for_each(|(from, to)| self.routes.insert(to, &patch.routes, from));
            });
        }
        self.stirs = vec![1.0; self.latest.len()];
        for by_path in [&mut self.state, &mut self.anchor, &mut self.steps] {
            by_path.reserve_exact(self.latest.len().saturating_sub(by_path.len()));
            by_path.resize(self.latest.len(), 0.0);
        }
    }
}

/// Moves a source from its cold start to the rates that it had, or else to what it wants at the prices.
///
/// A source that crosses a link with no known price stays at its cold start. Step sizes are in proportion to
/// rates, so a source that a dead link had starved would otherwise take long to recover.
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
