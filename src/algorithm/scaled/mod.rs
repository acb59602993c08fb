//! `scaled`, the default: a primal-dual proximal method with a step for every path and link.
//!
//! With path rates `x`, link prices `λ`, capacities `c` and congestion costs `κ`, one round is
//!
//! ```text
//! x⁺ = argmax U(Σx) − (Aᵀλ)·x − Σ (x − x_old)² / 2τ
//! v  = λ + σ · A(2x⁺ − x)
//! λ⁺ = max(0, v − σ · clamp(v / (σ + 2κ), 0, c))
//! (x, λ) ← (j · (2(x⁺, λ⁺) − (x, λ)) + anchor) / (j + 1)      in round j since a restart
//! ```
//!
//! On a link that must be full, `λ⁺ = v − σc`, which may be negative.
//!
//! The first three lines are the enhanced virtual queue of Neely and Yu, *Lagrangian Methods for
//! O(1/t) Convergence in Constrained Convex Programs*, with its one step size replaced by many. The
//! last is Halpern's anchoring. A *restart* moves the anchor to the latest point, and chooses the step sizes
//! `τ` and `σ` anew. Between two restarts this is a convergent method, but there is no proof for the whole,
//! so each result is checked instead.
//!
//! The sources are kept in `shard`s, which `teams` divides among threads. Their `routes` are written in
//! `stretches`, which are runs of links that many routes share. `passes` has a shard's part of a round,
//! `steps` has the restart, which goes by each value's `travel`, `changes` replaces the sources that have
//! changed, and `weights` serves the budgets of groups.

mod changes;
mod members;
mod passes;
mod plain;
mod routes;
mod shard;
mod steps;
mod stretches;
mod teams;
mod travel;
mod vector;
mod weights;

use std::sync::Arc;

use shard::Shard;
use steps::Tuning;
use stretches::Stretches;
use teams::Teams;
use vector::{add_to, greater, reflect};
pub(super) use weights::Purchase;

use super::{
    Assessment, Layout, Point, Progress, Sources, Start,
    entry::{Driver, Entry, Scope},
    feasible::shrinkage,
    gap::Certificate,
    method::Method,
    ratio,
};

pub(super) const ENTRY: Entry = Entry {
    name: "scaled",
    parameters: &[],
    needs_gradients: false,
    scope: Scope::Equalities,
    driver: Driver::Engine,
};

/// The number of slots in a shard. Even if every source has the most paths allowed, a path's number within
/// its shard fits in 16 bits.
pub(crate) const SHARD: usize = 512;
const _: () = assert!(SHARD * crate::model::Source::MAX_PATHS <= 1 << 16);

/// With more link crossings than this, it pays to skip assessments that are unlikely to meet the tolerance.
const LARGE: usize = 20_000;

/// The method at work on a problem that may change.
#[derive(Default)]
pub(crate) struct Engine {
    layout: Arc<Layout>,
    shards: Vec<Shard>,
    /// The number of paths of the source in each slot.
    path_counts: Vec<u8>,
    /// The stretches in which the shards' routes are written, and the number of shards when they were learnt.
    stretches: Stretches,
    learnt_from: usize,
    /// By link: how many paths cross it, and its room when all the shards were last fitted to it.
    users: Vec<f64>,
    fitted_room: Vec<f64>,
    hops: usize,
    /// `λ` and `Ax`. Since `x` moves linearly, so do its loads, and only `x⁺` is ever added up.
    prices: Iterates,
    loads: Iterates,
    tuning: Tuning,
    round: u64,
    /// The round of the last restart, or `None` if the next round must begin with one.
    restarted: Option<u64>,
}

/// The three points that Halpern's iteration keeps, each with one value for every link.
#[derive(Default)]
struct Iterates {
    /// The point from which the next round starts. Reflection may carry it below 0.
    state: Vec<f64>,
    /// The result of the last round, such as `λ⁺`.
    latest: Vec<f64>,
    /// The point at the last restart.
    anchor: Vec<f64>,
}

impl Iterates {
    fn restart(&mut self) {
        self.state.clone_from(&self.latest);
        self.anchor.clone_from(&self.latest);
    }

    fn reflect(&mut self, pull: f64) {
        reflect(&mut self.state, &self.latest, &self.anchor, pull);
    }
}

/// Inserts `items` and leaves the vector no spare capacity, which would waste much memory at a million
/// sources.
fn insert_at<T: Copy>(list: &mut Vec<T>, position: usize, items: &[T]) {
    list.reserve_exact(items.len());
    list.splice(position..position, items.iter().copied());
}

impl<S: Sources> Method<S> for Engine {
    fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    fn hop_count(&self) -> usize {
        self.hops
    }

    fn rounds(&self) -> u64 {
        self.round
    }

    fn run_to(&mut self, round: u64) {
        Engine::run_to(self, round);
    }

    fn assess(&mut self) -> Option<Assessment> {
        Some(Engine::assess(self)).filter(Assessment::is_finite)
    }

    fn hint(&self) -> Option<f64> {
        (self.hops > LARGE).then(|| self.imbalance())
    }

    fn engine(&mut self) -> Option<&mut Engine> {
        Some(self)
    }

    fn follow(&mut self, earlier: &S, sources: &S, start: &dyn Start<S>) -> bool {
        self.take_up(sources, |shard| sources.changes(earlier, shard), Some(start));
        true
    }
}

impl Engine {
    /// The number of rounds since the problem last changed.
    pub fn rounds(&self) -> u64 {
        self.round
    }

    fn teams(&self) -> Teams {
        Teams::for_work(self.hops, &self.stretches)
    }

    pub fn run_to(&mut self, round: u64) {
        self.run_with(round, &mut |_| {});
    }

