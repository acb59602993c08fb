//! The front of one network. It passes each event to the parts, and numbers the states that result.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::{
    allocator::{Allocation, Allocator, Inputs},
    changes::{self, Batch, Change, Difference},
    inspect::{self, Inquiry, Inspector, Status},
    leases::{Context, Leases, Notice},
    refusal::Refusal,
    registry::{LoadReport, Registry},
    roster::Checkpoint,
    rows::Edit,
    solution::Solution,
    usage::{self, Usage},
};
use crate::{
    algorithm::Phase,
    model::Id,
    protocol::{Answer, Grant, Report, Time},
};

pub(crate) struct Controller {
    registry: Registry,
    leases: Leases,
    solution: Solution,
    revision: u64,
    /// What has been read from the meters, and not yet taken.
    usage: Vec<Usage>,
}

/// A network as the store has it.
#[derive(Default)]
pub(crate) struct Stored {
    /// It is above every revision that an earlier server issued.
    pub revision: u64,
    pub rows: Vec<Edit>,
    pub checkpoint: Checkpoint,
}

impl Controller {
    /// Takes over a network, with `term` as the length of new leases.
    ///
    /// The stored holders are absent until they say what they hold, or until their leases have run
    /// out. That is counted from `others_stopped`, the time after which no other server can renew them.
    pub fn take_over(
        stored: Stored,
        term: Duration,
        others_stopped: Time,
        date: Timestamp,
    ) -> (Self, Allocator) {
        let Stored { revision, rows, checkpoint } = stored;
        let (mut registry, mut leases) = (Registry::new(term, date), Leases::new(term, revision));
        changes::commit(rows, &mut registry, &mut leases, others_stopped);
        registry.set_date(date);
        leases.mark_all_absent();

        let mut controller =
            Self { registry, leases, solution: Solution::default(), revision, usage: Vec::new() };
        let mut allocator = Allocator::from(checkpoint);
        let first = allocator.step(controller.allocator_inputs());
        controller.allocated(first, Time::ZERO);
        (controller, allocator)
    }

    /// Handles one event. If it changes anything that can be seen, the revision rises by one, and any
    /// grant or question that the event makes carries the new number.
    fn handle<T>(&mut self, event: impl FnOnce(&mut Self) -> T) -> T {
        let result = event(self);
        if self.registry.take_changed() | self.leases.take_changed() {
            self.revision += 1;
        }
        result
    }

    /// Handles an event that may make grants or questions.
    fn handle_at<T>(&mut self, now: Time, event: impl FnOnce(&mut Leases, &mut Context) -> T) -> T {
        self.handle(|Self { registry, leases, solution, revision, .. }| {
            leases.set_time(now);
            let (allocation, next_revision) = (solution.allocation(), *revision + 1);
            event(leases, &mut Context { registry, allocation, next_revision, now })
        })
    }

    /// Tells it the time and the date, which schedules and overrides follow. Call it before events.
    pub fn set_clock(&mut self, now: Time, date: Timestamp) {
        self.handle(|Self { registry, leases, .. }| {
            leases.set_time(now);
            if registry.set_date(date) {
                leases.follow_link();
            }
        });
    }

    /// The date at which a schedule or an override next needs [`Self::set_clock`].
    pub fn next_date(&self) -> Option<Timestamp> {
        self.registry.calendar().next_review()
    }

    /// What has been granted and used since the last call. A link or a group may have several entries.
    pub fn take_usage(&mut self) -> Vec<Usage> {
        self.read_meters();
        std::mem::take(&mut self.usage)
    }

    fn read_meters(&mut self) {
        self.usage.extend(usage::take(&self.registry, &mut self.leases));
    }

    /// Ends what has run out, and makes the grants that have become possible. Call it after events.
    pub fn settle(&mut self, now: Time) -> Vec<Notice> {
        self.handle_at(now, |leases, context| {
            context.registry.expire_agents(now);
            leases.settle(context)
        })
    }

    /// When [`Self::settle`] must next be called, if nothing else happens.
    pub fn next_deadline(&self) -> Option<Time> {
        self.registry.links().next_deadline().into_iter().chain(self.leases.next_deadline()).min()
    }
}

/// Requests from clients. They touch only memory.
impl Controller {
    /// Answers a registration once its batch is committed.
    pub fn registered(&mut self, lease: &Id, sequence: u64, now: Time) -> Result<Answer, Refusal> {
        self.handle_at(now, |leases, context| leases.registered(lease, sequence, context))
    }

    /// Renews a lease, takes its acknowledgement, and returns its grant.
    pub fn report(&mut self, report: &Report, now: Time) -> Result<Answer, Refusal> {
        self.handle_at(now, |leases, context| leases.report(report, context))
    }

    /// Starts pushing a lease's grants, and returns the present one unless the holder is absent. A
    /// lease that is not watched gets new grants only when it reports.
    pub fn watch(&mut self, lease: &Id, now: Time) -> Result<Option<Grant>, Refusal> {
        self.handle_at(now, |leases, context| leases.watch(lease, context))
    }

    /// Does not push the grant that a request has just been answered with, since its only watcher gets that answer.
    pub fn withdraw_push(&mut self, lease: &Id) {
        self.leases.withdraw_push(lease);
    }

    pub fn unwatch(&mut self, lease: &Id) {
        self.leases.unwatch(lease);
    }

    /// Counts what a client that is about to release its lease has sent since its last report.
    pub fn count_last_use(&mut self, lease: &Id, used_volume: Option<f64>, now: Time) {
        self.leases.count_last_use(lease, used_volume, now);
    }

