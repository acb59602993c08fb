//! A restart, at which the steps are chosen anew.
//!
//! Give each path a unit of rate `ρ`, and each link a unit of price `π`. Whatever they are, the step sizes
//! `τ = ρ / Aᵀπ` and `σ = π / Aρ` are stable (see `scales`). The best unit for a rate or a price would be its
//! distance from the optimum, which is unknown. It is estimated as the value's size times its *stir*, a
//! factor that says how far the value has lately moved compared with the average.
//!
//! So a source that rests on its cap, or a link that stays free, gets a small unit, which allows longer steps
//! for those that still have far to go. On long paths that saves most of the rounds.
//!
//! The *balance* is one more factor on every `π`. It shifts towards the prices or the rates, whichever have
//! moved further, as the primal weight does in Applegate et al., *Practical Large-Scale Linear Programming
//! using Primal-Dual Hybrid Gradient*.

use std::ops::RangeInclusive;

use multiversion::multiversion;

use super::{
    Engine,
    passes::Scratch,
    shard::Shard,
    travel::{self, Travel},
    vector::{divide, lesser},
};
use crate::algorithm::{Layout, Supply, ratio, scales};

/// A link's size is its price plus this share of a typical price, so that even a free link has a step.
const FREE_LINK: f64 = 1.0;
/// A path's size is its rate plus this share of an equal split of its source's rate, so that even an idle
/// path has a step.
const IDLE_PATH: f64 = 0.3;
/// A source with one path cannot swing between paths, so its size is multiplied by this to lengthen its step.
const SINGLE_PATH: f64 = 2.5;
/// The range of a path's stir. When two paths have nearly the same price, traffic creeps from one to the
/// other, and that is the last thing to settle. So a path that keeps moving may take very long steps.
const PATH_STIR: RangeInclusive<f64> = 1.0..=1000.0;
/// The range of a link's. Where nearly all of its traffic rests on caps, little answers to its price, which then
/// creeps unless it takes long steps too.
const LINK_STIR: RangeInclusive<f64> = 0.1..=100.0;
/// The balance at a cold start.
const BALANCE: f64 = 1.5;
const BALANCE_RANGE: (f64, f64) = (0.3, 15.0);
/// The balance aims for the rates to travel this many times as far as the prices, in squared distance.
const RATES_TO_PRICES: f64 = 2.0;
/// At each restart, the balance is multiplied by the factor by which it missed that aim, raised to this
/// power.
const BALANCE_GAIN: f64 = 0.1;
/// The balance after a change that leaves most sources where they were. It is higher, because then it is the
/// prices that have far to go.
const WARM_BALANCE: f64 = 3.0;

/// A price can grow only a few times over between two restarts, and may start a hundred orders of magnitude
/// too low. So a link counts as *climbing* if its price has doubled since the last restart while its load is
/// still this many times its capacity. After `PATIENT_RESTARTS` climbs in a row, each further one multiplies
/// its step size by `HASTE`.
const OVERLOADED: f64 = 1.2;
const PATIENT_RESTARTS: i32 = 4;
const HASTE: f64 = 4.0;

/// The links' steps, and what is remembered from one restart to the next.
#[derive(Default)]
pub(super) struct Tuning {
    /// By link: `σ`.
    pub steps: Vec<f64>,
    /// The links that have a congestion cost, must be full or have no room. The others share a faster loop.
    pub unusual: Vec<usize>,
    links: Vec<LinkUnit>,
    balance: f64,
}

#[derive(Clone, Copy)]
struct LinkUnit {
    /// The link's price plus a share of a typical price.
    size: f64,
    stir: f64,
    /// The number of restarts in a row at which its price had doubled and it was still overloaded.
    climbs: i32,
}

impl Tuning {
    pub fn new(layout: &Layout, keeps_rates: bool) -> Self {
        let links = layout.links.len();
        let is_unusual = |&nth: &usize| {
            let Supply { congestion_cost, equality, .. } = layout.links[nth];
            congestion_cost > 0.0 || equality || layout.room[nth] == 0.0
        };
        Self {
            unusual: (0..links).filter(is_unusual).collect(),
            steps: vec![0.0; links],
            links: vec![LinkUnit { size: 0.0, stir: 1.0, climbs: 0 }; links],
            balance: if keeps_rates { WARM_BALANCE } else { BALANCE },
        }
    }
}

/// Early on, it pays to choose new step sizes often. A problem that takes hundreds of rounds needs longer
/// intervals between restarts.
pub(super) fn rounds_between_restarts(round: u64) -> u64 {
    (round / 10 + round * round.min(1000) / 5000).max(4)
}

/// Moves `stir` halfway to the value that the latest move calls for. `usual` is the length of an average
/// move.
#[inline(always)]
fn stirred(stir: f64, moved: f64, usual: f64, range: RangeInclusive<f64>) -> f64 {
    let deserved = lesser(range.start() + moved.abs() / usual, *range.end());
    if usual > 0.0 { 0.5 * (stir + deserved) } else { stir }
}

