//! The allocator's latest result, and which edition of the problem it is for.

use std::{cell::RefCell, sync::Arc};

use super::{
    allocator::Allocation,
    registry::{Registry, Sources},
    roster::Roster,
};

#[derive(Default)]
pub(super) struct Solution {
    allocation: Arc<Allocation>,
    /// The edition that the allocator was last given.
    requested: u64,
    /// The edition that `allocation` is for.
    answered: u64,
    unheld: RefCell<Option<UnheldLoads>>,
}

/// What the sources that no client holds put on each link. They are not in the ledger, since their
/// cuts need no acknowledgement, so their targets are added up when someone asks.
struct UnheldLoads {
    /// The [`Sources::unheld_version`] that the sums are for.
    version: u64,
    by_link: Vec<f64>,
}

impl Solution {
    pub fn allocation(&self) -> &Arc<Allocation> {
        &self.allocation
    }

    pub fn was_requested_for(&self, edition: u64) -> bool {
        edition <= self.requested
    }

    pub fn covers(&self, edition: u64) -> bool {
        edition <= self.answered
    }

    /// The roster for the allocator's next step, unless it has this edition already.
    pub fn request(&mut self, registry: &Registry) -> Option<Roster> {
        let last = std::mem::replace(&mut self.requested, registry.edition());
        (last != self.requested).then(|| registry.roster())
    }

    /// Takes the result of the step that was last requested, and returns the former one.
    pub fn replace(&mut self, allocation: Arc<Allocation>) -> Arc<Allocation> {
        let new = Self {
            allocation,
            requested: self.requested,
            answered: self.requested,
            unheld: RefCell::default(),
        };
        std::mem::replace(self, new).allocation
    }

    /// The sum of the targets on a link of the sources that no client holds.
    pub fn unheld_load(&self, link: usize, sources: &Sources) -> f64 {
        let (mut cached, version) = (self.unheld.borrow_mut(), sources.unheld_version());
        let loads = match &mut *cached {
            Some(loads) if loads.version == version => loads,
            outdated => {
                outdated.insert(UnheldLoads { version, by_link: self.add_up_unheld(sources) })
            }
        };
        loads.by_link.get(link).copied().unwrap_or(0.0)
    }

    fn add_up_unheld(&self, sources: &Sources) -> Vec<f64> {
        let mut loads = vec![0.0; self.allocation.layout.links.len()];
        for (slot, terms) in sources.unheld() {
            let Some(target) = self.allocation.target(slot, terms) else { continue };
            for (route, rate) in terms.weighted_routes().zip(target.share.rates) {
                route.add_load(*rate, &mut loads);
            }
        }
        loads
    }
}
