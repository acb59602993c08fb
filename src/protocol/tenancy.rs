//! The client's half of one lease. The SDK and the simulation of lost messages both run this code.

use std::time::Duration;

use super::{Answer, Claim, Grant, Registration, Report, Time};
use crate::{
    model::Id,
    step::{Question, Reply},
};

#[derive(Debug)]
pub(crate) struct Tenancy {
    lease: Id,
    sequence: u64,
    /// The newest grant. It may be used only before `expires`.
    grant: Grant,
    expires: Time,
    term: Duration,
    /// The revision of the oldest grant that may still be in use.
    applied: u64,
    /// The revision at which the present server took over. Anything older is from its predecessor.
    fence: u64,
    /// The newest question, until it is answered.
    question: Option<(u64, Question)>,
    last_round: u64,
}

impl Tenancy {
    pub fn new(lease: Id) -> Self {
        let (grant, expires, term) = Default::default();
        Self {
            lease,
            sequence: 0,
            grant,
            expires,
            term,
            applied: 0,
            fence: 0,
            question: None,
            last_round: 0,
        }
    }

    pub fn lease(&self) -> &Id {
        &self.lease
    }

    pub fn expires(&self) -> Time {
        self.expires
    }

    /// The length of the last renewal, or zero before the first.
    pub fn term(&self) -> Duration {
        self.term
    }

    /// What may be used now.
    pub fn grant(&self, now: Time) -> Option<&Grant> {
        (now < self.expires).then_some(&self.grant)
    }

    /// Takes the reply to a request that was sent at `sent`.
    pub fn answered(&mut self, answer: Answer, sent: Time, now: Time) {
        match answer {
            Answer::Grant(grant) if grant.revision >= self.fence => {
                if !grant.valid_for.is_zero() {
                    self.term = grant.valid_for;
                    self.expires = self.expires.max(sent.saturating_add(grant.valid_for));
                }
                self.pushed(grant);
            }
            Answer::Resume { revision } if revision > self.fence.max(self.grant.revision) => {
                self.fence = revision;
                if now >= self.expires {
                    // The last server may have given this rate to someone else.
                    self.grant.paths.clear();
                    self.applied = self.grant.revision;
                }
            }
            _ => {}
        }
    }

    pub fn pushed(&mut self, mut grant: Grant) {
        if let Some((round, question)) =
            grant.question.take().filter(|(round, _)| *round > self.last_round)
        {
            (self.question, self.last_round) = (Some((round, question)), round);
        }
        if grant.revision > self.grant.revision && grant.revision >= self.fence {
            self.grant = grant;
        }
    }

    /// Notes that traffic now obeys the grant of this revision.
    pub fn applied(&mut self, revision: u64) {
        self.applied = self.applied.max(revision.min(self.grant.revision));
    }

    /// Whether the next report will tell a new server what is held. It cannot while traffic may
    /// still follow an older grant than the one it would state.
    pub fn is_resuming(&self) -> bool {
        self.grant.revision < self.fence && self.applied == self.grant.revision
    }

    pub fn registration(&mut self, claim: Claim, only_if_vacant: bool) -> Registration {
        self.sequence += 1;
        Registration { lease: self.lease.clone(), sequence: self.sequence, claim, only_if_vacant }
    }

    pub fn is_asked(&self) -> bool {
        self.question.is_some()
    }

    /// A reply that is lost is not repeated: the server asks again in a later round.
    pub fn report(
        &mut self,
        used_rate: Option<f64>,
        answer: impl FnOnce(&Question) -> Option<Reply>,
    ) -> Report {
        self.sequence += 1;
        let held = self.grant.paths.iter().map(|path| (path.links.clone(), path.rate));
        Report {
            lease: self.lease.clone(),
            sequence: self.sequence,
            acknowledged: if self.is_resuming() { self.fence } else { self.applied },
            used_rate,
            holding: self.is_resuming().then(|| held.collect()),
            reply: self
                .question
                .take()
                .and_then(|(round, question)| Some((round, answer(&question)?))),
        }
    }
}
