//! The account of each link and group: what clients may be using of it, and so what is free to grant.
//! Each also has a meter, which adds that up over time, and adds up what clients say they have sent.

use crate::{
    algorithm::{GroupIndex, LinkIndex},
    control::{registry::Registry, sum::Sum},
    protocol::Time,
};

/// The share of a capacity by which grants may exceed it. Without this, rounding in a full link of
/// 1e15 would keep out a source of 1e-6.
const ROUNDING: f64 = 1e-12;

#[derive(Default)]
pub(in crate::control) struct Ledger {
    /// By link slot. A link that no lease has crossed yet may have none.
    accounts: Vec<LinkAccount>,
    /// By group. A group has an account whether or not it has a cap, so that one can be added at any time.
    group_accounts: Vec<LinkAccount>,
    absent_holders: usize,
    /// The time of the event that is being handled.
    now: Time,
    #[cfg(test)]
    ignores_room: bool,
}

/// Whose account a load is counted in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Account {
    Link(LinkIndex),
    Group(GroupIndex),
}

/// The account of a link, or of a group.
#[derive(Clone, Copy, Default)]
pub(in crate::control) struct LinkAccount {
    held: Sum,
    used: Sum,
    /// How many paths of absent holders cross the link, or how many of those holders are in the group.
    absent_paths: usize,
    /// Since the meter was last read, and up to `metered`.
    volume: Volume,
    metered: Time,
}

/// Rates times seconds.
#[derive(Clone, Copy, Default)]
pub(in crate::control) struct Volume {
    pub granted: f64,
    pub used: f64,
}

/// What one path of one lease puts in an account.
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

    fn meter(&mut self, now: Time) {
        if now > self.metered {
            let seconds = (now - std::mem::replace(&mut self.metered, now)).as_secs_f64();
            self.volume.granted += seconds * self.held();
        }
    }
}

impl Ledger {
    pub fn account(&self, link: usize) -> LinkAccount {
        self.accounts.get(link).copied().unwrap_or_default()
    }

    pub fn group_account(&self, group: GroupIndex) -> LinkAccount {
        self.group_accounts.get(group as usize).copied().unwrap_or_default()
    }

    /// How many holders from an earlier server have yet to say what they hold.
    pub fn absent_holders(&self) -> usize {
        self.absent_holders
    }

    pub(super) fn set_time(&mut self, now: Time) {
        self.now = now;
    }

    /// Reads and resets the meters, by link slot and by group.
    pub(super) fn take_volumes(&mut self) -> (Vec<Volume>, Vec<Volume>) {
        let take = |account: &mut LinkAccount| {
            account.meter(self.now);
            std::mem::take(&mut account.volume)
        };
        (
            self.accounts.iter_mut().map(take).collect(),
            self.group_accounts.iter_mut().map(take).collect(),
        )
    }

    /// Makes sure that each link of a route has an account. The methods below rely on it.
    pub(super) fn open(&mut self, route: &[LinkIndex]) {
        let needed = route.iter().max().map_or(0, |&last| last as usize + 1);
        self.accounts.resize(self.accounts.len().max(needed), LinkAccount::default());
    }

    /// What can be granted now in one account.
    pub(super) fn free_on(&self, account: Account, registry: &Registry) -> f64 {
        #[cfg(test)]
        if self.ignores_room {
            return f64::INFINITY;
        }
        match account {
            Account::Link(link) => {
                self.accounts[link as usize].free(registry.links()[link as usize].capacity())
            }
            Account::Group(group) => registry
                .cap_of(group)
                .map_or(f64::INFINITY, |cap| self.group_account(group).free(cap)),
        }
    }

    /// Changes what one path puts in one account.
    pub(super) fn post(&mut self, account: Account, old: Usage, new: Usage) {
        let (now, account) = (self.now, self.account_mut(account));
        account.meter(now);
        account.held.replace(old.held, new.held);
        account.used.replace(old.used, new.used);
    }

    pub(super) fn count_use(&mut self, account: Account, volume: f64) {
        self.account_mut(account).volume.used += volume;
    }

    fn account_mut(&mut self, account: Account) -> &mut LinkAccount {
        match account {
            Account::Link(link) => &mut self.accounts[link as usize],
            Account::Group(group) => self.open_group(group),
        }
    }

    fn open_group(&mut self, group: GroupIndex) -> &mut LinkAccount {
        let needed = self.group_accounts.len().max(group as usize + 1);
        self.group_accounts.resize(needed, LinkAccount::default());
        &mut self.group_accounts[group as usize]
    }

    /// Counts a holder that is absent in each of these groups.
    pub(super) fn freeze_groups(&mut self, groups: &[GroupIndex]) {
        groups.iter().for_each(|&group| self.open_group(group).absent_paths += 1);
    }

    pub(super) fn thaw_groups(&mut self, groups: &[GroupIndex]) {
        groups.iter().for_each(|&group| self.open_group(group).absent_paths -= 1);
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
