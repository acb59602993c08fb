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
//! last is Halpern's anchoring. A restart moves the anchor to the latest point and takes new steps
//! from it. Every stretch between restarts is a convergent method, but there is no proof for the
//! whole: the duality gap vouches for each result instead.

mod changes;
mod passes;
mod routes;
mod shard;
mod steps;

use std::sync::Arc;

pub(crate) use changes::Sources;
use passes::{Scratch, reflect};
use rayon::prelude::*;
use shard::Shard;
use steps::Tuning;

use super::{
    Assessment, Layout, Point, Progress,
    catalogue::{Entry, Scope},
    feasible::shrinkage,
    gap::Certificate,
    ratio,
};

pub(super) const ENTRY: Entry = Entry {
    name: "scaled",
    parameters: &[],
    needs_gradients: false,
    scope: Scope::Equalities,
    start: None,
};

/// The slots in a shard. With the most paths that a source may have, a path's number fits 16 bits.
pub(crate) const SHARD: usize = 512;
const _: () = assert!(SHARD * crate::model::Source::MAX_PATHS <= 1 << 16);
/// Each team of shards has its own sums by link, which are added up in order. The teams depend on the
/// problem alone, so any number of threads gives the same result to the last bit.
const MAX_TEAMS: usize = 16;

/// By link: the prices to start from, with NaN where one is unknown. `None` if all are.
type Beginning = Option<Vec<f64>>;

/// The method at work on a problem that may change.
#[derive(Default)]
pub(crate) struct Engine {
    layout: Arc<Layout>,
    shards: Vec<Shard>,
    /// By link: how many paths cross it, and its room when all the shards were last fitted to it.
    users: Vec<f64>,
    fitted_room: Vec<f64>,
    hops: usize,
    /// `λ` and `Ax`. Since `x` moves linearly, so do its loads, and only `x⁺` is ever added up.
    prices: Iterates,
    loads: Iterates,
    tuning: Tuning,
    round: u64,
    /// `None` if the next round must restart.
    restarted: Option<u64>,
}

#[derive(Default)]
struct Iterates {
    /// Reflection may carry it below 0.
    state: Vec<f64>,
    latest: Vec<f64>,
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

/// How the shards are divided among threads.
#[derive(Clone, Copy)]
struct Teams {
    shards_each: usize,
}

impl Teams {
    /// Each team's result, in order.
    fn run<T: Send, S: Send>(
        self,
        shards: &mut [T],
        work: impl Fn(&mut [T], &mut Scratch) -> S + Sync,
    ) -> Vec<S> {
        let work = |team: &mut [T]| work(team, &mut Scratch::default());
        if self.shards_each >= shards.len() {
            vec![work(shards)]
        } else {
            shards.par_chunks_mut(self.shards_each).map(work).collect()
        }
    }

    /// Sums by link.
    fn sum<const N: usize>(
        self,
        shards: &mut [Shard],
        links: usize,
        add: impl Fn(&mut Shard, &mut [[f64; N]], &mut Scratch) + Sync,
    ) -> Vec<[f64; N]> {
        let sums = self.run(shards, |team, scratch| {
            let mut sums = vec![[0.0; N]; links];
            team.iter_mut().for_each(|shard| add(shard, &mut sums, scratch));
            sums
        });
        let add_up = |mut total: Vec<[f64; N]>, part: Vec<[f64; N]>| {
            add_to(total.as_flattened_mut(), part.as_flattened());
            total
        };
        sums.into_iter().reduce(add_up).unwrap_or_default()
    }
}

fn add_to(total: &mut [f64], part: &[f64]) {
    total.iter_mut().zip(part).for_each(|(total, part)| *total += part);
}

impl Engine {
    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    /// Since the last change.
    pub fn rounds(&self) -> u64 {
        self.round
    }

    /// The number of link crossings, to which the cost of a round is proportional.
    pub fn hop_count(&self) -> usize {
        self.hops
    }

