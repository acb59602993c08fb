//! Where a tier starts, given what is known of the whole problem and of the tier's own last result.

use std::ops::RangeInclusive;

use super::view::View;
use crate::algorithm::{Assessment, Layout, Sources, Start};

/// A link's price is of no use once the room on offer has changed by more than this factor.
const UPHEAVAL: f64 = 2.0;
/// A tier counts as filling a link if its rates put this share of the offer on it.
const FILLED: RangeInclusive<f64> = 0.9..=UPHEAVAL;

pub(super) struct Resumption<'a, S> {
    /// A start for the whole problem. It has one price for each link, whichever priority pays it.
    pub whole: Option<&'a dyn Start<S>>,
    /// The tier's last result, with its layout.
    pub last: Option<(&'a Layout, &'a Assessment)>,
    /// No other priority has sources.
    pub is_alone: bool,
}

impl<S: Sources> Resumption<'_, S> {
    /// By link, the load of the rates that are known.
    fn loads(&self, view: &View<S>) -> Vec<f64> {
        let mut loads = vec![0.0; view.offer.len()];
        for slot in 0..view.slot_count() {
            let (demand, routes) = view.get(slot);
            for (links, &rate) in routes.zip(self.rates(view, slot).unwrap_or_default()) {
                demand.route(links).add_load(rate, &mut loads);
            }
        }
        loads
    }
}

impl<S: Sources> Start<View<S>> for Resumption<'_, S> {
    fn prices(&self, view: &View<S>, layout: &Layout) -> Vec<Option<f64>> {
        let mut prices = match self.whole {
            Some(whole) => whole.prices(&view.whole, &view.whole_layout),
            None => vec![Some(0.0); layout.links.len()],
        };
        let known = prices.iter_mut().enumerate().filter(|(_, price)| price.is_some());
        if let Some((former, last)) = self.last {
            for (link, price) in known {
                let growth = former.room.get(link).map(|room| layout.room[link] / room);
                let is_near = growth.is_some_and(|it| (1.0 / UPHEAVAL..=UPHEAVAL).contains(&it));
                *price = is_near.then(|| last.estimate.prices[link]);
            }
        } else if !self.is_alone {
            // The price of a link belongs to the priority that fills it.
            let loads = self.loads(view);
            for (link, price) in known {
                match loads[link] / layout.links[link].capacity {
                    share if FILLED.contains(&share) => {}
                    share if share < *FILLED.start() => *price = Some(0.0),
                    _ => *price = None,
                }
            }
        }
        prices
    }

    fn rates(&self, view: &View<S>, slot: usize) -> Option<&[f64]> {
        match (self.whole, self.last) {
            (Some(whole), _) => whole.rates(&view.whole, slot),
            (None, Some((layout, last))) if slot < layout.source_count() => {
                Some(&last.estimate.rates[layout.paths_of(slot)])
            }
            _ => None,
        }
    }
}
