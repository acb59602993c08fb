//! The rates that the allocator wants one source to have, and how near to them its grant is kept.
//!
//! A grant is left alone while it lies within a band below its target. It is never left above, where
//! many small excesses could keep a newcomer out.

use super::terms::SourceTerms;
use crate::algorithm::{GroupSummary, Layout, Share};

/// The band's width, as a share of the source's rate. It grows with the number of leases, since among
/// many of them every join moves every target a little.
const BAND_PER_LEASE: f64 = 1e-5;
const MIN_BAND: f64 = 1e-3;
const MAX_BAND: f64 = 2e-2;
/// With no more leases than this, grants are made exact once the targets are at rest.
const MAX_EXACT_LEASES: usize = 256;
/// A grant counts as exact within this share of its target, which allows for rounding.
pub(super) const EXACT: f64 = 1e-9;

pub(super) struct Target<'a> {
    pub share: Share<'a>,
    pub terms: &'a SourceTerms,
    /// The rates are held to a need that is not yet in the terms.
    is_lowered: bool,
}

/// How near to their targets grants are kept, as shares of a source's rate.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    pub band: f64,
    is_exact: bool,
    /// A change of price alone makes a new grant. That is not worth a push until the targets are at rest.
    pub follows_price: bool,
}

impl Precision {
    pub fn new(leases: usize, at_rest: bool) -> Self {
        Self {
            band: (BAND_PER_LEASE * leases as f64).clamp(MIN_BAND, MAX_BAND),
            is_exact: at_rest && leases <= MAX_EXACT_LEASES,
            follows_price: at_rest,
        }
    }

    /// For a grant that goes in a reply, and so costs no message.
    pub fn for_reply(self) -> Self {
        Self { follows_price: true, ..self }
    }

    /// How far below its target a grant may be before a new one is due.
    pub fn tolerance(self) -> f64 {
        if self.is_exact { EXACT } else { self.band }
    }
}

impl<'a> Target<'a> {
    pub fn new(share: Share<'a>, terms: &'a SourceTerms) -> Self {
        Self { share, terms, is_lowered: false }
    }

    /// The rates scaled down so that they add up to `limit`, but for the floor. It is `None` if they are within it.
    pub fn rates_within(&self, limit: f64) -> Option<Vec<f64>> {
        let (floor, total) = (self.share.floor, self.total());
        (total > limit.max(floor) * (1.0 + EXACT)).then(|| {
            let scale = (limit - floor).max(0.0) / (total - floor);
            let floors = std::iter::once(floor).chain(std::iter::repeat(0.0));
            let rates = self.share.rates.iter().zip(floors);
            rates.map(|(rate, floor)| floor + scale * (rate - floor).max(0.0)).collect()
        })
    }

    /// This target with rates from [`Self::rates_within`].
    pub fn lowered_to(self, rates: &'a [f64]) -> Self {
        Self { share: Share { rates, ..self.share }, is_lowered: true, ..self }
    }

    pub fn total(&self) -> f64 {
        self.share.rates.iter().sum()
    }

    /// What holds the rate, as if the source were a group.
    pub fn summary(&self, layout: &Layout) -> GroupSummary {
        let routes: Vec<_> = self.terms.routes.iter().map(|route| &**route).collect();
        GroupSummary::of_source(&self.terms.demand, &routes, &self.share, layout, None)
    }

    pub fn is_lending(&self) -> bool {
        self.is_lowered || self.terms.cap.is_some()
    }

    /// What one unit of rate costs on the `nth` path.
    pub fn price_of(&self, nth: usize) -> f64 {
        self.terms.demand.route(&self.terms.routes[nth]).price(self.share.link_prices)
    }

    /// The rate to grant on the `nth` path. It is in the middle of the band, so that the target can
    /// move either way before a new grant is due. A target that sits on the source's own `max_rate`
    /// or its cap is not moving, and is granted whole.
    pub fn aim(&self, nth: usize, precision: Precision) -> f64 {
        let (rate, floor) = (self.share.rates[nth], if nth == 0 { self.share.floor } else { 0.0 });
        let is_still = precision.is_exact
            || self.is_lowered
            || [self.terms.source.max_rate, self.terms.cap].contains(&Some(rate));
        if is_still { rate } else { rate - (rate - floor) * precision.band / 2.0 }
    }
}
