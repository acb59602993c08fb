//! Equal rates for private sources on equal terms.
//!
//! Sources with the same straight utility are content with any split, so their bids stay as uneven as
//! they began. The server does not know their utilities. But if a source gives the same marginal utility at
//! two rates, its utility is straight between them. Sources that are straight at the same slope and have the
//! same paths, uses and priority are *twins*, and are given the same bid.

use std::collections::BTreeMap;

use crate::{
    control::roster::{Bid, Roster},
    model::Id,
};

/// Numbers that differ by less than this share are the same.
const SAME: f64 = 1e-9;

/// What one source's answers have shown.
#[derive(Clone, Copy, Default)]
pub(super) struct Straightness {
    rate: f64,
    marginal: f64,
    is_straight: bool,
}

fn is_same(a: f64, b: f64) -> bool {
    (a - b).abs() <= SAME * a.max(b)
}

impl Straightness {
    /// Takes a point of the source's demand curve.
    pub fn hear(&mut self, rate: f64, marginal: f64) {
        // A curved utility also gives the same slope, to within rounding, if the two rates are close enough.
        let has_moved = (rate - self.rate).abs() > 1e4 * SAME * rate;
        let is_straight = is_same(marginal, self.marginal) && (self.is_straight || has_moved);
        *self = Self { rate, marginal, is_straight };
    }
}

/// Gives twins the mean of their bids. Each source comes with its slot.
pub(super) fn level<'a>(
    roster: &Roster,
    sources: impl Iterator<Item = (&'a Id, usize, Straightness)>,
    bids: &mut BTreeMap<Id, Bid>,
) {
    let straight = sources.filter(|(.., seen)| seen.is_straight).filter_map(|(id, slot, seen)| {
        let terms = roster.source(slot)?;
        let uses: Vec<_> =
            terms.demand.uses().iter().map(|&(link, it)| (link, it.to_bits())).collect();
        let max_bid = terms.source.max_bid.map(f64::to_bits);
        Some(((&terms.routes, uses, terms.demand.priority, max_bid), seen.marginal, id))
    });
    let mut straight: Vec<_> = straight.collect();
    straight.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    for twins in straight.chunk_by(|a, b| a.0 == b.0 && is_same(a.1, b.1)) {
        let mean = twins.iter().map(|(.., id)| bids[*id].weight).sum::<f64>() / twins.len() as f64;
        for (.., id) in twins {
            if let Some(bid) = bids.get_mut(*id).filter(|bid| !is_same(bid.weight, mean)) {
                bid.weight = mean;
            }
        }
    }
}