    /// The same, and calls `prepare` before each round.
    pub fn run_with(&mut self, round: u64, prepare: &mut (dyn FnMut(&mut Self) + Send)) {
        let is_shared = self.teams().are_several();
        let mut run = || {
            while self.round < round {
                prepare(self);
                self.take_round();
            }
        };
        // Running inside the thread pool saves waking its threads for each round.
        if is_shared { rayon::scope(|_| run()) } else { run() }
    }

    fn take_round(&mut self) {
        if self
            .restarted
            .is_none_or(|round| self.round - round >= steps::rounds_between_restarts(round))
        {
            self.restart();
        }
        self.round += 1;
        let pull = 1.0 / (self.round - self.restarted.unwrap_or(0) + 1) as f64;
        let prices = self.stretches.sums(&self.prices.state);
        let loads = self.teams().sum(&mut self.shards, &self.stretches, |shard, loads, scratch| {
            shard.round(&prices, pull, loads.as_flattened_mut(), scratch);
        });
        self.loads.latest = Vec::<[_; 1]>::into_flattened(loads);
        self.move_prices();
        self.prices.reflect(pull);
        self.loads.reflect(pull);
    }

    fn move_prices(&mut self) {
        let Self { layout, prices, loads, tuning, .. } = self;
        let queue = |step: f64, before: f64, load: f64, load_before: f64| {
            before + step * (2.0 * load - load_before)
        };
        let links = layout.links.iter().zip(&tuning.steps);
        let states = prices.state.iter().zip(loads.latest.iter().zip(&loads.state));
        for (price, ((link, &step), (&before, (&load, &load_before)))) in
            prices.latest.iter_mut().zip(links.zip(states))
        {
            let at_full_load = queue(step, before, load, load_before) - step * link.capacity;
            *price = if step > 0.0 { greater(at_full_load, 0.0) } else { 0.0 };
        }
        for &nth in &tuning.unusual {
            let (link, room, step) = (layout.links[nth], layout.room[nth], tuning.steps[nth]);
            let curvature = 2.0 * link.congestion_cost;
            let queue = queue(step, prices.state[nth], loads.latest[nth], loads.state[nth]);
            let at_full_load = queue - step * link.capacity;
            prices.latest[nth] = if !(room > 0.0 && step > 0.0) {
                // Only floors cross this link, so there is nothing to steer.
                curvature * (link.capacity - room)
            } else if link.equality {
                at_full_load
            } else {
                at_full_load.max(queue * (curvature / (step + curvature))).max(0.0)
            };
        }
    }

    /// How far the loads are from what the links offer, as a share of that, with each link weighted by its
    /// price. This is very cheap to work out, and tends to rise and fall with the gap.
    fn imbalance(&self) -> f64 {
        let links = self.layout.links.iter().zip(&self.prices.latest).zip(&self.loads.latest);
        let (off, worth) = links.fold((0.0, 0.0), |(off, worth), ((link, &price), load)| {
            (
                off + (price * (load - link.offered(price))).abs(),
                worth + (price * link.offered(price)).abs(),
            )
        });
        ratio(off, worth)
    }

    /// Scales the latest rates `x⁺` until they fit, and works out their gap at the latest prices `λ⁺`.
    pub fn assess(&mut self) -> Assessment {
        let (teams, layout, prices) = (self.teams(), &*self.layout, self.prices.latest.clone());
        let above_floors =
            self.loads.latest.iter().zip(&layout.floors).map(|(load, floors)| load - floors);
        let shrink: Vec<_> =
            above_floors.zip(&layout.room).map(|(load, &room)| shrinkage(load, room)).collect();
        let stretches = &self.stretches;
        let (shrink, stretch_prices) =
            (stretches.minima(&shrink), stretches.sums(&self.prices.latest));

        let (mut estimate, mut rates) =
            (vec![0.0; layout.path_count()], vec![0.0; layout.path_count()]);
        let mut rest = (&mut estimate[..], &mut rates[..]);
        let parts = self.shards.iter().enumerate().filter_map(|(number, shard)| {
            Some((
                number * SHARD,
                shard,
                rest.0.split_off_mut(..shard.latest.len())?,
                rest.1.split_off_mut(..shard.latest.len())?,
            ))
        });
        let tallies = teams.run(&mut parts.collect::<Vec<_>>(), |team, scratch| {
            let (mut certificate, mut loads) = (Certificate::default(), vec![0.0; stretches.len()]);
            for (first_slot, shard, estimate, rates) in team {
                shard.scale_to_fit(&shrink, scratch);
                certificate.add_sources(shard.certify(&stretch_prices, &mut loads, scratch));
                let first_path = layout.paths_of(*first_slot).start;
                shard.members.each(
                    #[inline(always)]
                    |nth, _, paths| {
                        let start =
                            layout.paths_of(*first_slot + usize::from(shard.slots[nth])).start
                                - first_path;
                        for (to, from) in (start..).zip(paths) {
                            (estimate[to], rates[to]) = (shard.latest[from], scratch.rates[from]);
                        }
                    },
                );
            }
            (certificate, loads)
        });
        let (mut certificate, mut loads) = (Certificate::default(), vec![[0.0]; stretches.len()]);
        for (part, part_loads) in tallies {
            certificate.add_sources(part);
            add_to(loads.as_flattened_mut(), &part_loads);
        }
        let loads = stretches.spread(loads).into_flattened();
        let progress =
            Progress::of(&certificate.with_links(&layout.links, &loads, &prices), self.round);
        let estimate = Point { rates: estimate, prices };
        Assessment { estimate, rates, loads, progress, tiers: Vec::new() }
    }
}
