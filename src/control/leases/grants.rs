//! Answering reports, and moving grants towards their targets.

use std::{cmp::Reverse, sync::Arc, time::Duration};

use super::{
    Context, Leases, Notice,
    holder::Holder,
    needs,
    review::{self, Due, Extent},
};
use crate::{
    algorithm::Phase,
    control::{allocator::Allocation, refusal::Refusal, target::Precision},
    model::{Id, Invalid, Within},
    protocol::{Answer, Grant, InRound, Report},
    step::Question,
};

impl Leases {
    /// Answers a registration as if it were a report that says nothing.
    pub fn registered(
        &mut self,
        lease: &Id,
        sequence: u64,
        context: &mut Context,
    ) -> Result<Answer, Refusal> {
        if let Some(holder) = self.holders.get_mut(lease) {
            holder.note_registration(sequence);
        }
        let report = Report {
            lease: lease.clone(),
            sequence: 0,
            acknowledged: 0,
            used_rate: None,
            // This adds nothing to what is counted.
            used_volume: Some(0.0),
            need: None,
            kept_rate: None,
            holding: None,
            reply: None,
        };
        self.report(&report, context)
    }

    pub fn report(&mut self, report: &Report, context: &mut Context) -> Result<Answer, Refusal> {
        let lease = &report.lease;
        let (holder, slot) = self.holders.current_mut(lease)?;
        if report.acknowledged >= context.next_revision {
            return Err(Invalid::at("acknowledged_revision", "has not been issued").into());
        }
        let question = question_for(slot, context);
        if let Some(reply) = &report.reply {
            let source = holder.source().clone();
            self.poll
                .hear(lease, source, &mut holder.respondent, question, reply)
                .within("answer")?;
        }
        let is_asked = self.poll.open_question(&holder.respondent, question).is_some();
        holder.count_use(report.used_volume, &mut self.ledger, context.now);
        if holder.holding.is_absent() {
            // The rates count only if the client had shut out the last server before stating them.
            let is_fenced = report.acknowledged >= self.first_revision;
            let Some(rates) = report.holding.as_ref().filter(|_| is_fenced) else {
                return Ok(Answer::Resume { revision: self.first_revision });
            };
            holder.resume(rates, &mut self.ledger, context.registry)?;
            self.review.request(Due::Waiting);
        }
        holder.note_use(report);
        let (holding, ledger) = (&mut holder.holding, &mut self.ledger);
        if holding.acknowledge(report.acknowledged, ledger)
            | report
                .kept_rate
                .is_some_and(|kept| holding.give_up(report.acknowledged, kept, ledger))
        {
            self.review.request(Due::Waiting);
            self.changed = true;
        }
        let has_left_terms = holder.holding.close_idle_accounts(&mut self.ledger, context.registry)
            | holder.holding.narrow_coverage(slot, &mut self.ledger, context.registry);
        let must_wait = holder.waits_at.is_some_and(|priority| self.review.is_due_above(priority));
        let valid_for = holder.renew(is_asked, context.now);
        if has_left_terms {
            self.holders.mark_unsaved(lease.clone());
        }
        if !must_wait {
            self.pursue(lease, self.precision(context.allocation).for_reply(), context);
        }
        self.update_cap(lease, context);
        Ok(Answer::Grant(self.grant(self.holders.current(lease)?, valid_for, context)))
    }

    pub fn watch(&mut self, lease: &Id, context: &mut Context) -> Result<Option<Grant>, Refusal> {
        let (holder, _) = self.holders.current_mut(lease)?;
        holder.watched = true;
        self.pursue(lease, self.precision(context.allocation).for_reply(), context);
        let holder = self.holders.current(lease)?;
        Ok((!holder.holding.is_absent()).then(|| self.grant(holder, Duration::ZERO, context)))
    }

    pub fn withdraw_push(&mut self, lease: &Id) {
        self.notices.pop_if(|last| matches!(last, Notice::Granted(own, _) if own == lease));
    }

    pub fn unwatch(&mut self, lease: &Id) {
        if let Some(holder) = self.holders.get_mut(lease) {
            holder.watched = false;
            self.review.set_waiting(lease, holder.waits_at.take(), None);
        }
    }

    /// Makes every grant due for a review, and opens a round of the new allocation's questions.
    pub fn follow_new_targets(&mut self, context: &mut Context) {
        self.review.request(Due::Everyone);
        self.poll.open(context.next_revision, context.now);
        self.changed = true;

        let (allocation, sources) = (context.allocation, context.registry.sources());
        let asked = allocation.questions.keys().filter_map(|&slot| allocation.roster.source(slot));
        for lease in asked.filter_map(|terms| sources.get(&terms.source.id)?.holder.as_ref()) {
            if let Some(holder) = self.holders.get_mut(lease) {
                self.poll.ask(lease, &mut holder.respondent, allocation.patient, context.now);
            }
        }
    }

    pub fn precision(&self, allocation: &Allocation) -> Precision {
        Precision::new(self.holders.len(), allocation.phase != Phase::Converging)
    }

