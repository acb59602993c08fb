//! Which leases exist, whose they are, and when each ends.

use std::{collections::BTreeSet, time::Duration};

use foldhash::HashMap;

use super::{ended::Ended, holder::Holder};
use crate::{
    control::{deadlines::Deadlines, refusal::Refusal, rows::HolderRecord},
    model::Id,
    protocol::Time,
};

pub(in crate::control) struct Holders {
    /// The length of new leases.
    term: Duration,
    /// A table is up to three quarters empty, and is copied as it grows, so the holders are not in it.
    by_lease: HashMap<Id, Box<Holder>>,
    /// One for each lease, at its [`Holder::timer`].
    timers: Deadlines,
    ended: Ended,
    /// How many leases each token has. None has 0.
    counts: HashMap<Id, usize>,
    /// The leases whose rows in the store may be behind memory.
    unsaved: BTreeSet<Id>,
}

impl Holders {
    pub fn term(&self) -> Duration {
        self.term
    }

    pub fn len(&self) -> usize {
        self.by_lease.len()
    }

    /// How many leases were taken with this token.
    pub fn count_of(&self, principal: &Id) -> usize {
        self.counts.get(principal).copied().unwrap_or(0)
    }

    /// The sources that are held with this token. It looks at every lease.
    pub fn sources_of(&self, principal: &Id) -> impl Iterator<Item = &Id> {
        let holders = self.by_lease.values().filter(|holder| holder.slot.is_some());
        holders.filter(move |holder| holder.principal() == Some(principal)).map(|it| it.source())
    }

    pub fn leases(&self) -> impl Iterator<Item = &Id> {
        self.by_lease.keys()
    }

    pub fn get(&self, lease: &Id) -> Option<&Holder> {
        self.by_lease.get(lease).map(Box::as_ref)
    }

    /// The holder of a lease that exists and has not been displaced.
    pub fn current(&self, lease: &Id) -> Result<&Holder, Refusal> {
        let holder = self.get(lease).ok_or(Refusal::NoLease)?;
        holder.current_slot().map(|_| holder)
    }

    /// Whether a lease has ended lately, in which case its id may not be used again.
    pub fn has_ended(&self, lease: &Id) -> bool {
        self.ended.contains(lease)
    }

    /// The first id among the sources that have a lease, to name in a refusal.
    pub fn first_source(&self) -> Option<&Id> {
        self.by_lease.values().map(|holder| holder.source()).min()
    }

    /// Checks that a lease, if it exists, was not taken with another token.
    pub fn check_principal(&self, lease: &Id, principal: Option<&Id>) -> Result<(), Refusal> {
        let Some(principal) = principal else { return Ok(()) };
        match self.get(lease) {
            Some(holder) if holder.principal().is_some_and(|owner| owner != principal) => {
                Err(Refusal::OtherToken(holder.source().clone()))
            }
            _ => Ok(()),
        }
    }

    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }
}

/// What only the leases do.
impl Holders {
    pub(super) fn new(term: Duration) -> Self {
        Self {
            term,
            by_lease: HashMap::default(),
            timers: Deadlines::default(),
            ended: Ended::default(),
            counts: HashMap::default(),
            unsaved: BTreeSet::new(),
        }
    }

    pub(super) fn get_mut(&mut self, lease: &Id) -> Option<&mut Holder> {
        self.by_lease.get_mut(lease).map(Box::as_mut)
    }

    /// Like [`Self::current`], and with the slot of the source.
    pub(super) fn current_mut(&mut self, lease: &Id) -> Result<(&mut Holder, usize), Refusal> {
        let holder = self.get_mut(lease).ok_or(Refusal::NoLease)?;
        holder.current_slot().map(|slot| (holder, slot))
    }

    pub(super) fn values_mut(&mut self) -> impl Iterator<Item = &mut Holder> {
        self.by_lease.values_mut().map(Box::as_mut)
    }

    /// The leases whose grants are pushed, in order of id.
    pub(super) fn watched(&self) -> Vec<Id> {
        let watched = self.by_lease.iter().filter(|(_, holder)| holder.watched);
        let mut leases: Vec<_> = watched.map(|(lease, _)| lease.clone()).collect();
        leases.sort_unstable();
        leases
    }

    /// The holder of a row that has been stored. It is `None` if the lease ended during that write.
    pub(super) fn get_or_insert(
        &mut self,
        lease: Id,
        record: HolderRecord,
        now: Time,
    ) -> Option<&mut Holder> {
        if self.unsaved.contains(&lease) {
            return self.get_mut(&lease);
        }
        Some(self.by_lease.entry(lease).or_insert_with_key(|lease| {
            let holder = Holder::new(record, now);
            self.timers.insert(holder.timer(), lease);
            if let Some(principal) = holder.principal() {
                *self.counts.entry(principal.clone()).or_default() += 1;
            }
            holder.into()
        }))
    }

    /// Parts a lease from its source. What it holds stays counted until it ends.
    pub(super) fn detach(&mut self, lease: &Id) {
        if let Some(holder) = self.get_mut(lease) {
            holder.slot = None;
        }
    }

    pub(super) fn remove(&mut self, lease: &Id) -> Option<Holder> {
        let holder = self.by_lease.remove(lease)?;
        self.timers.remove(holder.timer(), lease);
        if let Some(principal) = holder.principal() {
            match self.count_of(principal) {
                0 | 1 => self.counts.remove(principal),
                count => self.counts.insert(principal.clone(), count - 1),
            };
        }
        self.ended.insert(lease.clone());
        self.unsaved.insert(lease.clone());
        Some(*holder)
    }

    pub(super) fn next_deadline(&self) -> Option<Time> {
        self.timers.earliest()
    }

    /// A lease that has run out, if there is one. The caller must end it.
    pub(super) fn next_expired(&mut self, now: Time) -> Option<Id> {
        loop {
            let lease = self.timers.pop_due(now)?;
            match self.get_mut(&lease).and_then(|holder| holder.reset_timer(now)) {
                Some(timer) => self.timers.insert(timer, &lease),
                None => return Some(lease),
            }
        }
    }

    /// Forgets the leases that ended more than a term ago.
    pub(super) fn forget_ended(&mut self, now: Time) {
        self.ended.age(now, self.term);
    }

    pub(super) fn mark_unsaved(&mut self, lease: Id) {
        self.unsaved.insert(lease);
    }

    pub(super) fn take_unsaved(&mut self) -> BTreeSet<Id> {
        std::mem::take(&mut self.unsaved)
    }
}