impl Engine {
    pub(super) fn restart(&mut self) {
        let (teams, is_first) = (self.teams(), self.restarted.replace(self.round).is_none());
        let (of_rates, of_prices) = if is_first { Default::default() } else { self.travels() };
        let (links, tuning) = (&self.layout.links, &mut self.tuning);
        if of_rates.squared > 0.0 && of_prices.squared > 0.0 {
            let lean = (RATES_TO_PRICES * of_prices.squared / of_rates.squared).powf(BALANCE_GAIN);
            tuning.balance = (tuning.balance * lean).clamp(BALANCE_RANGE.0, BALANCE_RANGE.1);
        }

        let traffic = teams.sum(&mut self.shards, &self.stretches, |shard, traffic, scratch| {
            shard.measure(of_rates.mean(), traffic, scratch)
        });
        let mut units = Vec::with_capacity(links.len());
        for (index, (link, [traffic, per_price])) in
            tuning.links.iter_mut().zip(traffic).enumerate()
        {
            let price = self.prices.latest[index];
            let before = if is_first { price } else { self.prices.anchor[index] };
            let is_climbing = price > 2.0 * before
                && self.loads.latest[index] > OVERLOADED * links[index].capacity;
            link.climbs = if is_climbing { link.climbs + 1 } else { 0 };
            link.size = price.abs() + FREE_LINK * ratio(traffic, per_price);
            link.stir = stirred(link.stir, price - before, link.size * of_prices.mean(), LINK_STIR);
            let haste = if link.climbs > PATIENT_RESTARTS {
                HASTE.powi((link.climbs - PATIENT_RESTARTS).min(10))
            } else {
                1.0
            };
            units.push(tuning.balance * haste * link.stir * link.size);
            tuning.steps[index] = ratio(units[index], traffic);
        }
        let units = self.stretches.sums(&units);
        teams.run(&mut self.shards, |team, scratch| {
            team.iter_mut().for_each(|shard| shard.choose_steps(&units, scratch))
        });
        self.prices.restart();
        self.loads.restart();
    }

    fn travels(&mut self) -> (Travel, Travel) {
        let add_up = |team: &mut [Shard], _: &mut Scratch| {
            team.iter().map(travel::of_rates).fold(Travel::default(), Travel::and)
        };
        let of_rates = self.teams().run(&mut self.shards, add_up);
        let links = self
            .tuning
            .links
            .iter()
            .zip(self.layout.links.iter().zip(&self.tuning.steps))
            .zip(self.prices.latest.iter().zip(&self.prices.anchor));
        let of_prices = links.map(|((link, (supply, &step)), (&price, before))| {
            let (moved, weight) =
                ((price - before).abs(), if price == 0.0 { 0.0 } else { supply.capacity });
            Travel {
                squared: moved * ratio(moved, step),
                moves: moved * weight,
                sizes: link.size * weight,
            }
        });
        (
            of_rates.into_iter().fold(Travel::default(), Travel::and),
            of_prices.fold(Travel::default(), Travel::and),
        )
    }
}

/// Brings the paths' stirs up to date, and multiplies each unit by its stir. Each of `slopes` becomes the unit
/// over the slope.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn stir_paths(shard: &mut Shard, mean_move: f64, slopes: &mut [f64]) {
    let Shard { stirs, latest, anchor, steps: units, .. } = shard;
    let moves = latest.iter().zip(&*anchor).map(|(rate, before)| rate - before);
    for (((unit, slope), stir), moved) in units.iter_mut().zip(slopes).zip(stirs).zip(moves) {
        let next = stirred((*stir).into(), moved, *unit * mean_move, PATH_STIR);
        (*stir, *unit, *slope) = (next as f32, next * *unit, ratio(next * *unit, *slope));
    }
}

impl Shard {
    /// A shard's first half of a restart. It moves the anchor to `x⁺`, and writes each path's unit `ρ` where
    /// its step size was. It also adds `ρ` and `ρ / typical price` to the `traffic` of each stretch on the
    /// path.
    fn measure(
        &mut self,
        mean_move: f64,
        traffic: &mut [[f64; 2]],
        Scratch { prices: per_slope, .. }: &mut Scratch,
    ) {
        let Self { members, shares, widths, latest, steps: units, .. } = self;
        per_slope.resize(latest.len(), 0.0);
        members.each(
            #[inline(always)]
            |nth, demand, paths| {
                let total =
                    scales::counted_total(demand, latest[paths.clone()].iter().sum(), shares[nth]);
                let (slope, split) = (demand.utility.steepness(total), total / paths.len() as f64);
                let boldness = if paths.len() == 1 { SINGLE_PATH } else { 1.0 };
                for path in paths {
                    let size = boldness * (latest[path] + IDLE_PATH * lesser(split, widths[path]));
                    let is_used = demand.is_active() & (widths[path] > 0.0);
                    (units[path], per_slope[path]) = (if is_used { size } else { 0.0 }, slope);
                }
            },
        );
        stir_paths(self, mean_move, per_slope);
        self.state.copy_from_slice(&self.latest);
        self.anchor.copy_from_slice(&self.latest);
        let (units, lengths) = (&self.steps, self.routes.lengths());
        self.routes.each(
            #[inline(always)]
            |path, route| {
                let amounts = [units[path], per_slope[path] * f64::from(lengths[path])];
                for &stretch in route {
                    let sums = &mut traffic[stretch as usize];
                    *sums = [sums[0] + amounts[0], sums[1] + amounts[1]];
                }
            },
        );
        for (path, hops) in self.routes.with_uses() {
            for &(link, amount) in hops {
                traffic[link][0] += amount * units[path];
                traffic[link][1] += amount * amount * per_slope[path] * f64::from(lengths[path]);
            }
        }
    }

    /// A shard's second half of a restart. It turns each unit `ρ` into the step size `τ`, given each
    /// stretch's `π`.
    fn choose_steps(&mut self, price_units: &[f64], Scratch { prices, .. }: &mut Scratch) {
        self.routes.sums(price_units, prices);
        divide(&mut self.steps, prices);
    }
}
