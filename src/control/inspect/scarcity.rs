//! The links on which more capacity would be worth most, and who would gain by it.

use std::collections::HashMap;

use super::{
    inspector::Inspector,
    trial::{Gains, Trial},
    views::LinkView,
};
use crate::model::Id;

/// A link that is full, or lately was.
pub(crate) struct ScarceLink {
    pub link: LinkView,
    pub full_seconds: f64,
    /// It is `None` unless the link is full now, and has a price.
    pub gains: Option<Gains>,
}

/// The part that the network's task can give at once. [`Self::finish`] takes a solve for each link.
pub(crate) struct ScarcitySurvey {
    /// How many links there are before the list is cut short.
    pub count: usize,
    /// Each has its slot if it is full now.
    links: Vec<(ScarceLink, Option<usize>)>,
    trial: Trial,
}

impl ScarcitySurvey {
    /// `full_seconds` says for how long each link has lately been full.
    pub fn new(network: Inspector<'_>, full_seconds: &HashMap<Id, f64>, limit: usize) -> Self {
        let trial = network.trial();
        let scarce = |(slot, link): (usize, LinkView)| {
            let slot = Some(slot).filter(|&slot| link.price > 0.0 && trial.start.is_full(slot));
            let full_seconds = full_seconds.get(&link.link.id).copied().unwrap_or(0.0);
            (slot.is_some() || full_seconds > 0.0)
                .then_some((ScarceLink { link, full_seconds, gains: None }, slot))
        };
        let mut links: Vec<_> = network.links_with_slots().filter_map(scarce).collect();

        // Prices in different units cannot be compared, so the unit on which more is paid in all comes first.
        let mut paid = HashMap::<Option<Id>, f64>::new();
        for (ScarceLink { link, .. }, _) in &links {
            *paid.entry(link.link.unit.clone()).or_default() += link.price * link.link.capacity;
        }
        let rank = |(ScarceLink { link, full_seconds, .. }, slot): &(ScarceLink, Option<usize>)| {
            let worth = slot.map(|_| (link.price_priority, paid[&link.link.unit], link.price));
            (worth, *full_seconds)
        };
        links.sort_by(|a, b| rank(b).partial_cmp(&rank(a)).unwrap_or(std::cmp::Ordering::Equal));
        let count = links.len();
        links.truncate(limit);
        Self { count, links, trial }
    }

    pub fn finish(self) -> Vec<ScarceLink> {
        let Self { links, trial, .. } = self;
        let mut present = None;
        let with_gains = |(link, slot): (ScarceLink, Option<usize>)| {
            let gains = slot.map(|slot| {
                let present = present.get_or_insert_with(|| trial.solve(&trial.roster, |_| {}));
                trial.gains(present, &trial.widened(&[slot]))
            });
            ScarceLink { gains, ..link }
        };
        links.into_iter().map(with_gains).collect()
    }
}
