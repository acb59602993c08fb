//! Giving the engine its problem, and changing it. Only the sources that have changed are read.
//!
//! Those of one shard are gathered into a *patch*, which is itself a shard. It is fitted to the links,
//! and then takes their place.

use rayon::prelude::*;

use super::{Engine, SHARD, Shard, Stretches, Teams, Tuning, add_to, shard::Outlook};
use crate::algorithm::{Layout, LinkIndex, Sources, Start, Supply, layout::add_along, ratio};

/// A source's bound is twice the room that it found, so it cannot bind until a link has twice that.
/// Between two fittings of all the shards, rooms differ by at most the square of this.
const REFIT: f64 = 1.35;
/// A shard in which more slots have changed is gathered anew.
const MOST_PATCHED: usize = SHARD / 8;
/// The sources from which stretches are learnt.
const SAMPLE: usize = 600;

/// By link: the prices to start from, with NaN where one is unknown. `None` if all are.
type Beginning = Option<Vec<f64>>;

impl Engine {
    /// With no start, it begins cold.
    pub fn of<S: Sources>(sources: &S, start: Option<&dyn Start<S>>) -> Self {
        let mut engine = Self::default();
        engine.take_up(sources, |_| Vec::new(), start);
        engine
    }

    pub(super) fn take_up<S: Sources>(
        &mut self,
        sources: &S,
        changed: impl Fn(usize) -> Vec<u16> + Sync,
        start: Option<&dyn Start<S>>,
    ) {
        let prices = |layout: &Layout| {
            let prices = start?.prices(sources, layout).into_iter();
            Some(prices.map(|price| price.unwrap_or(f64::NAN)).collect())
        };
        self.change(sources.supplies(), sources, changed, prices, |slot| {
            start?.rates(sources, slot)
        });
    }

    /// Takes up a problem with at least as many slots as the last, and counts rounds from 0.
    ///
    /// `changed` lists a shard's changed slots, counted from its first. Given the new layout, `prices`
    /// says by link where to start, with NaN for a price that is not worth knowing. `rates` does the
    /// same by slot.
    pub fn change<'a>(
        &mut self,
        links: Vec<Supply>,
        sources: &impl Sources,
        changed: impl Fn(usize) -> Vec<u16> + Sync,
        prices: impl FnOnce(&Layout) -> Beginning,
        rates: impl Fn(usize) -> Option<&'a [f64]> + Sync,
    ) {
        let count = sources.slot_count().div_ceil(SHARD);
        if links.len() != self.stretches.link_count() || count >= 2 * self.learnt_from.max(1) {
            let sample = if count > 1 { sample(sources) } else { Vec::new() };
            (self.stretches, self.learnt_from) = (Stretches::learn(links.len(), sample), count);
            self.forget_sources();
        }
        let mut is_whole = self.shards.is_empty();
        let mut patches = self.gather(sources, &changed);

        let floors = self.shards.iter().chain(&patches).flat_map(|shard| &shard.floors);
        let layout = Layout::new(
            links,
            self.path_counts.iter().map(|&count| count.into()),
            floors.map(|floor| (floor.asked, &*floor.route)),
        );
        let beginning = prices(&layout);
        if !is_whole && self.must_refit(&layout, &beginning) {
            self.forget_sources();
            (patches, is_whole) = (self.gather(sources, &changed), true);
        }
        if is_whole {
            self.fitted_room.clone_from(&layout.room);
        }

        let links = layout.links.iter().zip(&self.users);
        let equal_shares: Vec<_> =
            links.map(|(link, &users)| ratio(link.capacity, users)).collect();
        let outlook = Outlook {
            layout: &layout,
            rooms: self.stretches.minima(&layout.room),
            equal_shares: self.stretches.minima(&equal_shares),
            prices: beginning.as_ref().map(|prices| self.stretches.sums(prices)),
        };
        let shards = self.shards.par_iter_mut().zip(patches).enumerate().with_min_len(4);
        shards.for_each(|(number, (shard, mut patch))| {
            patch.settle(&outlook, |nth| rates(number * SHARD + nth));
            shard.absorb(patch);
        });

        // A link that nothing can use has no price, whatever it had.
        let price = |link: usize| {
            let price = beginning.as_ref().map(|prices| prices[link]);
            price.filter(|price| !price.is_nan() && self.users[link] > 0.0).unwrap_or(0.0)
        };
        self.prices.latest = (0..layout.links.len()).map(price).collect();
        self.tuning = Tuning::new(layout.links.len(), !is_whole);
        self.hops = self.shards.iter().map(|shard| shard.routes.hops().len()).sum();
        (self.layout, self.round, self.restarted) = (layout.into(), 0, None);
        let loads =
            self.teams().sum::<_, 1>(&mut self.shards, &self.stretches, |shard, loads, _| {
                shard.routes.spread(&shard.latest, loads.as_flattened_mut());
            });
        self.loads.latest = loads.into_flattened();
    }

    fn forget_sources(&mut self) {
        (self.shards, self.users) = (Vec::new(), vec![0.0; self.stretches.link_count()]);
    }

    /// Takes the changed sources out of each shard, and returns its patch.
    fn gather(
        &mut self,
        sources: &impl Sources,
        changed: impl Fn(usize) -> Vec<u16> + Sync,
    ) -> Vec<Shard> {
        let (known, stretches) = (self.shards.len(), &self.stretches);
        self.shards.resize_with(sources.slot_count().div_ceil(SHARD), Shard::default);
        self.path_counts.resize(sources.slot_count(), 0);
        let shards = self.shards.par_iter_mut().zip(self.path_counts.par_chunks_mut(SHARD));
        let gather = |(number, (shard, path_counts)): (usize, (&mut Shard, &mut [u8]))| {
            let few = (number < known).then(|| changed(number));
            let (slots, gone) = match few.filter(|slots| slots.len() <= MOST_PATCHED) {
                Some(slots) => (slots.clone(), shard.remove(&slots)),
                None => (
                    (0..path_counts.len() as u16).collect(),
                    std::mem::take(shard).routes.hops().into(),
                ),
            };
            let read = slots.into_iter().map(|nth| {
                let (demand, paths) = sources.get(number * SHARD + usize::from(nth));
                path_counts[usize::from(nth)] = paths.len() as u8;
                (nth, demand, paths)
            });
            (Shard::gather(read, stretches), gone)
        };
        let mut changes: Vec<_> = shards.enumerate().with_min_len(4).map(gather).collect();

        let hops = changes.iter().map(|(patch, gone)| patch.routes.hops().len() + gone.len()).sum();
        let teams = Teams::for_work(hops, stretches);
        let arrivals = teams.sum::<_, 1>(&mut changes, stretches, |(patch, gone), users, _| {
            add_along(patch.routes.hops(), 1.0, users.as_flattened_mut());
            add_along(gone, -1.0, users.as_flattened_mut());
        });
        add_to(&mut self.users, arrivals.as_flattened());
        changes.into_iter().map(|(patch, _)| patch).collect()
    }

    /// Whether the links have changed too much for the sources that have not.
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

fn sample(sources: &impl Sources) -> Vec<Vec<LinkIndex>> {
    let slots = (0..sources.slot_count()).step_by(sources.slot_count().div_ceil(SAMPLE));
    slots.flat_map(|slot| sources.get(slot).1).map(<[_]>::to_vec).collect()
}