    /// Ends a lease whose client has stopped. Doing so twice is harmless.
    pub fn release(&mut self, lease: &Id) {
        self.handle(|this| this.leases.release(lease, &mut this.registry));
    }

    /// Checks that a lease, if it exists, was not taken with another token.
    pub fn check_principal(&self, lease: &Id, principal: Option<&Id>) -> Result<(), Refusal> {
        self.leases.holders().check_principal(lease, principal)
    }

    /// Takes a link agent's word for its link's capacity and load.
    pub fn report_load(&mut self, report: &LoadReport, now: Time) -> Result<(), Refusal> {
        let measured = report.load.and_then(|_| self.registry.links().slot_of(&report.link));
        let accounted = measured.map_or(0.0, |link| self.inspect().expected_load(link));
        self.handle(|this| this.registry.report_load(report, accounted, now))
    }
}

/// Changes, which are stored before they are made.
impl Controller {
    /// Whether memory has rows that the store lacks.
    pub fn has_unsaved(&self) -> bool {
        self.registry.has_unsaved() || self.leases.holders().has_unsaved()
    }

    /// Opens a batch. It must be committed or abandoned before the next is opened.
    pub fn begin(&mut self) -> Batch {
        changes::begin(&mut self.registry, &mut self.leases)
    }

    /// Whether a change would add a lease.
    pub fn is_newcomer(&self, change: &Change) -> bool {
        change.lease().is_some_and(|lease| self.leases.holders().get(lease).is_none())
    }

    /// Adds a change to a batch that admits it. A refused change leaves the batch as it was.
    pub fn plan(&self, batch: &mut Batch, change: &Change) -> Result<Difference, Refusal> {
        changes::plan(batch, change, &self.registry, self.leases.holders())
    }

    /// Makes the changes of a batch that has been stored.
    pub fn commit(&mut self, batch: Batch, now: Time) {
        let rows = batch.into_planned();
        // After these, a meter may stand for another link or group, or count in another unit.
        if rows
            .iter()
            .any(|row| matches!(row, Edit::Settings(_) | Edit::Link(_, None) | Edit::Group(..)))
        {
            self.read_meters();
            self.usage.retain(|usage| usage.granted + usage.used > 0.0);
        }
        self.handle(|this| changes::commit(rows, &mut this.registry, &mut this.leases, now));
    }

    /// Gives up a batch whose write has failed. That write may still have reached the store, so the
    /// next batch writes the same rows again as memory has them.
    pub fn abandon(&mut self, batch: &Batch) {
        changes::abandon(batch, &mut self.registry, &mut self.leases);
    }

    /// Gives up a batch that the store has rolled back, so its changes need no undoing.
    pub fn roll_back(&mut self, batch: Batch) {
        self.abandon(&batch.without_planned());
    }

    /// A batch with every row of the network, for a store that has lost them.
    pub fn all_rows(&self) -> Batch {
        changes::all_rows(&self.registry, self.leases.holders())
    }

    /// Checks that deleting the network would leave no client with a rate that nobody accounts for.
    pub fn check_deletion(&self) -> Result<(), Refusal> {
        let leased = self.leases.holders().first_source();
        leased.map_or(Ok(()), |source| Err(Refusal::Leased(source.clone())))
    }
}

/// The exchange with the allocator.
impl Controller {
    /// Whether the allocator should take another step.
    pub fn needs_allocator(&self) -> bool {
        !self.solution.was_requested_for(self.edition())
            || (self.allocation().phase == Phase::Converging && !self.leases.awaits_replies())
    }

    /// What the allocator's next step is to take account of.
    pub fn allocator_inputs(&mut self) -> Inputs {
        Inputs {
            roster: self.solution.request(&self.registry),
            replies: self.leases.take_replies(),
        }
    }

    /// Takes the result of a step. Returns the allocation that it replaces, which takes long to free
    /// if it is large.
    pub fn allocated(&mut self, allocation: Arc<Allocation>, now: Time) -> Arc<Allocation> {
        let former = self.solution.replace(allocation);
        self.handle_at(now, Leases::follow_new_targets);
        former
    }

    /// The number of the problem as it is now. It rises with each change that could move a target.
    pub fn edition(&self) -> u64 {
        self.registry.edition()
    }

    /// Whether the targets are for this edition of the problem, or for a later one.
    pub fn has_targets_for(&self, edition: u64) -> bool {
        self.solution.covers(edition)
    }
}

/// Reading.
impl Controller {
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn allocation(&self) -> &Arc<Allocation> {
        self.solution.allocation()
    }

    pub fn lease_count(&self) -> usize {
        self.leases.holders().len()
    }

    pub fn inspect(&self) -> Inspector<'_> {
        Inspector::new(&self.registry, &self.leases, &self.solution)
    }

    pub fn status(&self) -> Status {
        self.inspect().status(self.revision)
    }

    /// The rows of a what-if: those of `batch`, as schedules and overrides would make them at `date` or else now.
    pub fn rows_in_force(&self, batch: Batch, date: Option<Timestamp>) -> Vec<Edit> {
        inspect::rows_in_force(&self.registry, batch.into_planned(), date)
    }

    /// Begins to explain a source's rate.
    pub fn inquire(&self, source: &Id) -> Result<Inquiry, Refusal> {
        Inquiry::new(self.inspect(), source)
    }
}

#[cfg(test)]
impl Controller {
    /// Lets a test show what happens when raises do not wait for cuts.
    pub(super) fn stop_checking_room(&mut self) {
        self.leases.stop_checking_room();
    }
}
