//! One path of one lease: the rate granted on it, and the higher rates that may still be in use.

use super::ledger::{Ledger, Usage};
use crate::{
    algorithm::LinkIndex,
    control::{
        registry::{Links, Registry},
        terms::Route,
    },
    model::Path,
    protocol::{PathGrant, Time},
};

/// A path that has no rate yet gets none while there is room for less than this share of its target.
const MIN_FIRST_GRANT: f64 = 1e-6;
/// Further unacknowledged cuts on a path are merged, which can only overstate its use.
const MAX_CUTS: usize = 4;

pub(super) struct PathAccount {
    path: Path,
    route: Route,
    granted: f64,
    price: f64,
    /// The cuts that the client has not acknowledged. The first is the oldest, and from the highest rate.
    cuts: Vec<Cut>,
    /// What the ledger counts for this path on each of its links.
    posted: Usage,
}

/// The client may be using the rate `from` until it acknowledges `revision`.
struct Cut {
    from: f64,
    revision: u64,
    made: Time,
}

impl PathAccount {
    pub fn open(path: &Path, ledger: &mut Ledger, registry: &mut Registry) -> Self {
        let route = registry.pin(path);
        ledger.open(&route);
        Self {
            path: path.clone(),
            route,
            granted: 0.0,
            price: 0.0,
            cuts: Vec::new(),
            posted: Usage::default(),
        }
    }

    pub fn close(self, ledger: &mut Ledger, registry: &mut Registry) {
        ledger.post(&self.route, self.posted, Usage::default());
        registry.unpin(&self.route);
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn route(&self) -> &[LinkIndex] {
        &self.route
    }

    pub fn granted(&self) -> f64 {
        self.granted
    }

    pub fn grant(&self) -> PathGrant {
        PathGrant { links: self.path.clone(), rate: self.granted, price: self.price }
    }

    /// Whether the client cannot be sending anything on this path.
    pub fn is_idle(&self) -> bool {
        self.posted.held == 0.0
    }

    pub fn oldest_cut(&self) -> Option<Time> {
        self.cuts.first().map(|cut| cut.made)
    }

    /// As much of the rate `aim` as can be granted now.
    pub fn grantable(&self, aim: f64, ledger: &Ledger, links: &Links) -> f64 {
        let free = ledger.free_along(&self.route, links);
        let is_negligible = self.is_idle() && free < MIN_FIRST_GRANT * aim;
        aim.min(if is_negligible { 0.0 } else { self.posted.held + free })
    }

    /// Grants a rate in the grant numbered `revision`. If that is a cut, the former rate stays counted.
    pub fn set_rate(&mut self, rate: f64, revision: u64, now: Time) {
        if rate < self.granted {
            match self.cuts.get_mut(MAX_CUTS - 1) {
                Some(last) => last.revision = revision,
                None => {
                    self.cuts.reserve_exact(1);
                    self.cuts.push(Cut { from: self.granted, revision, made: now });
                }
            }
        }
        self.granted = rate;
        self.cuts.retain(|cut| cut.from > rate);
    }

    /// Takes the rate that an earlier server granted.
    pub fn resume(&mut self, rate: f64) {
        self.granted = rate;
    }

    /// `link_prices` are by link slot.
    pub fn set_price(&mut self, link_prices: &[f64]) {
        self.price = self.route.iter().map(|&link| link_prices[link as usize]).sum();
    }

    /// Forgets the cuts up to `revision`, and returns how many there were.
    pub fn acknowledge(&mut self, revision: u64) -> usize {
        self.cuts.extract_if(.., |cut| cut.revision <= revision).count()
    }

    /// Brings the ledger up to date. `fill` is the share of its grant that the client is using.
    pub fn post(&mut self, fill: f64, ledger: &mut Ledger) {
        let held = self.cuts.first().map_or(self.granted, |cut| cut.from);
        let usage = Usage { held, used: fill * self.granted };
        if usage != self.posted {
            ledger.post(&self.route, self.posted, usage);
            self.posted = usage;
        }
    }
}
