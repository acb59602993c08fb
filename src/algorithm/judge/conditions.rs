//! Each source's own optimality conditions, which the gap is too blunt to show.
//!
//! The gap is a sum, in which a heavy source hides a starved one. Rates and prices are optimal just if
//!
//! 1. each source has the rate that it wants at the price of its cheapest path,
//! 2. it sends nothing on a dearer path, and
//! 3. each link that has a price is full.
//!
//! A miss of the first is an error in the source's own rate. The others harm whoever else could use the
//! capacity. So they are added up by link, as its *imbalance*, and compared with the traffic that would
//! answer to a change of that link's price. That tells what share of the price is in doubt, and so what
//! share of the rate of each source that pays it.
//!
//! The result is an estimate. It does not follow an error from one link on to the next.

use std::ops::Range;

use rayon::prelude::*;

use crate::{
    algorithm::{Assessment, Problem, ratio},
    step::Curve,
};

/// An imbalance below this share of a link's capacity is rounding error.
const ROUNDING: f64 = 1e-13;
/// A straight utility has no best rate to miss. It is held back if its price is below its slope, or if its
/// path has idle room that is not small beside this share of the path. Both are measured and not
/// estimated, so they need no margin, and this many times as much is allowed of them.
const STRAIGHT_SHARE: f64 = 0.1;
const STRAIGHT_MARGIN: f64 = 2.5;
/// Traffic that overpays by this share of a link's price is misplaced there, however dear its whole path is.
const NOTICEABLE: f64 = 0.1;
/// The sources are split into at most so many parts, of at least so many. The parts depend on the
/// problem alone, so any number of threads gives the same sums.
const PARTS: usize = 16;
const LEAST_PART: usize = 2048;

/// The source whose rate seems furthest from its optimum.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Furthest {
    pub source: usize,
    /// As a share of its rate, and at most 1.
    pub error: f64,
}

impl Furthest {
    fn of(errors: impl Iterator<Item = (usize, f64)>) -> Self {
        // `min` also turns an error that is not a number into 1.
        let errors = errors.map(|(source, error)| Self { source, error: error.min(1.0) });
        errors.fold(Self::default(), Self::or_worse)
    }

    fn or_worse(self, other: Self) -> Self {
        if other.error > self.error { other } else { self }
    }
}

/// Judges the rates of `result` by `prices`. Prices that differ by less than the share `slack` count as equal.
pub(crate) fn furthest(
    problem: &Problem,
    result: &Assessment,
    prices: &[f64],
    slack: f64,
) -> Furthest {
    let (check, count) = (Check { problem, result, prices, slack }, problem.sources.len());
    let length = count.div_ceil(PARTS).max(LEAST_PART);
    let parts = || {
        let parts = (0..count.div_ceil(length)).into_par_iter();
        parts.map(|nth| nth * length..count.min((nth + 1) * length))
    };
    let (own, evidence): (Vec<_>, Vec<_>) = parts().map(|part| check.own_errors(part)).unzip();
    let doubts = check.doubts(&evidence);
    let exposed: Vec<_> = parts()
        .map(|part| Furthest::of(part.map(|source| (source, check.exposure(source, &doubts)))))
        .collect();
    own.into_iter().chain(exposed).fold(Furthest::default(), Furthest::or_worse)
}

struct Check<'a> {
    problem: &'a Problem,
    result: &'a Assessment,
    prices: &'a [f64],
    slack: f64,
}

/// What the sources on one link say about its price.
#[derive(Clone, Copy, Default)]
struct Evidence {
    /// The load of the method's own estimate, before it was scaled to fit.
    load: f64,
    /// The part of that which should not be there at these prices.
    misplaced: f64,
    /// The most by which any of that traffic overpays. A change of price this large would hold it there.
    overpayment: f64,
    /// The sum of rate over price, for the traffic that a change of price would move.
    answering: f64,
}

/// The work on one part of the sources.
struct Part {
    links: Vec<Evidence>,
    /// Room for the priced links of two paths that are being compared, each with its use.
    detours: [Vec<(usize, f64)>; 2],
}

/// By link: its imbalance, and its price less the share that this puts in doubt.
struct Doubts {
    imbalances: Vec<f64>,
    sure_prices: Vec<f64>,
}

