//! Giving the engine its problem, and changing it. Only the shards with a changed source are rebuilt.

use rayon::prelude::*;

use super::{Beginning, Engine, MAX_TEAMS, SHARD, Shard, Teams, Tuning, add_to};
use crate::algorithm::{
    Demand, Layout, LinkIndex, Point, Problem, Supply, layout::add_along, ratio,
};

/// A source's bound is twice the room that it found, so it cannot bind until a link has twice that.
/// Between two fittings of all the shards, rooms differ by at most the square of this.
const REFIT: f64 = 1.35;

/// Sources by slot.
pub(crate) trait Sources: Sync {
    fn slot_count(&self) -> usize;

    /// A vacant slot has no routes.
    fn get(&self, slot: usize) -> (Demand, impl ExactSizeIterator<Item = &[LinkIndex]>);
}

impl Sources for Problem {
    fn slot_count(&self) -> usize {
        self.sources.len()
    }

    fn get(&self, slot: usize) -> (Demand, impl ExactSizeIterator<Item = &[LinkIndex]>) {
        (self.sources[slot].clone(), self.paths_of(slot).map(|path| self.links_of(path)))
    }
}

impl Engine {
    /// With no start, it begins cold.
    pub fn of(problem: &Problem, start: Option<&Point>) -> Self {
        let mut engine = Self::default();
        let rates = |slot| Some(&start?.rates[problem.paths_of(slot)]);
        engine.change(
            problem.links.clone(),
            problem,
            |_| true,
            |_| start.map(|start| start.prices.clone()),
            rates,
        );
        engine
    }

    /// Takes up a problem with at least as many slots as the last, and counts rounds from 0.
    ///
    /// `is_stale` says which shards have changed. Given the new layout, `prices` says by link where to
    /// start, with NaN for a price that is not worth knowing. `rates` does the same by slot.
    pub fn change<'a>(
        &mut self,
        links: Vec<Supply>,
        sources: &impl Sources,
        is_stale: impl Fn(usize) -> bool,
        prices: impl FnOnce(&Layout) -> Beginning,
        rates: impl Fn(usize) -> Option<&'a [f64]> + Sync,
    ) {
        let (count, known) = (sources.slot_count().div_ceil(SHARD), self.shards.len());
        let mut stale: Vec<_> =
            (0..count).map(|number| number >= known || is_stale(number)).collect();
        self.shards.resize_with(count, Shard::default);
        self.users.resize(links.len(), 0.0);
        self.gather(sources, &stale);

        let path_counts =
            self.shards.iter().flat_map(|shard| &shard.path_counts).map(|&count| count.into());
        let floors = self
            .shards
            .iter()
            .flat_map(|shard| &shard.floors)
            .map(|(floor, route)| (*floor, &**route));
        let layout = Layout::new(links, path_counts, floors);
        let beginning = prices(&layout);
        if self.must_refit(&layout, &beginning) {
            self.gather(sources, &stale.iter().map(|stale| !stale).collect::<Vec<_>>());
            stale.fill(true);
            self.fitted_room.clone_from(&layout.room);
        }

        let shares =
            layout.links.iter().zip(&self.users).map(|(link, &users)| ratio(link.capacity, users));
        let equal_shares: Vec<_> = shares.collect();
        for_each(&mut self.shards, &stale, |number, shard| {
            shard.settle(&layout, &equal_shares, &beginning, |nth| rates(number * SHARD + nth));
        });

        // A link that nothing can use has no price, whatever it had.
        let price = |link: usize| {
            beginning
                .as_ref()
                .map(|prices| prices[link])
                .filter(|price| !price.is_nan() && self.users[link] > 0.0)
        };
        self.prices.latest =
            (0..layout.links.len()).map(|link| price(link).unwrap_or(0.0)).collect();
        self.tuning = Tuning::new(layout.links.len());
        (self.layout, self.round, self.restarted) = (layout.into(), 0, None);
        let loads = self.teams().sum::<1>(&mut self.shards, self.users.len(), |shard, loads, _| {
            shard.routes.spread(&shard.latest, loads.as_flattened_mut());
        });
        self.loads.latest = loads.into_flattened();
    }

    fn gather(&mut self, sources: &impl Sources, which: &[bool]) {
        self.count_users(which, -1.0);
        for_each(&mut self.shards, which, |number, shard| *shard = Shard::gather(sources, number));
        self.count_users(which, 1.0);
        self.hops = self.shards.iter().map(|shard| shard.routes.hops().len()).sum();
    }

    fn count_users(&mut self, which: &[bool], sign: f64) {
        let mut chosen: Vec<_> = self
            .shards
            .iter()
            .zip(which)
            .filter(|(_, chosen)| **chosen)
            .map(|(shard, _)| shard)
            .collect();
        let counts = Teams { shards_each: chosen.len().div_ceil(MAX_TEAMS).max(16) }.run(
            &mut chosen,
            |team, _| {
                let mut counts = vec![0.0; self.users.len()];
                team.iter().for_each(|shard| add_along(shard.routes.hops(), sign, &mut counts));
                counts
            },
        );
        counts.iter().for_each(|counts| add_to(&mut self.users, counts));
    }

    /// Whether the links have changed too much for the shards that have not.
    fn must_refit(&self, layout: &Layout, beginning: &Beginning) -> bool {
        let is_near = |(&now, &then): (&f64, &f64)| now <= REFIT * then && then <= REFIT * now;
        layout.fit != self.layout.fit
            || !layout.room.iter().zip(&self.fitted_room).all(is_near)
            || beginning
                .iter()
                .flatten()
                .zip(&layout.room)
                .any(|(price, &room)| price.is_nan() && room > 0.0)
    }
}

fn for_each(shards: &mut [Shard], which: &[bool], work: impl Fn(usize, &mut Shard) + Sync) {
    let chosen: Vec<_> =
        shards.iter_mut().enumerate().filter(|(number, _)| which[*number]).collect();
    chosen.into_par_iter().with_min_len(4).for_each(|(number, shard)| work(number, shard));
}
