//! What sources that hold no lease would be granted, for the traffic that they already send.

use std::collections::HashMap;

use super::{edited::edited, trial::Trial};
use crate::{
    control::rows::Edit,
    model::{Id, number},
};

/// Each source may have this much above its use, so that the solver's error is not taken for a shortfall.
const ALLOWANCE: f64 = 1.01;

impl Trial {
    /// `rows` add the sources, and `used` has the rate at which each sends. Returns the rate of each.
    pub fn preview(&self, rows: &[Edit], used: &HashMap<Id, f64>) -> HashMap<Id, f64> {
        let mut roster = edited(&self.roster, rows);
        let sources = roster.sources.iter();
        let shadows =
            sources.filter_map(|(slot, it)| Some((slot, it.clone(), *used.get(&it.source.id)?)));
        let shadows: Vec<_> = shadows.collect();
        for (slot, terms, used) in &shadows {
            let cap = (ALLOWANCE * used).clamp(number::MIN_RATE, number::MAX_RATE);
            roster.sources.set(*slot, Some(terms.with_cap(Some(cap))));
            // A link's agent has seen this traffic as background, and it must not be counted a second time.
            for (link, amount) in terms.demand.route(&terms.routes[0]).hops() {
                if let Some(link) = &mut roster.links[link] {
                    link.reduce_background(amount * used);
                }
            }
        }
        let solved = self.solve(&roster, |_| {});
        shadows
            .into_iter()
            .map(|(slot, terms, _)| (terms.source.id.clone(), solved.rate(slot)))
            .collect()
    }
}
