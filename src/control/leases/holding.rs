//! What one lease has been granted on each of its paths, and what its client may still be using.

use std::time::Duration;

use super::{coverage::Coverage, ledger::Ledger, path_account::PathAccount};
use crate::{
    control::{
        registry::Registry,
        target::{EXACT, Precision, Target},
        tariff::Tariff,
    },
    model::{Id, Invalid, Path, Source, Within},
    protocol::{Grant, HeldTerms, PathRate, Time},
};

#[derive(Default)]
pub(super) struct Holding {
    /// The source's paths in order, and after them former paths that may still be in use.
    accounts: Vec<PathAccount>,
    /// How many of `accounts` are the source's present paths.
    current: usize,
    coverage: Coverage,
    /// An earlier server granted the rates, and the client has not yet said what they are.
    absent: bool,
    /// The rate that the client last said it was using.
    used_rate: Option<f64>,
    /// The last grant still describes the accounts. It does not after a change of paths or a resumption.
    up_to_date: bool,

    // The rest of the last grant.
    revision: u64,
    price: f64,
    floor: f64,
    blocked: bool,
    raise_pending: bool,
    lending: bool,
}

impl Holding {
    /// Every path on which the client may have a rate.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.accounts.iter().map(PathAccount::path)
    }

    /// The rates of the last grant, by path.
    pub fn rates(&self) -> impl Iterator<Item = f64> {
        self.accounts[..self.current].iter().map(PathAccount::granted)
    }

    pub fn grant(&self, valid_for: Duration) -> Grant {
        let paths = self.accounts[..self.current].iter().map(PathAccount::grant).collect();
        let Self { revision, price, floor, blocked, raise_pending, lending, .. } = *self;
        Grant {
            revision,
            paths,
            price,
            floor,
            blocked,
            raise_pending,
            lending,
            nothing_cut: self.oldest_cut().is_none(),
            valid_for,
            ..Grant::default()
        }
    }

    /// The group that its rates are counted in, if it has any rates. Otherwise `present`, its source's group.
    pub fn group_or(&self, present: Option<&Id>) -> Option<Id> {
        match self.accounts[..self.current].iter().find(|account| account.granted() > 0.0) {
            Some(account) => account
                .groups()
                .iter()
                .find(|&group| Some(group) == present)
                .or(account.groups().first()),
            None => present,
        }
        .cloned()
    }

    pub fn is_absent(&self) -> bool {
        self.absent
    }

    pub fn used_rate(&self) -> Option<f64> {
        self.used_rate
    }

    /// The ledger learns of it at the next [`Self::acknowledge`].
    pub fn set_used_rate(&mut self, used_rate: Option<f64>) {
        self.used_rate = used_rate;
    }

    /// Counts a volume on its paths, in proportion to their rates. With no rate, it is on the first.
    pub fn count_use(&self, volume: f64, ledger: &mut Ledger) {
        let total: f64 = self.rates().sum();
        for (nth, account) in self.accounts[..self.current].iter().enumerate() {
            let share = if total > 0.0 { account.granted() / total } else { f64::from(nth == 0) };
            account.count_use(share * volume, ledger);
        }
    }

    /// When the oldest cut that is still unacknowledged was made.
    pub fn oldest_cut(&self) -> Option<Time> {
        self.accounts.iter().filter_map(PathAccount::oldest_cut).min()
    }

    /// Its rate, if it has one path and is owed no raise.
    pub fn settled_rate(&self) -> Option<f64> {
        (self.current == 1 && !self.raise_pending).then(|| self.accounts[0].granted())
    }

    /// Whether the grant is more than `band` below the target on some path.
    pub fn is_short(&self, target: &Target<'_>, band: f64) -> bool {
        let slack = band * target.total();
        self.rates().zip(target.share.rates).any(|(granted, rate)| rate - granted > slack)
    }

    /// Whether the grant is above the target on some path.
    pub fn exceeds(&self, target: &Target<'_>) -> bool {
        let slack = EXACT * target.total();
        self.rates().zip(target.share.rates).any(|(granted, rate)| granted - rate > slack)
    }

    /// The position of the account for `path`, which is opened if there is none.
    pub fn open_account(
        &mut self,
        path: &Path,
        ledger: &mut Ledger,
        registry: &mut Registry,
    ) -> usize {
        self.accounts.iter().position(|account| account.path() == path).unwrap_or_else(|| {
            let account = PathAccount::open(path, ledger, registry);
            if self.absent {
                ledger.freeze(account.route());
            }
            // Most leases have one path, and there may be millions of them.
            self.accounts.reserve_exact(1);
            self.accounts.push(account);
            self.accounts.len() - 1
        })
    }

    /// A tariff that covers every grant which the client may be obeying.
    pub fn covered_tariff(&self) -> Tariff {
        self.coverage.tariff()
    }

    /// Lets it have grants under a tariff that its stored row covers. Call it before opening any account.
    pub fn cover(&mut self, tariff: Tariff, ledger: &mut Ledger, registry: &mut Registry) {
        let is_new = self.accounts.is_empty();
        let tariff = if is_new { tariff } else { tariff.widened(&self.coverage.tariff()) };
        self.coverage.set(tariff, self.absent, ledger, registry);
    }

    /// Stops covering former tariffs if they are out of use, and says whether there were any.
    pub fn narrow_coverage(
        &mut self,
        slot: usize,
        ledger: &mut Ledger,
        registry: &mut Registry,
    ) -> bool {
        let Some(covered) = self.coverage.special() else { return false };
        let source: &Source = registry.sources()[slot].source();
        if covered.is_of(source) || self.accounts.iter().any(|account| account.lags_behind(source))
        {
            return false;
        }
        self.coverage.set(Tariff::of(source), self.absent, ledger, registry);
        true
    }

    /// Makes `paths` the ones that grants are for.
    pub fn follow(&mut self, paths: &[Path], ledger: &mut Ledger, registry: &mut Registry) {
        for (nth, path) in paths.iter().enumerate() {
            let position = self.open_account(path, ledger, registry);
            self.accounts.swap(nth, position);
        }
        (self.current, self.up_to_date) = (paths.len(), false);
    }

    /// Closes the accounts of former paths that are out of use, and says whether there were any.
    pub fn close_idle_accounts(&mut self, ledger: &mut Ledger, registry: &mut Registry) -> bool {
        let idle = self.accounts.extract_if(self.current.., |account| account.is_idle());
        idle.map(|account| account.close(ledger, registry)).count() > 0
    }

    pub fn close(mut self, ledger: &mut Ledger, registry: &mut Registry) {
        if self.absent {
            ledger.remove_absent_holder(self.accounts.iter().map(PathAccount::route));
        }
        self.accounts.into_iter().for_each(|account| account.close(ledger, registry));
        self.coverage.set(Tariff::default(), self.absent, ledger, registry);
    }

    pub fn mark_absent(&mut self, ledger: &mut Ledger) {
        self.absent = true;
        ledger.freeze_groups(self.coverage.groups());
        ledger.add_absent_holder(self.accounts.iter().map(PathAccount::route));
    }

    /// Takes an absent client's word for what it holds. If it does not say under which tariff, it may be any that
    /// is covered. The next grant can keep what is counted here, so a wider tariff than the real one may overcommit.
    pub fn resume(
        &mut self,
        rates: &[PathRate],
        ledger: &mut Ledger,
        registry: &Registry,
    ) -> Result<(), Invalid> {
        let is_unknown =
            |held: &PathRate| held.rate > 0.0 && !self.paths().any(|path| *path == held.links);
        if let Some(index) = rates.iter().position(is_unknown) {
            let invalid = Invalid::new("this lease was never granted a rate on this path");
            return Err(invalid).item(index).within("paths").within("holding");
        }
        for account in &mut self.accounts {
            let held = rates.iter().find(|held| held.links == *account.path());
            let mut tariff = self.coverage.tariff();
            if let Some(HeldTerms { uses, group }) = held.and_then(|held| held.terms.as_ref()) {
                tariff.groups.retain(|covered| Some(covered) == group.as_ref());
                tariff.uses = uses.clone();
            }
            account.set_tariff(tariff, registry.groups().tree(), ledger, 0, Time::ZERO);
            account.resume(held.map_or(0.0, |held| held.rate));
        }
        ledger.remove_absent_holder(self.accounts.iter().map(PathAccount::route));
        ledger.thaw_groups(self.coverage.groups());
        (self.absent, self.up_to_date) = (false, false);
        self.post(ledger);
        Ok(())
    }

    /// Forgets the rates of grants before `revision`, and says whether that freed anything.
    pub fn acknowledge(&mut self, revision: u64, ledger: &mut Ledger) -> bool {
        let cuts: usize =
            self.accounts.iter_mut().map(|account| account.acknowledge(revision, ledger)).sum();
        self.post(ledger);
        cuts > 0
    }

    /// Takes the client's word that it keeps to `kept` on each path of the grant that it has just acknowledged,
    /// and says whether that freed anything. If there is a later grant, the client may be obeying that one by
    /// now, so nothing is freed. The next grant has a new revision, so a repeat of these words does nothing.
    pub fn give_up(&mut self, revision: u64, kept: f64, ledger: &mut Ledger) -> bool {
        if revision != self.revision || revision == 0 {
            return false;
        }
        self.accounts.iter_mut().for_each(|account| account.give_up(kept));
        self.up_to_date = false;
        self.post(ledger);
        true
    }

    /// Brings the ledger up to date with the accounts.
    fn post(&mut self, ledger: &mut Ledger) {
        let total: f64 = self.rates().sum();
        let fill = self.used_rate.filter(|&used| used < total).map_or(1.0, |used| used / total);
        self.accounts.iter_mut().for_each(|account| account.post(fill, ledger));
    }

    /// Makes a new grant with the number `revision`, and says whether it did. It does not if the last
    /// one is near enough to the target, or if nothing can be done about it yet. With no target, the
    /// rates stay as they are.
    pub fn pursue(
        &mut self,
        target: Option<&Target<'_>>,
        precision: Precision,
        ledger: &mut Ledger,
        registry: &Registry,
        revision: u64,
        now: Time,
    ) -> bool {
        if self.up_to_date
            && !target.is_some_and(|target| self.can_improve(target, precision, ledger, registry))
        {
            return false;
        }
        debug_assert!(revision > self.revision, "a lease gets at most one grant in each revision");
        for (nth, account) in self.accounts.iter_mut().enumerate() {
            match target {
                _ if nth >= self.current => account.set_rate(0.0, revision, now),
                Some(target) => {
                    let (source, tree) = (&target.terms.source, registry.groups().tree());
                    if !account.has_tariff_of(source) {
                        account.set_tariff(Tariff::of(source), tree, ledger, revision, now);
                    }
                    let rate = account.grantable(target.aim(nth, precision), ledger, registry);
                    account.set_rate(rate, revision, now);
                    account.set_price(target.price_of(nth));
                }
                None => {}
            }
            // This cannot wait for the other paths, since the next may cross the same links.
            account.post(1.0, ledger);
        }
        self.post(ledger);
        self.raise_pending = target.is_none_or(|target| self.is_short(target, precision.band));
        if let Some(target @ Target { share, .. }) = target {
            (self.price, self.floor) = (share.price, share.floor);
            (self.blocked, self.lending) = (share.blocked, target.is_lending());
        }
        (self.revision, self.up_to_date) = (revision, true);
        true
    }

    /// Whether a new grant would differ enough from the last to be worth making.
    fn can_improve(
        &self,
        target: &Target<'_>,
        precision: Precision,
        ledger: &Ledger,
        registry: &Registry,
    ) -> bool {
        let (share, total) = (&target.share, target.total());
        let slack = precision.tolerance() * total;
        let moves = |(account, &rate): (&PathAccount, &f64)| {
            let granted = account.granted();
            let can_rise = || account.grantable(rate, ledger, registry) - granted > slack / 4.0;
            granted - rate > EXACT * total
                || (rate - granted > slack && can_rise())
                || !account.has_tariff_of(&target.terms.source)
        };
        self.accounts.iter().zip(share.rates).any(moves)
            || (precision.follows_price
                && (self.price - share.price).abs() > precision.tolerance() * share.price)
            || (self.floor, self.blocked, self.lending)
                != (share.floor, share.blocked, target.is_lending())
            || self.raise_pending != self.is_short(target, precision.band)
    }
}