    /// A holder's present grant, with any question that it has yet to answer.
    fn grant(&self, holder: &Holder, valid_for: Duration, context: &Context) -> Grant {
        let question = holder.slot.and_then(|slot| question_for(slot, context));
        let question = self.poll.open_question(&holder.respondent, question);
        let question =
            question.map(|InRound { round, message }| InRound { round, message: message.clone() });
        let source = holder.slot.map(|slot| context.registry.sources()[slot].source());
        let group = source.and_then(|source| holder.holding.group_or(source.group()));
        let priority = source.map(|source| source.priority()).unwrap_or_default();
        let need_interval = needs::interval(self.holders.len());
        Grant { question, group, priority, need_interval, ..holder.holding.grant(valid_for) }
    }

    /// Moves a lease's grant towards its target, and pushes it if the lease is watched.
    fn pursue(&mut self, lease: &Id, precision: Precision, context: &Context) {
        let Some(holder) = self.holders.get_mut(lease) else { return };
        let Some(slot) = holder.slot.filter(|_| !holder.holding.is_absent()) else { return };
        let terms = &context.registry.sources()[slot].terms;
        let target = context.allocation.target(slot, terms);
        // A need holds the grant down even before the allocator has heard of it.
        let limit = holder.need().and_then(needs::cap_for);
        let lowered = target.as_ref().zip(limit).and_then(|(it, limit)| it.rates_within(limit));
        let target = match &lowered {
            Some(rates) => target.map(|target| target.lowered_to(rates)),
            None => target,
        };
        let (revision, now) = (context.next_revision, context.now);
        holder.count_use_at_grant(&mut self.ledger, now);
        let granted = holder.holding.pursue(
            target.as_ref(),
            precision,
            &mut self.ledger,
            context.registry,
            revision,
            now,
        );
        self.changed |= granted;
        match holder.holding.settled_rate() {
            // A private source may be asked a question although its rate stays.
            Some(rate) if target.is_some() && !terms.source.private => {
                self.review.remember(slot, rate)
            }
            _ => self.review.forget(slot),
        }
        if !holder.watched {
            return;
        }
        let is_owed =
            target.is_some_and(|target| holder.holding.is_short(&target, precision.tolerance()));
        let waits_at = is_owed.then_some(terms.demand.priority);
        self.review.set_waiting(lease, std::mem::replace(&mut holder.waits_at, waits_at), waits_at);
        if holder.respondent.take_unpushed() || granted {
            let grant =
                self.holders.get(lease).map(|holder| self.grant(holder, Duration::ZERO, context));
            self.notices.extend(grant.map(|grant| Notice::Granted(lease.clone(), grant)));
        }
    }

    /// Pursues the targets of the watched leases that are due for it, highest priority first.
    pub(super) fn review_grants(&mut self, context: &Context) {
        let Some(due) = self.review.begin(context.now) else { return };
        let (sources, is_large) =
            (context.registry.sources(), review::is_large(self.holders.len()));
        let has_priorities = !context.allocation.result.tiers.is_empty();
        let rank = |slot: Option<usize>| {
            Reverse(slot.and_then(|slot| sources.at(slot)).map(|it| it.terms.demand.priority))
        };
        let extent = match due {
            Due::Waiting => self.pursue_all(self.review.waiting(), context),
            Due::Everyone if !is_large => {
                let mut leases = self.holders.watched();
                if has_priorities {
                    leases.sort_by_cached_key(|lease| {
                        rank(self.holders.get(lease).and_then(|it| it.slot))
                    });
                }
                self.pursue_all(leases, context)
            }
            Due::Everyone => {
                let band = self.precision(context.allocation).band;
                let mut slots = self.review.off_target(context.allocation, band);
                if has_priorities {
                    slots.sort_by_cached_key(|&slot| rank(Some(slot)));
                }
                let pushes = self.pursue_each(&slots, context, |this, &slot| {
                    let lease = sources.at(slot)?.holder.as_ref()?;
                    this.holders.get(lease)?.watched.then(|| lease.clone())
                });
                pushes.map(|pushes| Extent {
                    leases: slots.len(),
                    slots: sources.slot_count(),
                    pushes,
                })
            }
        };
        self.review.end(due, extent, is_large, context.now);
    }

    fn pursue_all(&mut self, leases: Vec<Id>, context: &Context) -> Option<Extent> {
        let pushes = self.pursue_each(&leases, context, |_, lease| Some(lease.clone()))?;
        Some(Extent { leases: leases.len(), slots: 0, pushes })
    }

    /// Pursues the lease of each item in turn. Returns the number of pushes, or `None` if it broke off at the limit.
    fn pursue_each<T>(
        &mut self,
        items: &[T],
        context: &Context,
        lease_of: impl Fn(&Self, &T) -> Option<Id>,
    ) -> Option<usize> {
        let (before, precision) = (self.notices.len(), self.precision(context.allocation));
        for item in items {
            if self.notices.len() >= before + review::MAX_PUSHES {
                return None;
            }
            // A client that has yet to acknowledge a cut will get the newest grant in the reply when it does.
            let is_behind = |lease: &Id| self.holders.get(lease).is_some_and(|it| it.is_behind());
            if let Some(lease) = lease_of(self, item).filter(|lease| !is_behind(lease)) {
                self.pursue(&lease, precision, context);
            }
        }
        Some(self.notices.len() - before)
    }
}

/// What the allocator asks of the source in a slot, if that still has the terms that it asks about.
fn question_for<'a>(slot: usize, context: &Context<'a>) -> Option<&'a Question> {
    let question = context.allocation.questions.get(&slot)?;
    let asked_about = context.allocation.roster.source(slot)?;
    Arc::ptr_eq(asked_about, &context.registry.sources()[slot].terms).then_some(question)
}
