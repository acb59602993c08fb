//! What a path's rate is counted against, if its source has uses or a group.
//!
//! When a lease gets another tariff, its client obeys either the last grant under the old one or a grant under
//! the new one. So until it acknowledges, each account counts the larger of the two loads, and not their sum.
//! A client can therefore change its uses on a full link without a pause.

use super::ledger::{Account, Ledger, Usage};
use crate::{
    algorithm::{LinkIndex, Tree},
    control::{registry::Registry, tariff::Tariff},
    model::Path,
    protocol::Time,
};

pub(super) struct Charges {
    tariff: Tariff,
    lines: Vec<Line>,
    /// Set while the client may still be obeying a grant under an earlier tariff.
    transition: Option<Transition>,
}

struct Line {
    account: Account,
    /// The load of one unit of rate. It is 0 if only an earlier tariff has this account.
    factor: f64,
    /// The most that the client may be putting here under earlier tariffs.
    former: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Transition {
    /// The revision of the first grant under the new tariff.
    pub revision: u64,
    /// Since when the client has had something to acknowledge.
    pub since: Time,
}

impl Charges {
    /// The tree must have the tariff's groups. `route` has the slots of the path's links.
    pub fn new(tariff: Tariff, path: &Path, route: &[LinkIndex], tree: &Tree) -> Self {
        let line = |account, factor| Line { account, factor, former: 0.0 };
        let links = path.iter().zip(route);
        let links = links.map(|(link, &slot)| line(Account::Link(slot), tariff.uses.of(link)));
        let groups = tree.lineages(&tariff.groups).into_iter();
        let lines = links.chain(groups.map(|group| line(Account::Group(group), 1.0))).collect();
        Self { tariff, lines, transition: None }
    }

    pub fn tariff(&self) -> &Tariff {
        &self.tariff
    }

    pub fn transition(&self) -> Option<Transition> {
        self.transition
    }

    /// Keeps these loads counted until the transition ends.
    pub fn carry_over(&mut self, loads: Vec<(Account, f64)>, transition: Transition) {
        for (account, former) in loads.into_iter().filter(|&(_, load)| load > 0.0) {
            match self.lines.iter_mut().find(|line| line.account == account) {
                Some(line) => line.former = former,
                None => self.lines.push(Line { account, factor: 0.0, former }),
            }
            self.transition = Some(transition);
        }
    }

    pub fn end_transition(&mut self) {
        self.lines.retain(|line| line.factor > 0.0);
        self.lines.iter_mut().for_each(|line| line.former = 0.0);
        self.transition = None;
    }

    /// What each account is to count, given the path's usage as rates.
    pub fn loads(&self, rates: Usage) -> impl Iterator<Item = (Account, Usage)> {
        self.lines.iter().map(move |line| {
            let (held, used) =
                (line.former.max(line.factor * rates.held), line.factor * rates.used);
            (line.account, Usage { held, used })
        })
    }

    /// By how much a rate of `held` could be raised now.
    pub fn headroom(&self, held: f64, ledger: &Ledger, registry: &Registry) -> f64 {
        let rooms = self.lines.iter().filter(|line| line.factor > 0.0).map(|line| {
            let own = (line.former - line.factor * held).max(0.0);
            (own + ledger.free_on(line.account, registry)) / line.factor
        });
        rooms.fold(f64::INFINITY, f64::min)
    }
}