    fn teams(&self) -> Teams {
        let worthwhile = self.hops / (10_000 + 4 * self.layout.links.len());
        Teams {
            shards_each: self
                .shards
                .len()
                .div_ceil(1 << worthwhile.clamp(1, MAX_TEAMS).ilog2())
                .max(1),
        }
    }

    pub fn run_to(&mut self, round: u64) {
        let is_shared = self.teams().shards_each < self.shards.len();
        let mut run = || (self.round..round).for_each(|_| self.take_round());
        // From inside the pool, whose threads then need no waking between rounds.
        if is_shared { rayon::scope(|_| run()) } else { run() }
    }

    fn take_round(&mut self) {
        if self.restarted.is_none_or(|round| self.round - round >= (round / 5).max(4)) {
            self.restart();
        }
        self.round += 1;
        let (pull, teams, links) = (
            1.0 / (self.round - self.restarted.unwrap_or(0) + 1) as f64,
            self.teams(),
            &self.layout.links,
        );
        let loads = teams.sum::<1>(&mut self.shards, links.len(), |shard, loads, scratch| {
            shard.round(&self.prices.state, pull, loads.as_flattened_mut(), scratch);
        });
        self.loads.latest = loads.into_flattened();

        for (index, link) in links.iter().enumerate() {
            let (step, curvature, room) = (
                self.tuning.links[index].step,
                2.0 * link.congestion_cost,
                self.layout.room[index],
            );
            self.prices.latest[index] = if room > 0.0 && step > 0.0 {
                let queue = self.prices.state[index]
                    + step * (2.0 * self.loads.latest[index] - self.loads.state[index]);
                let at_full_load = queue - step * link.capacity;
                let marginal_cost =
                    if curvature > 0.0 { queue * (curvature / (step + curvature)) } else { 0.0 };
                if link.equality { at_full_load } else { at_full_load.max(marginal_cost).max(0.0) }
            } else {
                // Only floors cross this link, so there is nothing to steer.
                curvature * (link.capacity - room)
            };
        }
        self.prices.reflect(pull);
        self.loads.reflect(pull);
    }

    /// The share of the prices' worth that lies on loads away from what the links offer. It costs
    /// nothing, and the gap tends to move in step with it.
    pub fn imbalance(&self) -> f64 {
        let links = self.layout.links.iter().zip(&self.prices.latest).zip(&self.loads.latest);
        let (off, worth) = links.fold((0.0, 0.0), |(off, worth), ((link, &price), load)| {
            (
                off + (price * (load - link.offered(price))).abs(),
                worth + (price * link.offered(price)).abs(),
            )
        });
        ratio(off, worth)
    }

    /// `x⁺` scaled to fit, and judged by `λ⁺`.
    pub fn assess(&mut self) -> Assessment {
        let (teams, layout, prices) = (self.teams(), &*self.layout, self.prices.latest.clone());
        let above_floors =
            self.loads.latest.iter().zip(&layout.floors).map(|(load, floors)| load - floors);
        let shrink: Vec<_> =
            above_floors.zip(&layout.room).map(|(load, &room)| shrinkage(load, room)).collect();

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
            let (mut certificate, mut loads) = (Certificate::default(), vec![0.0; prices.len()]);
            for (first_slot, shard, estimate, rates) in team {
                shard.scale_to_fit(&shrink, scratch);
                certificate.add_sources(shard.certify(&prices, &mut loads, scratch));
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
        let (mut certificate, mut loads) = (Certificate::default(), vec![0.0; prices.len()]);
        for (part, part_loads) in tallies {
            certificate.add_sources(part);
            add_to(&mut loads, &part_loads);
        }
        let progress =
            Progress::of(&certificate.with_links(&layout.links, &loads, &prices), self.round);
        Assessment { estimate: Point { rates: estimate, prices }, rates, loads, progress }
    }
}
