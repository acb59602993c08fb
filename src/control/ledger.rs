//! The books of each link: what clients may be using of it, and so what is free to grant.

use super::{agents::Agent, roster::Offer, table::Table};
use crate::{
    algorithm::{LinkIndex, Supply},
    model::{Id, Link},
};

/// The share of a capacity by which grants may exceed it. Without this, rounding in a full link of
/// 1e15 would keep out a source of 1e-6.
const ROUNDING: f64 = 1e-12;

#[derive(Default)]
pub(super) struct Ledger {
    pub accounts: Table<Account>,
    pub absent_holders: usize,
    /// Lets a test show what happens when raises do not wait for cuts.
    #[cfg(test)]
    pub reckless: bool,
}

pub(super) struct Account {
    pub id: Id,
    /// `None` once the link is removed. Its books stay open while a client may be using it, so that
    /// they are right if it comes back.
    pub link: Option<Link>,
    pub agent: Option<Agent>,
    /// The most that clients may be using.
    pub held: Sum,
    /// What clients are believed to be using.
    pub used: Sum,
    /// The floors that sources have asked for.
    pub floors: Sum,
    /// How many paths of holders cross the link, and how many of those are of absent holders.
    pub lanes: usize,
    pub absent: usize,
}

impl Account {
    pub fn has_live_agent(&self) -> bool {
        self.agent.as_ref().is_some_and(|agent| !agent.is_stale())
    }

    pub fn capacity(&self) -> f64 {
        self.link.as_ref().map_or(0.0, |link| link.capacity)
    }

    pub fn background(&self) -> f64 {
        self.agent.as_ref().map_or(0.0, Agent::background)
    }

    /// What can be granted now. Nothing can while it is unknown what an absent holder has.
    pub fn free(&self) -> f64 {
        if self.absent > 0 {
            return 0.0;
        }
        (self.capacity() * (1.0 + ROUNDING) - self.held.get()).max(0.0)
    }

    pub fn is_overcommitted(&self) -> bool {
        self.held.get() > self.capacity() * (1.0 + 2.0 * ROUNDING)
    }
}

impl Ledger {
    pub fn link(&self, id: &str) -> Option<&Link> {
        self.accounts.get(id)?.link.as_ref()
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.accounts.values().filter_map(|account| account.link.as_ref())
    }

    /// The slot of a link's account, which is opened if there is none.
    pub fn open(&mut self, id: &Id) -> LinkIndex {
        let slot = self.accounts.slot_of(id).unwrap_or_else(|| {
            let (held, used, floors) = Default::default();
            let (link, agent, lanes, absent) = (None, None, 0, 0);
            let account =
                Account { id: id.clone(), link, agent, held, used, floors, lanes, absent };
            self.accounts.insert(id.clone(), account)
        });
        slot as LinkIndex
    }

    pub fn close_if_unused(&mut self, slot: LinkIndex) {
        let account = &self.accounts[slot as usize];
        if account.link.is_none() && account.lanes == 0 {
            self.accounts.remove(&account.id.clone());
        }
    }

    pub fn along(&mut self, route: &[LinkIndex], mut change: impl FnMut(&mut Account)) {
        route.iter().for_each(|&slot| change(&mut self.accounts[slot as usize]));
    }

    pub fn free_along(&self, route: &[LinkIndex]) -> f64 {
        #[cfg(test)]
        if self.reckless {
            return f64::INFINITY;
        }
        route.iter().map(|&slot| self.accounts[slot as usize].free()).fold(f64::INFINITY, f64::min)
    }

    /// By slot: what each link offers to the sources, once background traffic has had its part.
    pub fn supplies(&self) -> Vec<Option<Offer>> {
        let supply = |account: &Account| {
            let (link, background) = (account.link.as_ref()?, account.background());
            Some((link.id.clone(), Supply::beside(link, background), background))
        };
        self.accounts.slots().map(|slot| slot.and_then(supply)).collect()
    }
}

/// A sum whose terms come and go for months. It keeps what each addition rounds off, so a term of
/// 1e15 leaves no trace among terms of 1e-6.
#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    high: f64,
    low: f64,
    terms: isize,
}

impl Sum {
    pub fn get(self) -> f64 {
        (self.high + self.low).max(0.0)
    }

    /// Changes one term. A term of 0 is no term.
    pub fn replace(&mut self, old: f64, new: f64) {
        self.terms += isize::from(new != 0.0) - isize::from(old != 0.0);
        if self.terms == 0 {
            *self = Self::default();
            return;
        }
        for term in [-old, new] {
            let (sum, error) = two_sum(self.high, term);
            (self.high, self.low) = two_sum(sum, self.low + error);
        }
    }
}

/// Knuth's error-free addition: the rounded sum, and exactly what was lost.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}
