//! Putting the allocator's questions to private sources, and collecting their replies.
//!
//! A round closes when all have answered, or at its deadline. A source that has missed one is not
//! waited for until it answers again, so one that hangs costs the others one deadline.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use super::Controller;
use crate::{
    model::{Id, Invalid},
    protocol::Time,
    step::{Question, Reply},
};

const DEADLINE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Poll {
    /// The revision at which the round opened.
    round: u64,
    closes: Time,
    /// Leases.
    awaited: BTreeSet<Id>,
    /// By source: the newest reply that the allocator has not had, even if it came late.
    replies: BTreeMap<Id, Reply>,
}

/// How a holder has been answering.
#[derive(Default)]
pub(super) struct Respondent {
    answered: u64,
    mute_since: Option<Time>,
    late: bool,
    /// It has a question that has not been pushed.
    news: bool,
}

impl Poll {
    /// `None` if nobody is waited for.
    pub fn deadline(&self) -> Option<Time> {
        (!self.awaited.is_empty()).then_some(self.closes)
    }

    pub fn excuse(&mut self, lease: &Id) {
        self.awaited.remove(lease);
    }

    pub fn close(&mut self) -> BTreeMap<Id, Reply> {
        self.awaited.clear();
        std::mem::take(&mut self.replies)
    }
}

impl Respondent {
    pub fn has_been_mute_for(&self, term: Duration, now: Time) -> bool {
        self.mute_since.is_some_and(|since| since + term <= now)
    }

    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.news)
    }
}

impl Controller {
    pub(super) fn open_poll(&mut self, now: Time) {
        (self.poll.round, self.poll.closes) = (self.revision, now + DEADLINE);
        let allocation = &self.allocation;
        let asked = allocation.questions.keys().filter_map(|&slot| allocation.roster.source(slot));
        for lease in asked.filter_map(|terms| self.sources.get(&terms.source.id)?.holder.as_ref()) {
            let Some(holder) = self.holders.get_mut(lease) else { continue };
            holder.respondent.mute_since.get_or_insert(now);
            holder.respondent.news = true;
            if allocation.patient || !holder.respondent.late {
                self.poll.awaited.insert(lease.clone());
            }
        }
    }

    pub(super) fn check_poll(&mut self, now: Time) {
        if self.poll.closes <= now {
            for lease in std::mem::take(&mut self.poll.awaited) {
                self.holders.entry(lease).and_modify(|holder| holder.respondent.late = true);
            }
        }
    }

    /// The question of this round, if the lease has one and has not answered it.
    pub(super) fn question(&self, lease: &Id) -> Option<(u64, &Question)> {
        if self.allocation.questions.is_empty() {
            return None;
        }
        let holder = self
            .holders
            .get(lease)
            .filter(|holder| holder.respondent.answered < self.poll.round)?;
        let slot = self.sources.slot_of(&holder.source)?;
        let is_about_it =
            Arc::ptr_eq(self.allocation.roster.source(slot)?, &self.sources[slot].terms);
        Some((self.poll.round, self.allocation.questions.get(&slot).filter(|_| is_about_it)?))
    }

    /// A reply to an earlier round is used if it still makes sense, and is otherwise dropped.
    pub(super) fn take_reply(
        &mut self,
        lease: &Id,
        round: u64,
        reply: &Reply,
    ) -> Result<(), Invalid> {
        reply.validate()?;
        let fit = self.question(lease).map(|(_, question)| question.admits(reply));
        let Some(holder) = self.holders.get_mut(lease) else { return Ok(()) };
        if round > self.poll.round {
            return Err(Invalid::at("round", "has not been asked"));
        } else if round <= holder.respondent.answered || round < self.first_revision {
            return Ok(());
        } else if round == self.poll.round {
            fit.clone().transpose()?;
            self.poll.awaited.remove(lease);
        }
        if fit == Some(Ok(())) || (fit.is_none() && matches!(reply, Reply::Demand { .. })) {
            self.poll.replies.insert(holder.source.clone(), reply.clone());
            holder.respondent = Respondent {
                answered: round,
                news: holder.respondent.news,
                ..Respondent::default()
            };
        }
        Ok(())
    }
}
