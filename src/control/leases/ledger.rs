//! The account of each link: what clients may be using of it, and so what is free to grant.

use crate::{
    algorithm::LinkIndex,
    control::{registry::Links, sum::Sum},
};

/// The share of a capacity by which grants may exceed it. Without this, rounding in a full link of
/// 1e15 would keep out a source of 1e-6.
const ROUNDING: f64 = 1e-12;

#[derive(Default)]
pub(in crate::control) struct Ledger {
    /// By link slot. A link that no lease has crossed yet may have none.
    accounts: Vec<LinkAccount>,
    absent_holders: usize,
    #[cfg(test)]
    ignores_room: bool,
}

#[derive(Clone, Copy, Default)]
pub(in crate::control) struct LinkAccount {
    held: Sum,
    used: Sum,
    /// How many paths of absent holders cross the link.
    absent_paths: usize,
}

/// What one path of one lease puts on each of its links.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Usage {
    /// The most that the client may be using.
    pub held: f64,
    /// What the client is believed to be using.
    pub used: f64,
}

impl LinkAccount {
    /// The most that clients may be using.
    pub fn held(&self) -> f64 {
        self.held.get()
    }

    /// What clients are believed to be using.
    pub fn used(&self) -> f64 {
        self.used.get()
    }

    /// Whether raises must wait, because it is not known what an absent holder has on the link.
    pub fn is_frozen(&self) -> bool {
        self.absent_paths > 0
    }

    /// What can be granted now.
    pub fn free(&self, capacity: f64) -> f64 {
        if self.is_frozen() { 0.0 } else { (capacity * (1.0 + ROUNDING) - self.held()).max(0.0) }
    }

    pub fn is_overcommitted(&self, capacity: f64) -> bool {
        self.held() > capacity * (1.0 + 2.0 * ROUNDING)
    }
}

impl Ledger {
    pub fn account(&self, link: usize) -> LinkAccount {
        self.accounts.get(link).copied().unwrap_or_default()
    }

    /// How many holders from an earlier server have yet to say what they hold.
    pub fn absent_holders(&self) -> usize {
        self.absent_holders
    }

    /// Makes sure that each link of a route has an account. The methods below rely on it.
    pub(super) fn open(&mut self, route: &[LinkIndex]) {
        let needed = route.iter().max().map_or(0, |&last| last as usize + 1);
        self.accounts.resize(self.accounts.len().max(needed), LinkAccount::default());
    }

    /// What can be granted now on every link of a route.
    pub(super) fn free_along(&self, route: &[LinkIndex], links: &Links) -> f64 {
        #[cfg(test)]
        if self.ignores_room {
            return f64::INFINITY;
        }
        let free = |link: usize| self.accounts[link].free(links[link].capacity());
        route.iter().map(|&link| free(link as usize)).fold(f64::INFINITY, f64::min)
    }

    /// Changes what is counted for one path.
    pub(super) fn post(&mut self, route: &[LinkIndex], old: Usage, new: Usage) {
        self.along(route, |account| {
            account.held.replace(old.held, new.held);
            account.used.replace(old.used, new.used);
        });
    }

    pub(super) fn add_absent_holder<'a>(&mut self, routes: impl Iterator<Item = &'a [LinkIndex]>) {
        self.absent_holders += 1;
        routes.for_each(|route| self.freeze(route));
    }

    /// Counts one more path of a holder that is absent.
    pub(super) fn freeze(&mut self, route: &[LinkIndex]) {
        self.along(route, |account| account.absent_paths += 1);
    }

    pub(super) fn remove_absent_holder<'a>(
        &mut self,
        routes: impl Iterator<Item = &'a [LinkIndex]>,
    ) {
        self.absent_holders -= 1;
        routes.for_each(|route| self.along(route, |account| account.absent_paths -= 1));
    }

    fn along(&mut self, route: &[LinkIndex], mut change: impl FnMut(&mut LinkAccount)) {
        route.iter().for_each(|&link| change(&mut self.accounts[link as usize]));
    }

    #[cfg(test)]
    pub(super) fn stop_checking_room(&mut self) {
        self.ignores_room = true;
    }
}
