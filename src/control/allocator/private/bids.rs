//! Private sources under `scaled`.
//!
//! The server solves at full speed with a *stand-in* for each private source, the utility `bid · ln x`. It
//! then quotes each source its rate `g` and the price `bid / g`. The source answers with a point `(x, μ)` of
//! its demand curve, and the server moves the bid to `√(bid · xμ)`. Once no bid moves, each stand-in has the
//! same marginal utility as its source, so the allocation is optimal. A late or missing answer only leaves a
//! stale bid.
//!
//! A logarithm always wants more, but the true utility may not. So a source whose bid keeps falling is also
//! asked what it would take at a price of 0, and its stand-in is capped at that rate.

use std::collections::BTreeMap;

use super::{
    stand_ins::BidSolver,
    twins::{self, Straightness},
    verdict::{self, Verdict},
};
use crate::{
    algorithm::{Look, Phase, Point, Problem},
    control::roster::Bid,
    model::{Id, number},
    step::{Question, Reply, Rule},
};

/// A bid buys at least this share of the least equal split, so that a source priced out can come back.
const LEAST_SHARE: f64 = 1e-5;
const BID_RANGE: (f64, f64) = (1e-100, 1e100);
/// On a large network, sources are asked as soon as the gap is this small.
const GOOD_ENOUGH: f64 = 1e-2;
/// The bid of a source that has all it wants falls for ever, towards a price of 0. Once no rate has
/// moved for this many exchanges, a falling bid counts as settled.
const SATED: u64 = 48;
/// After its bid has fallen this many times in a row, a source is asked what it would take at a price of 0.
const FALLS: u32 = 4;
const MAX_EXCHANGES: u64 = 5000;
/// Under a paper's method, bids only show the scale of each utility. The method takes over once no bid
/// changes by more than this share, or after `MAX_INTRODUCTIONS` exchanges.
const ROUGHLY: f64 = 0.1;
const MAX_INTRODUCTIONS: u64 = 12;

pub(super) struct Bidding {
    bidders: BTreeMap<Id, Bidder>,
    exchanges: u64,
    asking: bool,
    /// The exchange since which no source's total rate has moved, and those rates.
    standstill: (u64, Vec<f64>),
}

#[derive(Default)]
struct Bidder {
    slot: usize,
    /// The share by which its last answer moved its bid. `None` if it has not answered since prices last
    /// moved.
    change: Option<f64>,
    /// How many answers in a row have lowered its bid.
    falls: u32,
    /// Whether it has said, since the roster last changed, what it would take at a price of 0.
    capped: bool,
    straightness: Straightness,
}

/// A newcomer's first bid is what its starting share costs at the present prices, which disturbs others
/// little.
pub(super) fn opening_bid(problem: &Problem, start: &Point, slot: usize) -> Bid {
    let rate: f64 = start.rates[problem.paths_of(slot)].iter().sum();
    let cost = rate * problem.cheapest(slot, &start.prices).unwrap_or(0.0);
    let weight = if cost > 0.0 { cost.clamp(BID_RANGE.0, BID_RANGE.1) } else { 1.0 };
    Bid { weight, ..Bid::default() }
}

impl Bidding {
    pub fn new(private: BTreeMap<Id, usize>) -> Self {
        let bidders =
            private.into_iter().map(|(id, slot)| (id, Bidder { slot, ..Bidder::default() }));
        Self {
            bidders: bidders.collect(),
            exchanges: 0,
            asking: false,
            standstill: Default::default(),
        }
    }

    /// Moves the bids, and says whether any moved enough to solve again.
    pub fn hear(
        &mut self,
        solver: &BidSolver,
        replies: &BTreeMap<Id, Reply>,
        bids: &mut BTreeMap<Id, Bid>,
    ) -> bool {
        self.exchanges += u64::from(std::mem::take(&mut self.asking));
        if replies.is_empty() {
            return false;
        }
        let (before, at_a_standstill) = (bids.clone(), self.has_stood_still(solver));
        for (id, reply) in replies {
            let Some((bidder, bid)) = self.bidders.get_mut(id).zip(bids.get_mut(id)) else {
                continue;
            };
            match *reply {
                Reply::Rates(ref rates) => (bid.most, bidder.capped) = (rates.iter().sum(), true),
                Reply::Demand { rate, marginal } => {
                    bidder.straightness.hear(rate, marginal);
                    let price = solver.share(bidder.slot).map_or(0.0, |(share, _)| share.price);
                    let least = LEAST_SHARE * solver.least_share(bidder.slot) * price;
                    let weight = (bid.weight.sqrt() * rate.sqrt() * marginal.sqrt()).max(least);
                    let weight = weight
                        .clamp(BID_RANGE.0, BID_RANGE.1)
                        .min(solver.roster().max_bid(bidder.slot));
                    let fall = if weight <= least { FALLS } else { 1 };
                    bidder.falls = if weight < bid.weight { bidder.falls + fall } else { 0 };
                    let is_sated = at_a_standstill && bidder.falls > 0;
                    let change = if is_sated {
                        0.0
                    } else {
                        (weight - bid.weight).abs() / weight.max(bid.weight)
                    };
                    // A bid that has settled is left as it is, so that the published rates still match the
                    // bids.
                    if *bidder.change.insert(change) > threshold(solver) / 10.0 {
                        bid.weight = weight;
                    }
                }
            }
        }
        let bidders =
            self.bidders.iter().map(|(id, bidder)| (id, bidder.slot, bidder.straightness));
        twins::level(solver, bidders, threshold(solver) / 2.0, bids);
        for (id, bidder) in &mut self.bidders {
            let (old, new) = (before[id].weight, bids[id].weight);
            bidder.change =
                bidder.change.map(|change| change.max((new - old).abs() / new.max(old)));
        }
        if self.largest_known_change() > threshold(solver) {
            let silent = self.bidders.iter_mut().filter(|(id, _)| !replies.contains_key(*id));
            silent.for_each(|(_, bidder)| bidder.change = None);
        }
        *bids != before
    }

