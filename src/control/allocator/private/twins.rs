//! Equal rates for private sources on equal terms.
//!
//! Sources with the same straight utility are content with any split, so their bids stay as uneven as
//! they began. The server does not know their utilities. But if a source gives the same marginal utility at
//! two rates, its utility is straight between them. Sources that are straight at the same slope and have the
//! same paths, uses and priority are *twins*. Private twins are given the same bid. Where a twin has declared
//! its utility, the private ones bid for an even split of what they all have.

use std::collections::BTreeMap;

use super::stand_ins::BidSolver;
use crate::{
    algorithm::LinkIndex,
    control::{
        roster::{Bid, Roster},
        terms::SourceTerms,
    },
    model::{Id, Priority, Utility},
    step::last_where,
};

/// Numbers that differ by less than this share are the same.
const SAME: f64 = 1e-9;
/// Twins have a choice of split only while their price is within this share of their slope.
const TIED: f64 = 0.01;

/// What one source's answers have shown.
#[derive(Clone, Copy, Default)]
pub(super) struct Straightness {
    rate: f64,
    marginal: f64,
    is_straight: bool,
    /// It has given two different marginal utilities.
    has_bent: bool,
}

/// A private source whose utility may be straight.
struct Candidate<'a> {
    id: &'a Id,
    slot: usize,
    way: Way,
    seen: Straightness,
}

/// What twins have in common beside their slope, whatever order they list their paths and links in.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Way {
    routes: Vec<Vec<LinkIndex>>,
    uses: Vec<(LinkIndex, u64)>,
    priority: Priority,
    max_bid: Option<u64>,
}

fn is_same(a: f64, b: f64) -> bool {
    (a - b).abs() <= SAME * a.max(b)
}

impl Straightness {
    /// Takes a point of the source's demand curve.
    pub fn hear(&mut self, rate: f64, marginal: f64) {
        // A curved utility also gives the same slope, to within rounding, if the two rates are close enough.
        let has_moved = (rate - self.rate).abs() > 1e4 * SAME * rate;
        let is_level = is_same(marginal, self.marginal);
        let is_straight = is_level && (self.is_straight || has_moved);
        let has_bent = self.has_bent || (self.marginal > 0.0 && !is_level);
        *self = Self { rate, marginal, is_straight, has_bent };
    }

    /// A source that has answered at only one rate may be straight too. Moving its bid finds that out.
    fn is_possible(self) -> bool {
        self.marginal > 0.0 && (self.is_straight || !self.has_bent)
    }
}

impl Way {
    fn of(SourceTerms { source, routes, demand, .. }: &SourceTerms) -> Self {
        let mut routes: Vec<_> = routes.iter().map(|route| route.to_vec()).collect();
        routes.iter_mut().for_each(|links| links.sort_unstable());
        routes.sort_unstable();
        let uses = demand.uses().iter().map(|&(link, amount)| (link, amount.to_bits())).collect();
        Self { routes, uses, priority: demand.priority, max_bid: source.max_bid.map(f64::to_bits) }
    }
}

/// Evens out the bids of twins. Each source comes with its slot. A bid within the share `slack` of an even
/// split with declared twins is left as it is.
pub(super) fn level<'a>(
    solver: &BidSolver,
    sources: impl Iterator<Item = (&'a Id, usize, Straightness)>,
    slack: f64,
    bids: &mut BTreeMap<Id, Bid>,
) {
    let roster = solver.roster();
    let candidates =
        sources.filter(|(.., seen)| seen.is_possible()).filter_map(|(id, slot, seen)| {
            Some(Candidate { id, slot, way: Way::of(roster.source(slot)?), seen })
        });
    let mut candidates: Vec<_> = candidates.collect();
    if candidates.is_empty() {
        return;
    }
    candidates.sort_by(|a, b| a.way.cmp(&b.way).then(a.seen.marginal.total_cmp(&b.seen.marginal)));
    let declared = declared_slopes(roster);
    let are_twins =
        |a: &Candidate, b: &Candidate| a.way == b.way && is_same(a.seen.marginal, b.seen.marginal);
    for twins in candidates.chunk_by(are_twins) {
        let Candidate { way, seen, .. } = &twins[0];
        let has_way = |slot| roster.source(slot).is_some_and(|terms| Way::of(terms) == *way);
        let others = declared.iter().filter(|it| is_same(it.1, seen.marginal) && has_way(it.0));
        let others: Vec<_> = others.map(|&(slot, _)| slot).collect();
        if others.is_empty() {
            share_bids(twins, bids);
        } else {
            bid_for_an_even_split(solver, twins, &others, slack, bids);
        }
    }
}

/// The slot and the slope of each source that has declared a `linear` utility.
fn declared_slopes(roster: &Roster) -> Vec<(usize, f64)> {
    let slopes = roster.sources.iter().filter_map(|(slot, terms)| match terms.demand.utility {
        Utility::Linear { weight } if !terms.source.private => Some((slot, weight)),
        _ => None,
    });
    slopes.collect()
}

/// Gives the mean of their bids to those that are known to be straight.
fn share_bids(twins: &[Candidate], bids: &mut BTreeMap<Id, Bid>) {
    let straight = || twins.iter().filter(|twin| twin.seen.is_straight);
    let mean = straight().map(|twin| bids[twin.id].weight).sum::<f64>() / straight().count() as f64;
    for twin in straight() {
        if let Some(bid) = bids.get_mut(twin.id).filter(|bid| !is_same(bid.weight, mean)) {
            bid.weight = mean;
        }
    }
}

/// The declared twins take what the private ones leave, and the solver evens that out among them.
fn bid_for_an_even_split(
    solver: &BidSolver,
    twins: &[Candidate],
    declared: &[usize],
    slack: f64,
    bids: &mut BTreeMap<Id, Bid>,
) {
    let (roster, slope) = (solver.roster(), twins[0].seen.marginal);
    let slots = || twins.iter().map(|twin| twin.slot).chain(declared.iter().copied());
    let shares = || slots().filter_map(|slot| Some(solver.share(slot)?.0));
    if shares().any(|share| (share.price - slope).abs() > TIED * slope) {
        return;
    }
    let total: f64 = shares().flat_map(|share| share.rates).sum();
    let at_level = |slot, level| roster.source(slot).map_or(0.0, |it| it.demand.clamp(level));
    let fits = |level| slots().map(|slot| at_level(slot, level)).sum::<f64>() <= total;
    let level = last_where(0.0, total, fits);
    for twin in twins {
        let even = slope * at_level(twin.slot, level);
        let is_off = |bid: &&mut Bid| even > 0.0 && (bid.weight - even).abs() > slack * even;
        if let Some(bid) = bids.get_mut(twin.id).filter(is_off) {
            bid.weight = even;
        }
    }
}
