//! Putting the allocator's questions to private sources, and collecting their replies.
//!
//! A round closes when all have answered, or at its deadline. A source that has missed one is not
//! waited for until it answers again, so one that hangs costs the others one deadline.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use crate::{
    model::{Id, Invalid},
    protocol::{InRound, Time},
    step::{Question, Reply},
};

/// How long a round stays open.
const DEADLINE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Poll {
    /// Rounds below this were asked by an earlier server.
    first_round: u64,
    /// A round's number is the revision at which it opened.
    round: u64,
    closes: Time,
    /// The leases whose replies the round waits for.
    awaited: BTreeSet<Id>,
    /// By source, the newest reply that the allocator has not had, even if it came late.
    replies: BTreeMap<Id, Reply>,
}

/// How one holder has been answering.
#[derive(Default)]
pub(super) struct Respondent {
    /// The last round that it has answered.
    answered: u64,
    /// When it was first asked something after its last answer.
    silent_since: Option<Time>,
    /// It has missed a deadline since its last answer.
    late: bool,
    /// It has a question that has not been pushed to it.
    unpushed: bool,
}

impl Respondent {
    pub fn silent_since(&self) -> Option<Time> {
        self.silent_since
    }

    pub fn mark_late(&mut self) {
        self.late = true;
    }

    pub fn has_unpushed(&self) -> bool {
        self.unpushed
    }

    /// Whether it has a question that must be pushed. The caller then does so.
    pub fn take_unpushed(&mut self) -> bool {
        std::mem::take(&mut self.unpushed)
    }
}

impl Poll {
    pub fn new(first_round: u64) -> Self {
        Self { first_round, ..Self::default() }
    }

    pub fn open(&mut self, round: u64, now: Time) {
        (self.round, self.closes) = (round, now + DEADLINE);
    }

    /// Notes that a lease has a question in this round. One that has been late is waited for only if
    /// the allocator is `patient`.
    pub fn ask(&mut self, lease: &Id, respondent: &mut Respondent, patient: bool, now: Time) {
        respondent.silent_since.get_or_insert(now);
        respondent.unpushed = true;
        if patient || !respondent.late {
            self.awaited.insert(lease.clone());
        }
    }

    /// Gives the allocator's `question` its round, unless the holder has answered this round already.
    pub fn open_question<'a>(
        &self,
        respondent: &Respondent,
        question: Option<&'a Question>,
    ) -> Option<InRound<&'a Question>> {
        let unanswered = question.filter(|_| respondent.answered < self.round);
        unanswered.map(|message| InRound { round: self.round, message })
    }

    /// Takes a reply from the holder of `source`, whom the allocator now asks `question`. A reply to an
    /// earlier round is used if it still makes sense, and is otherwise dropped.
    pub fn hear(
        &mut self,
        lease: &Id,
        source: Id,
        respondent: &mut Respondent,
        question: Option<&Question>,
        &InRound { round, message: ref reply }: &InRound<Reply>,
    ) -> Result<(), Invalid> {
        reply.validate()?;
        let fit = self.open_question(respondent, question).map(|open| open.message.admits(reply));
        if round > self.round {
            return Err(Invalid::at("round", "has not been asked"));
        } else if round <= respondent.answered || round < self.first_round {
            return Ok(());
        } else if round == self.round {
            fit.clone().transpose()?;
            self.awaited.remove(lease);
        }
        // A point of the demand curve stays true although nothing is being asked now.
        if fit.map_or(matches!(reply, Reply::Demand { .. }), |fit| fit.is_ok()) {
            self.replies.insert(source, reply.clone());
            (respondent.answered, respondent.silent_since, respondent.late) = (round, None, false);
        }
        Ok(())
    }

    /// Stops waiting for a lease that has ended.
    pub fn excuse(&mut self, lease: &Id) {
        self.awaited.remove(lease);
    }

    /// When the round closes, or `None` if it waits for nobody.
    pub fn deadline(&self) -> Option<Time> {
        (!self.awaited.is_empty()).then_some(self.closes)
    }

    /// Once the deadline has passed, stops waiting and returns the leases that have missed it.
    pub fn take_overdue(&mut self, now: Time) -> BTreeSet<Id> {
        if self.closes <= now { std::mem::take(&mut self.awaited) } else { BTreeSet::new() }
    }

    /// Ends the round, and returns the replies by source.
    pub fn close(&mut self) -> BTreeMap<Id, Reply> {
        self.awaited.clear();
        std::mem::take(&mut self.replies)
    }
}