/// One source at some prices.
struct Standing {
    rate: f64,
    /// The most that it could have on its cheapest path.
    most: f64,
    cheapest: usize,
    price: f64,
}

impl Check<'_> {
    /// `None` for a source that can have nothing but its floor.
    fn standing(&self, source: usize, prices: &[f64]) -> Option<Standing> {
        let (problem, paths) = (self.problem, self.problem.paths_of(source));
        let demand = Some(&problem.sources[source]).filter(|d| d.ceiling > d.floor)?;
        let usable = paths.clone().filter(|&path| problem.width[path] > 0.0);
        let priced = usable.map(|path| (path, problem.sum_along(path, prices)));
        let (cheapest, price) = priced.min_by(|a, b| a.1.total_cmp(&b.1))?;
        let (rate, most) =
            (self.result.rates[paths].iter().sum(), problem.width[cheapest].min(demand.ceiling));
        Some(Standing { rate, most, cheapest, price })
    }

    fn own_errors(&self, sources: Range<usize>) -> (Furthest, Vec<Evidence>) {
        let links = vec![Evidence::default(); self.problem.links.len()];
        let mut part = Part { links, detours: Default::default() };
        let errors = sources.map(|source| (source, self.own_error(source, &mut part)));
        (Furthest::of(errors), part.links)
    }

    /// How far the source is from what it wants. It also adds the source's evidence to its links.
    fn own_error(&self, source: usize, part: &mut Part) -> f64 {
        let (demand, estimate) = (&self.problem.sources[source], &self.result.estimate);
        let loads = self.problem.paths_of(source).map(|path| (path, estimate.rates[path]));
        let loads = loads.enumerate().filter(|(_, (_, load))| *load != 0.0);
        let Some(Standing { rate, most, cheapest, price }) = self.standing(source, self.prices)
        else {
            for (_, (path, load)) in loads {
                self.add_along(path, Evidence { load, ..Evidence::default() }, &mut part.links);
            }
            return 0.0;
        };

        let is_curved = demand.utility.is_strictly_concave();
        let wanted = |factor: f64| demand.clamp(demand.utility.demand_at(factor * price));
        // No bound holds it if a small change of price would change its rate.
        let is_free = wanted(1.0 + self.slack) < wanted(1.0 - self.slack);
        let best = wanted(1.0);
        let surplus = if is_curved { 0.0 } else { ratio(rate - best, rate - demand.floor) };
        for (nth, (path, load)) in loads {
            let answering = if is_free { ratio(load, price) } else { 0.0 };
            self.add_along(
                path,
                Evidence { load, answering, ..Evidence::default() },
                &mut part.links,
            );
            let movable = load - demand.floor_on(nth);
            if movable > 0.0 && surplus > 0.0 {
                self.add_overpaying(
                    self.problem.route(path).hops(),
                    surplus * movable,
                    price,
                    demand.utility.slope(rate),
                    &mut part.links,
                );
            }
            if movable > 0.0 && path != cheapest {
                self.compare_paths(path, cheapest, movable, part);
            }
        }
        // A straight utility has no one best rate. What it lacks is found by `exposure`.
        let size = rate.max(best).max(demand.rate_that_counts(most));
        if is_curved { (best - rate).abs() / size } else { 0.0 }
    }

    fn add_along(&self, path: usize, evidence: Evidence, links: &mut [Evidence]) {
        self.problem
            .route(path)
            .hops()
            .for_each(|(link, amount)| links[link].add(evidence.on_link(amount)));
    }

    /// Adds traffic that pays `price` for what is worth only `worth` to it. A difference within the slack
    /// still counts on a link whose own price is not much larger.
    fn add_overpaying(
        &self,
        hops: impl Iterator<Item = (usize, f64)>,
        rate: f64,
        price: f64,
        worth: f64,
        links: &mut [Evidence],
    ) {
        let overpayment = price - worth - ROUNDING * price;
        let evidence = Evidence { misplaced: rate, overpayment, ..Evidence::default() };
        for (link, amount) in hops {
            if overpayment > (2.0 * self.slack * price).min(NOTICEABLE * amount * self.prices[link])
            {
                links[link].add(evidence.on_link(amount));
            }
        }
    }

    /// Traffic on a dearer path is misplaced. On one that is as cheap, it answers to both paths' prices.
    /// Links that both cross are left out, since a high price there would hide the difference.
    fn compare_paths(&self, path: usize, cheapest: usize, rate: f64, part: &mut Part) {
        let Part { links, detours: [own, other] } = part;
        for (detour, path) in [(&mut *own, path), (&mut *other, cheapest)] {
            detour.clear();
            detour.extend(self.problem.route(path).hops().filter(|hop| self.prices[hop.0] != 0.0));
        }
        own.retain(|hop| {
            let shared = other.iter().position(|theirs| theirs.0 == hop.0);
            shared.map(|nth| other.remove(nth)).is_none()
        });
        let cost = |&(link, amount): &(usize, f64)| amount * self.prices[link];
        let (price, least): (f64, f64) = (own.iter().map(cost).sum(), other.iter().map(cost).sum());
        self.add_overpaying(own.iter().copied(), rate, price, least, links);
        if price - least <= 2.0 * self.slack * price {
            for &(link, amount) in own.iter().chain(&*other) {
                links[link].answering += amount * amount * rate / price;
            }
        }
    }

    fn doubts(&self, parts: &[Vec<Evidence>]) -> Doubts {
        let links = self.problem.links.iter().zip(self.prices).enumerate();
        let doubts = links.map(|(link, (supply, &price))| {
            let (mut evidence, offered) = (Evidence::default(), supply.offered(price));
            parts.iter().for_each(|part| evidence.add(part[link]));
            let off = if price > 0.0 { (evidence.load - offered).abs() } else { 0.0 };
            let off = (off - ROUNDING * supply.capacity).max(0.0);
            // A link with a congestion cost answers to its price too, by offering more.
            let answering =
                evidence.answering * price + if offered < supply.capacity { offered } else { 0.0 };
            let fall = |idle: f64| price * ratio(idle, answering.max(idle));
            let doubt = fall(off) + fall(evidence.misplaced).min(evidence.overpayment);
            (off + evidence.misplaced, (price - doubt).max(0.0))
        });
        let (imbalances, sure_prices) = doubts.unzip();
        Doubts { imbalances, sure_prices }
    }

    /// The share that the source could gain if the prices in doubt fell.
    fn exposure(&self, source: usize, doubts: &Doubts) -> f64 {
        let demand = &self.problem.sources[source];
        let Some(Standing { rate, most, cheapest, price }) =
            self.standing(source, &doubts.sure_prices)
        else {
            return 0.0;
        };
        let is_curved = demand.utility.is_strictly_concave();
        let size = if is_curved { rate.max(demand.rate_that_counts(most)) } else { rate.max(most) };
        let wanted = demand.clamp(demand.utility.demand_at(price)) - rate;
        // Demand can jump at the least fall in price. But the room that makes the price fall by some
        // share is only that share of the traffic.
        let slope =
            demand.utility.slope(rate.max(demand.rate_that_counts(most)) * (1.0 + self.slack));
        let fall = if slope > price { 1.0 - price / slope } else { return 0.0 };
        let hops = self.problem.route(cheapest).hops();
        let idle: f64 = hops.map(|(link, amount)| doubts.imbalances[link] / amount).sum();
        if is_curved {
            return (wanted.min(idle) / size).min(fall);
        }
        let size_of_path = size.max(STRAIGHT_SHARE * self.problem.width[cheapest]);
        let published = self.problem.cheapest(source, self.prices).unwrap_or(0.0);
        let underpayment = 1.0 - ratio(published, slope);
        (wanted / size).min(underpayment.max(fall.min(idle / size_of_path))) / STRAIGHT_MARGIN
    }
}

impl Evidence {
    /// The same in the units of a link of which one unit of rate takes `amount`.
    #[inline]
    fn on_link(self, amount: f64) -> Self {
        if amount == 1.0 {
            return self;
        }
        Self {
            load: amount * self.load,
            misplaced: amount * self.misplaced,
            overpayment: self.overpayment / amount,
            answering: amount * amount * self.answering,
        }
    }

    fn add(&mut self, other: Self) {
        self.load += other.load;
        self.misplaced += other.misplaced;
        self.overpayment =
            if other.overpayment > self.overpayment { other.overpayment } else { self.overpayment };
        self.answering += other.answering;
    }
}
