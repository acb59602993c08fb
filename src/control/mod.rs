//! One live network as a state machine. Events and the time go in; answers, rows to store and the
//! next deadline come out.
//!
//! An [`Controller`] is driven from three sides:
//!
//! - **Clients** report, release and read. These calls touch memory only (`leases`, `agents`, `views`).
//! - **The store** sees each change before memory does: it is planned into a [`Batch`], written,
//!   and then committed (`plan`, `apply`, `edits`).
//! - **The [`Allocator`]** is handed a [`Roster`] after each change, and returns target rates.
//!   Grants follow the targets as fast as the `ledger` of what clients may be using allows.
//!   What it asks of private sources goes out in a `poll`.
//!
//! A [`Trial`] is a copy of the problem, for what-ifs and explanations.

mod agents;
mod allocator;
mod apply;
mod configuration;
mod edits;
mod ended;
mod explain;
mod holder;
mod leases;
mod ledger;
mod lending;
mod plan;
mod poll;
mod refusal;
mod review;
mod roster;
mod shelves;
mod table;
#[cfg(test)]
mod tests;
mod trial;
mod views;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

pub(crate) use agents::LoadReport;
pub(crate) use allocator::{Allocation, Allocator, Errand, LinkSample, Phase};
pub(crate) use apply::{Difference, Tally};
pub(crate) use configuration::{Alteration, Configuration, Entry, Settings};
pub(crate) use edits::{Batch, Edit, HolderRecord, LinkRecord, SourceRecord};
pub(crate) use explain::{Binding, Bottleneck, Explanation};
use foldhash::HashMap;
pub(crate) use leases::Notice;
pub(crate) use plan::Change;
pub(crate) use refusal::{Refusal, Resource};
pub(crate) use roster::{Bid, Checkpoint, Roster};
pub(crate) use trial::{Forecast, Shift, Trial};
pub(crate) use views::{LinkView, Quote, SourceFilter, SourceView, Status};

use self::{
    edits::Key, holder::Holder, ledger::Ledger, roster::Routed, shelves::Shelves, table::Table,
};
use crate::{
    model::{Id, Router},
    protocol::Time,
};

pub(crate) struct Controller {
    settings: Arc<Settings>,
    /// The length of new leases, and the silence after which a link agent is stale.
    term: Duration,
    ledger: Ledger,
    sources: Table<Enrolled>,
    /// Their terms again, in the form that the allocator is given, and some counts of them.
    terms: Shelves<Arc<Routed>>,
    private_count: usize,
    standing_count: usize,
    /// By lease id.
    holders: HashMap<Id, Holder>,
    ended: ended::Ended,
    timers: BTreeSet<(Time, Timer)>,

    first_revision: u64,
    revision: u64,
    allocation: Arc<Allocation>,
    /// The problem has changed since the allocator was last given it.
    roster_changed: bool,
    /// How many rosters the allocator has been given, and how many it has answered.
    rosters_sent: u64,
    rosters_answered: u64,
    /// Watched holders that are owed a raise.
    waiting: BTreeSet<Id>,
    review: review::Review,
    poll: poll::Poll,
    notices: Vec<Notice>,
    /// Rows in which the store may be behind memory.
    unsaved: BTreeSet<Key>,

    router: Option<Router>,
    usage: views::UsageCache,
}

/// A source in the problem.
struct Enrolled {
    terms: Arc<Routed>,
    /// It came from a network file, and stays when no client holds it.
    standing: bool,
    /// The lease whose client speaks for it. Any other lease on this source is displaced.
    holder: Option<Id>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Lease(Id),
    Agent(Id),
}

/// A network as the store has it.
#[derive(Default)]
pub(crate) struct Stored {
    /// Above every revision that an earlier server issued.
    pub revision: u64,
    pub rows: Vec<Edit>,
    pub checkpoint: Checkpoint,
}

impl Controller {
    /// Takes over a network. Stored holders are absent until they say what they hold, or until
    /// their lease has run out, counted from `others_stopped`: when no other server can renew it.
    pub fn take_over(stored: Stored, term: Duration, others_stopped: Time) -> (Self, Allocator) {
        let first_revision = stored.revision;
        let mut controller = Self {
            settings: Arc::default(),
            term,
            ledger: Ledger::default(),
            sources: Table::default(),
            terms: Shelves::default(),
            private_count: 0,
            standing_count: 0,
            holders: HashMap::default(),
            ended: ended::Ended::default(),
            timers: BTreeSet::new(),
            first_revision,
            revision: first_revision,
            allocation: Arc::default(),
            roster_changed: true,
            rosters_sent: 0,
            rosters_answered: 0,
            waiting: BTreeSet::new(),
            review: review::Review::default(),
            poll: poll::Poll::default(),
            notices: Vec::new(),
            unsaved: BTreeSet::new(),
            router: None,
            usage: views::UsageCache::default(),
        };
        for row in stored.rows {
            controller.edit(row, others_stopped);
        }
        for holder in controller.holders.values_mut() {
            holder.mark_absent(&mut controller.ledger);
        }
        let mut allocator = Allocator::from(stored.checkpoint);
        let first = allocator.step(controller.errand());
        controller.allocated(first, Time::ZERO);
        (controller, allocator)
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn allocation(&self) -> &Arc<Allocation> {
        &self.allocation
    }

    /// Whether the allocator should take another step.
    pub fn needs_allocator(&self) -> bool {
        self.roster_changed
            || (self.allocation.phase == Phase::Converging && self.poll.deadline().is_none())
    }

    /// The number of the first roster to have every change made so far.
    pub fn edition(&self) -> u64 {
        self.rosters_sent + u64::from(self.roster_changed)
    }

    pub fn has_targets_for(&self, edition: u64) -> bool {
        edition <= self.rosters_answered
    }

    /// What the allocator's next step is to take account of.
    pub fn errand(&mut self) -> Errand {
        Errand { roster: self.take_roster(), replies: self.poll.close() }
    }

    fn take_roster(&mut self) -> Option<Roster> {
        self.rosters_sent = self.edition();
        std::mem::take(&mut self.roster_changed).then(|| self.roster())
    }

    fn roster(&self) -> Roster {
        Roster {
            algorithm: self.settings.algorithm.clone(),
            links: self.ledger.supplies(),
            sources: self.terms.clone(),
            private_count: self.private_count,
        }
    }

    /// Returns the allocation that it replaces, which takes long to free if it is large.
    pub fn allocated(&mut self, allocation: Arc<Allocation>, now: Time) -> Arc<Allocation> {
        let former = std::mem::replace(&mut self.allocation, allocation);
        self.rosters_answered = self.rosters_sent;
        self.review.call(review::Due::Everyone);
        self.usage.clear();
        self.revision += 1;
        self.open_poll(now);
        former
    }

    /// When [`Self::settle`] must next be called, if nothing else happens.
    pub fn next_deadline(&self) -> Option<Time> {
        [self.timers.first().map(|(time, _)| *time), self.poll.deadline(), self.review.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Ends what has run out, and makes the grants that have become possible. Call it after events.
    pub fn settle(&mut self, now: Time) -> Vec<Notice> {
        self.check_poll(now);
        self.ended.age(now, self.term);
        while self.timers.first().is_some_and(|(deadline, _)| *deadline <= now) {
            match self.timers.pop_first() {
                Some((_, Timer::Lease(lease))) => self.check_lease(lease, now),
                Some((_, Timer::Agent(link))) => self.check_agent(link, now),
                None => {}
            }
        }
        self.review_grants(now);
        std::mem::take(&mut self.notices)
    }
}
