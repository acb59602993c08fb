//! The life of a lease after it is stored: reports, pushed grants, and its end.

use std::time::Duration;

use super::{Controller, Key, Refusal, Resource, Timer, review::Due};
use crate::{
    model::{Id, Invalid, Within},
    protocol::{Answer, Grant, InRound, Report, Time},
};

/// News for whoever watches a lease.
#[derive(Debug)]
pub(crate) enum Notice {
    Granted(Id, Grant),
    Ended(Id, Refusal),
}

impl Controller {
    /// Answers a registration once its batch is committed.
    pub fn registered(&mut self, lease: &Id, sequence: u64, now: Time) -> Result<Answer, Refusal> {
        if let Some(holder) = self.holders.get_mut(lease) {
            holder.terms_sequence = holder.terms_sequence.max(sequence);
        }
        let (lease, sequence) = (lease.clone(), 0);
        self.report(
            &Report {
                lease,
                sequence,
                acknowledged: 0,
                used_rate: None,
                holding: None,
                reply: None,
            },
            now,
        )
    }

    /// Renews a lease, takes its acknowledgement, and returns its grant.
    pub fn report(&mut self, report: &Report, now: Time) -> Result<Answer, Refusal> {
        self.check_current(&report.lease)?;
        if report.acknowledged > self.revision {
            return Err(Invalid::at("acknowledged_revision", "has not been issued").into());
        }
        if let Some(InRound { round, message: reply }) = &report.reply {
            self.take_reply(&report.lease, *round, reply).within("answer")?;
        }
        let is_asked = self.question(&report.lease).is_some();
        let holder = self.holders.get_mut(&report.lease).ok_or(Refusal::NoLease)?;
        if holder.absent {
            // A holding counts only if the client had shut out the last server before stating it.
            let fenced = report.acknowledged >= self.first_revision;
            let Some(holding) = report.holding.as_ref().filter(|_| fenced) else {
                return Ok(Answer::Resume { revision: self.first_revision });
            };
            holder.resume(holding, &mut self.ledger)?;
            self.review.call(Due::Waiting);
        }
        if report.sequence >= holder.report_sequence {
            (holder.report_sequence, holder.used_rate) = (report.sequence, report.used_rate);
        }
        if holder.acknowledge(report.acknowledged, &mut self.ledger) {
            self.review.call(Due::Waiting);
            self.revision += 1;
        }
        if holder.close_idle_lanes(&mut self.ledger) {
            self.unsaved.insert(Key::Holder(report.lease.clone()));
        }
        let is_mute = is_asked && holder.respondent.has_been_mute_for(holder.term, now);
        let valid_for = if is_mute || holder.has_ignored_a_cut(now) {
            Duration::ZERO
        } else {
            holder.expires = holder.expires.max(now + holder.term);
            holder.term
        };
        self.pursue(&report.lease, now);
        self.weigh_use(&report.lease, now);
        Ok(Answer::Grant(self.grant(&report.lease, valid_for)))
    }

    /// Starts pushing a lease's grants, and returns the present one unless the holder is absent.
    /// Other holders get new grants only when they report.
    pub fn watch(&mut self, lease: &Id, now: Time) -> Result<Option<Grant>, Refusal> {
        self.check_current(lease)?;
        self.holders.get_mut(lease).ok_or(Refusal::NoLease)?.watched = true;
        self.pursue(lease, now);
        Ok((!self.holders[lease].absent).then(|| self.grant(lease, Duration::ZERO)))
    }

    fn grant(&self, lease: &Id, valid_for: Duration) -> Grant {
        let question = self
            .question(lease)
            .map(|(round, question)| InRound { round, message: question.clone() });
        Grant { question, ..self.holders[lease].grant(valid_for) }
    }

    pub fn unwatch(&mut self, lease: &Id) {
        if let Some(holder) = self.holders.get_mut(lease) {
            (holder.watched, holder.is_waiting) = (false, false);
        }
        self.waiting.remove(lease);
    }

    /// Ends a lease whose client has stopped. Doing so twice is harmless.
    pub fn release(&mut self, lease: &Id) {
        let is_current = self.check_current(lease).is_ok();
        let Some(holder) = self.holders.remove(lease) else { return };
        self.timers.remove(&(holder.timer, Timer::Lease(lease.clone())));
        self.ended.insert(lease.clone());
        self.waiting.remove(lease);
        self.poll.excuse(lease);
        self.unsaved.insert(Key::Holder(lease.clone()));
        if is_current {
            self.vacate(&holder.source);
        }
        if holder.watched {
            self.notices.push(Notice::Ended(lease.clone(), Refusal::NoLease));
        }
        holder.close(&mut self.ledger);
        self.review.call(Due::Waiting);
        self.revision += 1;
    }

    pub(super) fn check_lease(&mut self, lease: Id, now: Time) {
        match self.holders.get_mut(&lease) {
            Some(holder) if holder.expires > now => {
                holder.timer = holder.expires;
                self.timers.insert((holder.timer, Timer::Lease(lease)));
            }
            _ => self.release(&lease),
        }
    }

    pub fn lease_count(&self) -> usize {
        self.holders.len()
    }

    /// Checks that a lease, if it exists, was not taken with another token.
    pub fn check_principal(&self, lease: &Id, principal: Option<&Id>) -> Result<(), Refusal> {
        let holder = principal.and_then(|_| self.holders.get(lease));
        match holder
            .filter(|holder| holder.principal.is_some() && holder.principal.as_ref() != principal)
        {
            Some(holder) => Err(Refusal::OtherToken(holder.source.clone())),
            None => Ok(()),
        }
    }

    /// Checks that a lease exists and has not been displaced.
    pub(super) fn check_current(&self, lease: &Id) -> Result<(), Refusal> {
        let holder = self.holders.get(lease).ok_or(Refusal::NoLease)?;
        holder
            .slot
            .map(drop)
            .ok_or_else(|| Refusal::Displaced { kind: Resource::Source, id: holder.source.clone() })
    }

    /// Moves the grant of a lease that is not displaced towards its target.
    pub(super) fn pursue(&mut self, lease: &Id, now: Time) {
        let precision = self.precision();
        let Some(holder) = self.holders.get_mut(lease).filter(|holder| !holder.absent) else {
            return;
        };
        let Some(slot) = holder.slot else { return };
        let target = self.allocation.target(slot, &self.sources[slot].terms);
        let granted =
            holder.pursue(target.as_ref(), precision, &mut self.ledger, self.revision + 1, now);
        self.revision += u64::from(granted);
        let is_public = !self.sources[slot].terms.source.private;
        self.review.note(slot, holder.content_with().filter(|_| is_public && target.is_some()));
        if !holder.watched {
            return;
        }
        let is_owed = target.is_some_and(|target| holder.is_short(&target, precision.tolerance()));
        match (std::mem::replace(&mut holder.is_waiting, is_owed), is_owed) {
            (false, true) => _ = self.waiting.insert(lease.clone()),
            (true, false) => _ = self.waiting.remove(lease),
            _ => {}
        }
        if holder.respondent.take_news() || granted {
            self.notices.push(Notice::Granted(lease.clone(), self.grant(lease, Duration::ZERO)));
        }
    }
}
