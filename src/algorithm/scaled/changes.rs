//! Giving the engine its problem, and changing it. Only the sources that have changed are read.
//!
//! The changed sources of one shard are gathered into a *patch*, which is itself a shard. The patch is fitted
//! to the links, which gives its sources their floors, bounds and first rates. It then replaces the old
//! entries of those sources.

use rayon::prelude::*;

use super::{Engine, SHARD, Shard, Stretches, Teams, Tuning, add_to, shard::Outlook};
use crate::algorithm::{Layout, LinkIndex, Sources, Start, Supply, ratio};

/// All shards are fitted to the links again once a link's room has changed by this factor.
///
/// A source is bounded by twice the room that its paths had when it was fitted, and that bound must not bind.
/// Between two fittings of all shards, a room changes by at most the square of this factor, which is less
/// than 2.
const REFIT: f64 = 1.35;
/// If more slots than this have changed in a shard, it is rebuilt and not patched.
const MOST_PATCHED: usize = SHARD / 8;
/// How many sources are sampled to learn the stretches.
const SAMPLE: usize = 600;

/// The price to start from on each link, with NaN where it is unknown. `None` if no price is known.
type Beginning = Option<Vec<f64>>;

impl Engine {
    /// Makes an engine for these sources. Without a `start`, it begins with no prices and equal shares.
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

    /// Replaces the problem by one with at least as many slots, and counts rounds from 0 again.
    ///
    /// `changed` lists the changed slots of a shard, numbered from the shard's first slot. `prices` is given
    /// the new layout, and returns the price to start from on each link, or NaN where the old price is of no
    /// use. `rates` returns the path rates to start from for a slot, if there are any.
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
            floors.map(|floor| (floor.asked, floor.route())),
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

        // A link that no path crosses starts at a price of 0, whatever its price was before.
        let price = |link: usize| {
            let price = beginning.as_ref().map(|prices| prices[link]);
            price.filter(|price| !price.is_nan() && self.users[link] > 0.0).unwrap_or(0.0)
        };
        self.prices.latest = (0..layout.links.len()).map(price).collect();
        self.tuning = Tuning::new(&layout, !is_whole);
        self.hops = self.shards.iter().map(|shard| shard.routes.hop_count()).sum();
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
                    std::mem::take(shard).routes.hops().collect(),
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

        let hops = changes.iter().map(|(patch, gone)| patch.routes.hop_count() + gone.len()).sum();
        let teams = Teams::for_work(hops, stretches);
        let arrivals = teams.sum::<_, 1>(&mut changes, stretches, |(patch, gone), users, _| {
            patch.routes.hops().for_each(|stretch| users[stretch as usize][0] += 1.0);
            gone.iter().for_each(|&stretch| users[stretch as usize][0] -= 1.0);
        });
        add_to(&mut self.users, arrivals.as_flattened());
        changes.into_iter().map(|(patch, _)| patch).collect()
    }

    /// Whether the links have changed so much that even the unchanged sources must be fitted to them again.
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
