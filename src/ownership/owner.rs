//! The owner's half: for how long this server may act for each network that it has claimed.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{Directory, Epoch, MemberId, Promise, TERM};
use crate::protocol::Time;

pub(crate) struct Owner {
    me: MemberId,
    /// For how long a renewal reserves the networks.
    grace: Duration,
    holdings: BTreeMap<Epoch, Holding>,
    /// The numbers of the last renewal that was begun, and of the last that was answered.
    begun: u64,
    answered: u64,
    /// The guarantors for the next renewal. With `None`, it reserves nothing.
    nominees: Option<BTreeSet<MemberId>>,
    /// Every member that the database may have as a guarantor. A renewal that got no answer may still
    /// have been stored, so these are the nominees of the last answered renewal and of all since.
    guarantors: BTreeSet<MemberId>,
    /// Until when each member's promise can be relied on.
    promises: BTreeMap<MemberId, Time>,
    is_renewal_urgent: bool,
}

struct Holding {
    /// Until then no other server may claim the network.
    leased_until: Time,
    /// Until then none but a guarantor may.
    reserved_until: Time,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Renewing,
    /// It is left to run out, while the network is being deleted.
    Lapsing,
    /// The server has stopped acting for it, and the database has yet to be told.
    Abandoned,
}

/// What one renewal writes, all at once or not at all. The database must refuse it if it has already
/// stored a later one.
#[derive(Clone)]
pub(crate) struct Renewal {
    pub number: u64,
    /// The leases to extend, and for how long from now.
    pub epochs: Vec<Epoch>,
    pub length: Duration,
    /// All the leases of this member, including those that it no longer extends.
    pub held: Vec<Epoch>,
    pub guarantors: BTreeSet<MemberId>,
    asked: Time,
}

/// The part of a period on another machine's clock that this server relies on. The clocks' rates may
/// differ by up to a fifteenth.
fn usable(period: Duration) -> Duration {
    period - period / 15
}

impl Owner {
    pub fn new(me: MemberId, grace: Duration) -> Self {
        Self {
            me,
            grace,
            holdings: BTreeMap::new(),
            begun: 0,
            answered: 0,
            nominees: None,
            guarantors: BTreeSet::new(),
            promises: BTreeMap::new(),
            is_renewal_urgent: false,
        }
    }

    /// Until when the server may act under this claim. Any later event may move that time
    /// either way.
    pub fn valid_until(&self, epoch: Epoch) -> Time {
        self.holdings.get(&epoch).map_or(Time::ZERO, |holding| {
            holding.leased_until.max(holding.reserved_until.min(self.promised_until()))
        })
    }

    /// Whether the networks would outlast the database if it went now.
    pub fn is_guaranteed(&self, now: Time) -> bool {
        self.nominees.is_some() && now < self.promised_until()
    }

    fn promised_until(&self) -> Time {
        self.guarantors.iter().map(|member| self.promise_of(*member)).min().unwrap_or(Time::MAX)
    }

    fn promise_of(&self, member: MemberId) -> Time {
        self.promises.get(&member).copied().unwrap_or_default()
    }

    /// Takes a claim that was sent to the database at `asked`, and has succeeded.
    pub fn claimed(&mut self, epoch: Epoch, asked: Time) {
        let (leased_until, reserved_until) = (asked + usable(TERM), Time::ZERO);
        self.holdings
            .insert(epoch, Holding { leased_until, reserved_until, stage: Stage::Renewing });
        self.is_renewal_urgent = true;
    }

    /// Chooses the next guarantors: the members that are renewing, or are still promising.
    pub fn observe(&mut self, directory: &Directory, now: Time) {
        self.promises.retain(|member, _| {
            directory.members.contains_key(member) || self.guarantors.contains(member)
        });
        let others = directory.members.iter().filter(|(id, _)| **id != self.me);
        let present = others.filter(|(id, member)| match self.promise_of(**id) {
            Time::MAX => false,
            promised_until => member.is_living() || now < promised_until,
        });
        // An outsider waits for a reservation to end, so it could not take over quickly after a crash.
        let reserves = self.grace > TERM && directory.outsider().is_none();
        let nominees = reserves.then(|| present.map(|(id, _)| *id).collect());
        self.is_renewal_urgent |= nominees != self.nominees;
        self.nominees = nominees;
    }