    fn has_stood_still(&mut self, solver: &BidSolver) -> bool {
        let (rates, (since, before)) = (solver.totals(), &self.standstill);
        let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= threshold(solver) * a.max(*b);
        if rates.len() == before.len() && rates.iter().zip(before).all(is_near) {
            return self.exchanges >= since + SATED;
        }
        self.standstill = (self.exchanges, rates);
        false
    }

    fn largest_known_change(&self) -> f64 {
        self.bidders.values().filter_map(|bidder| bidder.change).fold(0.0, f64::max)
    }

    /// Whether the network's own method, which is not `scaled`, can take over.
    pub fn has_introduced(&self, solver: &BidSolver, bids: &BTreeMap<Id, Bid>) -> bool {
        solver.roster().algorithm.is_from_a_paper()
            && (self.exchanges >= MAX_INTRODUCTIONS || self.ask(solver, bids).1 <= ROUGHLY)
    }

    /// Returns the next question for each slot, and the residual: the largest share by which a bid is
    /// unsettled.
    fn ask(
        &self,
        solver: &BidSolver,
        bids: &BTreeMap<Id, Bid>,
    ) -> (BTreeMap<usize, Question>, f64) {
        let (mut questions, mut residual) = (BTreeMap::new(), 0.0);
        for (id, &Bidder { slot, change, falls, capped, .. }) in &self.bidders {
            let (Bid { weight, most }, Some((share, ceiling))) = (bids[id], solver.share(slot))
            else {
                continue;
            };
            let rate: f64 = share.rates.iter().sum();
            let (question, unsettled) = if !capped && (falls >= FALLS || rate >= 0.99 * most) {
                (at_no_price(), 1.0)
            } else if ceiling > share.floor && share.has_room {
                let rate = rate.max(1e-30 * ceiling);
                (Question::Quote { rate, price: weight / rate }, change.unwrap_or(1.0))
            } else {
                // The source is blocked, or its bounds allow only one rate, so there is nothing to ask.
                continue;
            };
            questions.insert(slot, question);
            residual = f64::max(residual, unsettled);
        }
        (questions, residual)
    }

    pub fn proceed(&mut self, solver: &mut BidSolver, bids: &BTreeMap<Id, Bid>) -> Verdict {
        let Look { phase: solved, result, .. } = solver.slice();
        let (solved, gap) = (*solved, result.progress.gap);
        let (questions, residual) = self.ask(solver, bids);
        let verdict = |phase| Verdict::new(phase, self.exchanges, residual);
        let is_rough = solved == Phase::Converging && gap > GOOD_ENOUGH;
        if self.has_introduced(solver, bids) {
            verdict(Phase::Converging)
        } else if residual <= threshold(solver) || is_rough {
            verdict(solved)
        } else if self.exchanges >= MAX_EXCHANGES {
            verdict(Phase::RoundLimit)
        } else {
            self.asking = true;
            let patient = self.largest_known_change() <= threshold(solver);
            Verdict { questions, patient, ..verdict(Phase::Converging) }
        }
    }
}

/// The question of what a source would take at a price of 0.
fn at_no_price() -> Question {
    Question::Step {
        rule: Rule::BestResponse,
        floor: 0.0,
        ceiling: number::MAX_RATE,
        prices: vec![0.0],
        centers: Vec::new(),
        steps: Vec::new(),
    }
}

/// The change below which a bid has settled.
fn threshold(solver: &BidSolver) -> f64 {
    verdict::tolerance(solver.roster()).min(ROUGHLY)
}
