//! The clients' leases, and the grants that they hold.
//!
//! [`holders`] knows which leases exist and when each ends. Each has a [`holding`], made of the rates
//! that its client may be using, and the [`ledger`] adds those up on every link. In [`grants`], a
//! grant is cut at once but raised only by what the ledger shows to be free. That is why grants fit.
//! A source with uses or a group is counted through its [`charges`], and its [`coverage`] lets the next
//! server do the same.
//!
//! A [`review`] picks the leases whose grants should move. Stated [`needs`] cap their sources, and
//! [`lending`] notices a client that states none and leaves its grant unused. A [`poll`] puts the
//! allocator's questions to private sources.

mod charges;
mod coverage;
mod ended;
mod grants;
mod holder;
mod holders;
mod holding;
mod ledger;
mod lending;
mod needs;
mod path_account;
mod poll;
mod review;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

pub(super) use holders::Holders;
use ledger::Ledger;
pub(super) use ledger::Volume;
use poll::Poll;
use review::{Due, Review};

use super::{
    allocator::Allocation,
    deadlines::Deadlines,
    refusal::{Refusal, Resource},
    registry::Registry,
    rows::HolderRecord,
};
use crate::{
    model::Id,
    protocol::{Grant, Time},
    step::Reply,
};

pub(super) struct Leases {
    holders: Holders,
    ledger: Ledger,
    review: Review,
    poll: Poll,
    /// The leases whose needs came too soon after the last, and when to look at them again.
    deferred_caps: Deadlines,
    /// The revision at which this server took over. Any lower one was issued by an earlier server.
    first_revision: u64,
    /// What is to be pushed after the next [`Self::settle`].
    notices: Vec<Notice>,
    /// Something has changed since [`Self::take_changed`].
    changed: bool,
}

/// What the leases need from the rest of the controller while it handles one event.
pub(super) struct Context<'a> {
    pub registry: &'a mut Registry,
    pub allocation: &'a Allocation,
    /// The revision that the network will have if the event changes anything.
    pub next_revision: u64,
    pub now: Time,
}

/// News for whoever watches the lease with this id.
#[derive(Debug)]
pub(crate) enum Notice {
    Granted(Id, Grant),
    Ended(Id, Refusal),
}

impl Leases {
    /// New leases last for `term`.
    pub fn new(term: Duration, first_revision: u64) -> Self {
        Self {
            holders: Holders::new(term),
            ledger: Ledger::default(),
            review: Review::default(),
            poll: Poll::new(first_revision),
            deferred_caps: Deadlines::default(),
            first_revision,
            notices: Vec::new(),
            changed: false,
        }
    }

    pub fn holders(&self) -> &Holders {
        &self.holders
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Tells the ledger's meters the time.
    pub fn set_time(&mut self, now: Time) {
        self.ledger.set_time(now);
    }

    pub fn count_last_use(&mut self, lease: &Id, used_volume: Option<f64>, now: Time) {
        if let Some(holder) = self.holders.get_mut(lease) {
            holder.count_use(used_volume, &mut self.ledger, now);
        }
    }

    pub fn take_volumes(&mut self) -> (Vec<Volume>, Vec<Volume>) {
        self.ledger.take_volumes()
    }

    /// Whether anything that can be seen has changed since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// Adds a lease, or lets one that exists have grants on more paths and under another tariff.
    pub fn put(&mut self, lease: Id, mut record: HolderRecord, registry: &mut Registry, now: Time) {
        let (paths, tariff) =
            (std::mem::take(&mut record.paths), std::mem::take(&mut record.tariff));
        if let Some(holder) = self.holders.get_or_insert(lease, record, now) {
            holder.holding.cover(tariff, &mut self.ledger, registry);
            for path in &paths {
                holder.holding.open_account(path, &mut self.ledger, registry);
            }
        }
    }

    /// Makes the leases agree with a source that has just been added, changed or removed. Before that,
    /// it was held by `former`.
    pub fn follow_source(&mut self, id: &Id, former: Option<Id>, registry: &mut Registry) {
        let Some(slot) = registry.sources().slot_of(id) else {
            former.iter().for_each(|former| self.holders.detach(former));
            return;
        };
        self.review.forget(slot);
        let entry = &registry.sources()[slot];
        let (source, lease) = (entry.source().clone(), entry.holder.clone());
        match lease.as_ref().map(|lease| self.holders.get_mut(lease)) {
            Some(Some(holder)) => {
                holder.slot = Some(slot);
                holder.holding.follow(&source.paths, &mut self.ledger, registry);
            }
            // The lease ended while the source's row was being written.
            Some(None) => registry.vacate(id),
            None => {}
        }
        if let Some(displaced) = former.filter(|former| Some(former) != lease.as_ref()) {
            self.unwatch(&displaced);
            self.holders.detach(&displaced);
            let why = Refusal::Displaced { kind: Resource::Source, id: id.clone() };
            self.notices.push(Notice::Ended(displaced, why));
        }
    }

    /// Notes that a link or a group may have more room, so that raises which wait for it are tried again.
    pub fn follow_link(&mut self) {
        self.review.request(Due::Waiting);
    }

    /// Notes that every lease so far is from an earlier server, so that its rates are not known.
    pub fn mark_all_absent(&mut self) {
        self.holders.values_mut().for_each(|holder| holder.holding.mark_absent(&mut self.ledger));
    }

    /// Ends a lease, and frees all that it held.
    pub fn release(&mut self, lease: &Id, registry: &mut Registry) {
        let Some(holder) = self.holders.remove(lease) else { return };
        self.review.set_waiting(lease, holder.waits_at, None);
        self.poll.excuse(lease);
        if let Some(slot) = holder.slot {
            self.review.forget(slot);
            registry.vacate(holder.source());
        }
        if holder.watched {
            self.notices.push(Notice::Ended(lease.clone(), Refusal::NoLease));
        }
        holder.holding.close(&mut self.ledger, registry);
        self.review.request(Due::Waiting);
        self.changed = true;
    }

    /// Ends what has run out, makes the grants that have become possible, and returns the news.
    pub fn settle(&mut self, context: &mut Context) -> Vec<Notice> {
        for lease in self.poll.take_overdue(context.now) {
            self.holders.get_mut(&lease).into_iter().for_each(|late| late.respondent.mark_late());
        }
        self.holders.forget_ended(context.now);
        while let Some(lease) = self.holders.next_expired(context.now) {
            self.release(&lease, context.registry);
        }
        self.review_grants(context);
        self.set_deferred_caps(context);
        std::mem::take(&mut self.notices)
    }

    /// When [`Self::settle`] next has something to do.
    pub fn next_deadline(&self) -> Option<Time> {
        let deadlines = [
            self.holders.next_deadline(),
            self.poll.deadline(),
            self.review.deadline(),
            self.deferred_caps.earliest(),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Whether a private source that is worth waiting for has yet to answer its question.
    pub fn awaits_replies(&self) -> bool {
        self.poll.deadline().is_some()
    }

    /// Closes the round of questions, and returns its replies by source.
    pub fn take_replies(&mut self) -> BTreeMap<Id, Reply> {
        self.poll.close()
    }

    pub fn mark_unsaved(&mut self, lease: Id) {
        self.holders.mark_unsaved(lease);
    }

    pub fn take_unsaved(&mut self) -> BTreeSet<Id> {
        self.holders.take_unsaved()
    }

    #[cfg(test)]
    pub fn stop_checking_room(&mut self) {
        self.ledger.stop_checking_room();
    }
}