    /// Whether the next renewal would reserve a new network, or name other guarantors.
    pub fn is_renewal_urgent(&self) -> bool {
        self.is_renewal_urgent
    }

    /// This may shorten [`Self::valid_until`], which must take effect before the renewal is sent.
    pub fn begin_renewal(&mut self, now: Time) -> Renewal {
        self.begun += 1;
        self.is_renewal_urgent = false;
        match &self.nominees {
            Some(nominees) => self.guarantors.extend(nominees),
            None => self.holdings.values_mut().for_each(|held| held.reserved_until = Time::ZERO),
        }
        Renewal {
            number: self.begun,
            epochs: self.epochs_at(Stage::Renewing),
            length: if self.nominees.is_some() { self.grace } else { TERM },
            held: self.holdings.keys().copied().collect(),
            guarantors: self.nominees.clone().unwrap_or_default(),
            asked: now,
        }
    }

    /// Takes the answer to the newest renewal, which lists the leases that were extended. Returns the
    /// others, which are no longer this server's.
    pub fn renewed(&mut self, renewal: &Renewal, extended: &BTreeSet<Epoch>) -> Vec<Epoch> {
        if renewal.number != self.begun {
            return Vec::new();
        }
        self.answered = renewal.number;
        self.guarantors.clone_from(&renewal.guarantors);
        let (kept, lost): (Vec<_>, Vec<_>) =
            renewal.epochs.iter().partition(|epoch| extended.contains(epoch));
        for epoch in kept {
            if let Some(holding) = self.holdings.get_mut(&epoch)
                && holding.stage == Stage::Renewing
            {
                holding.leased_until = renewal.asked + usable(TERM);
                holding.reserved_until = renewal.asked + usable(renewal.length);
            }
        }
        self.forget(&lost);
        lost
    }

    /// The members to ask for a promise.
    pub fn guarantors(&self) -> impl Iterator<Item = MemberId> {
        self.guarantors.iter().copied().filter(|member| self.promise_of(*member) != Time::MAX)
    }

    /// Takes the answer to a request for a promise that was sent at `asked`.
    pub fn promised(&mut self, by: MemberId, promise: Promise, asked: Time) {
        self.rely_on(by, promise, asked + usable(TERM));
    }

    /// Takes the last promise of a member that is shutting down, which holds for ever.
    pub fn promised_for_ever(&mut self, by: MemberId, promise: Promise) {
        self.rely_on(by, promise, Time::MAX);
    }

    fn rely_on(&mut self, member: MemberId, promise: Promise, until: Time) {
        if promise.from_renewal <= self.answered {
            self.promises.insert(member, until.max(self.promise_of(member)));
        }
    }

    /// Lets a lease run out. The server may act under it until it has.
    pub fn stop_renewing(&mut self, epoch: Epoch) {
        if let Some(holding) = self.holdings.get_mut(&epoch)
            && holding.stage == Stage::Renewing
        {
            (holding.stage, holding.reserved_until) = (Stage::Lapsing, Time::ZERO);
        }
    }

    /// Stops acting under a lease, which may then be released.
    pub fn abandon(&mut self, epoch: Epoch) {
        if let Some(holding) = self.holdings.get_mut(&epoch) {
            let (leased_until, reserved_until) = (Time::ZERO, Time::ZERO);
            *holding = Holding { leased_until, reserved_until, stage: Stage::Abandoned };
        }
    }

    /// The leases to release in the database.
    pub fn abandoned(&self) -> Vec<Epoch> {
        self.epochs_at(Stage::Abandoned)
    }

    /// Drops leases that the database no longer has.
    pub fn forget(&mut self, epochs: &[Epoch]) {
        epochs.iter().for_each(|epoch| _ = self.holdings.remove(epoch));
    }

    fn epochs_at(&self, stage: Stage) -> Vec<Epoch> {
        let matching = self.holdings.iter().filter(|(_, holding)| holding.stage == stage);
        matching.map(|(epoch, _)| *epoch).collect()
    }
}
