//! The client's half of one lease. It decides which grant may be used, and what to tell the server.
//!
//! It has no clock and no socket, so the Rust client and the simulation both run this same code.

use std::time::Duration;

use super::messages::{
    Answer, Claim, Grant, HeldTerms, InRound, Need, PathRate, Registration, Report, Time,
};
use crate::{
    model::Id,
    step::{Question, Reply},
};

#[derive(Debug)]
pub(crate) struct ClientLease {
    lease: Id,
    sequence: u64,
    /// The newest grant. It may be used only before `expires`.
    grant: Grant,
    expires: Time,
    term: Duration,
    /// The revision of the oldest grant that may still be in use.
    applied: u64,
    /// The revision at which the present server took over. Anything older is from its predecessor.
    takeover_revision: u64,
    /// The newest question, until it is answered.
    question: Option<InRound<Question>>,
    /// The round of the newest question, by which older and repeated ones are ignored.
    last_round: u64,
    need: Option<Need>,
    /// The rate down to which `grant` has been given up.
    kept_rate: Option<f64>,
    /// The need or the kept rate has changed since the last report.
    has_news: bool,
    /// From the last answer. It grows with the number of leases, which is no reason for a new revision.
    need_interval: Duration,
    round_trip: Option<Duration>,
}

impl ClientLease {
    pub fn new(lease: Id) -> Self {
        Self {
            lease,
            sequence: 0,
            grant: Grant::default(),
            expires: Time::ZERO,
            term: Duration::ZERO,
            applied: 0,
            takeover_revision: 0,
            question: None,
            last_round: 0,
            need: None,
            kept_rate: None,
            has_news: false,
            need_interval: Duration::ZERO,
            round_trip: None,
        }
    }

    pub fn id(&self) -> &Id {
        &self.lease
    }

    pub fn expires(&self) -> Time {
        self.expires
    }

    /// The length of the last renewal, or zero before the first.
    pub fn term(&self) -> Duration {
        self.term
    }

    /// The server's least time between two limited needs, or zero if it takes no needs.
    pub fn need_interval(&self) -> Duration {
        self.need_interval
    }

    /// How long the server takes to answer. It falls at once and rises slowly, since delays come and go.
    pub fn round_trip(&self) -> Duration {
        self.round_trip.unwrap_or_default()
    }

    /// The grant that may be used now, unless the lease has run out.
    pub fn grant(&self, now: Time) -> Option<&Grant> {
        (now < self.expires).then_some(&self.grant)
    }

    /// Takes the reply to a request that was sent at `sent`.
    pub fn answered(&mut self, answer: Answer, sent: Time, now: Time) {
        let took = now.saturating_sub(sent);
        let smoothed = self.round_trip.map_or(took, |last| (7 * last + took.min(4 * last)) / 8);
        self.round_trip = Some(took.min(smoothed.max(Duration::from_micros(1))));
        match answer {
            Answer::Grant(grant) if grant.revision >= self.takeover_revision => {
                self.need_interval = grant.need_interval;
                if !grant.valid_for.is_zero() {
                    self.term = grant.valid_for;
                    self.expires = self.expires.max(sent.saturating_add(grant.valid_for));
                }
                self.pushed(grant);
            }
            Answer::Resume { revision }
                if revision > self.takeover_revision.max(self.grant.revision) =>
            {
                self.takeover_revision = revision;
                if now >= self.expires {
                    // The last server may have given this rate to someone else.
                    self.grant.paths.clear();
                    self.applied = self.grant.revision;
                }
            }
            _ => {}
        }
    }

    /// Takes a grant that the server has sent unasked, which does not renew the lease.
    pub fn pushed(&mut self, mut grant: Grant) {
        if let Some(question) = grant.question.take().filter(|asked| asked.round > self.last_round)
        {
            self.last_round = question.round;
            self.question = Some(question);
        }
        if grant.revision > self.grant.revision && grant.revision >= self.takeover_revision {
            (self.grant, self.kept_rate) = (grant, None);
        }
    }

    /// Notes that traffic now obeys the grant of this revision.
    pub fn applied(&mut self, revision: u64) {
        self.applied = self.applied.max(revision.min(self.grant.revision));
    }

    /// Whether others may be waiting for the newest grant to be acknowledged.
    pub fn is_acknowledgement_urgent(&self) -> bool {
        self.need.is_none() || !self.grant.nothing_cut || self.is_resuming()
    }

    /// Sets the need that every report states from now on.
    pub fn state_need(&mut self, need: Option<Need>) {
        self.has_news |= std::mem::replace(&mut self.need, need) != need;
    }

    /// Notes that traffic obeys the grant of this revision, and will never use more than `kept` on any of its
    /// paths. That is of no use once a newer grant has come.
    pub fn give_up(&mut self, revision: u64, kept: f64) {
        if revision == self.grant.revision && self.kept_rate.is_none_or(|former| kept < former) {
            self.grant.paths.iter_mut().for_each(|path| path.rate = path.rate.min(kept));
            (self.kept_rate, self.has_news) = (Some(kept), true);
            self.applied(revision);
        }
    }

    /// Whether the server has yet to be told of a new need, or of a grant that has been given up.
    pub fn has_news(&self) -> bool {
        self.has_news
    }

    /// Whether the next report will tell a new server what is held. That has to wait while traffic may
    /// still follow an older grant than the one that the report would state.
    pub fn is_resuming(&self) -> bool {
        self.grant.revision < self.takeover_revision && self.applied == self.grant.revision
    }

    pub fn registration(&mut self, claim: Claim, only_if_vacant: bool) -> Registration {
        self.sequence += 1;
        Registration { lease: self.lease.clone(), sequence: self.sequence, claim, only_if_vacant }
    }

    /// Whether a question is waiting for its reply.
    pub fn is_asked(&self) -> bool {
        self.question.is_some()
    }

    /// Makes the next report, in which `answer` replies to any question. A reply that is lost is not
    /// repeated, since the server asks again in a later round.
    pub fn report(
        &mut self,
        used_rate: Option<f64>,
        answer: impl FnOnce(&Question) -> Option<Reply>,
    ) -> Report {
        (self.sequence, self.has_news) = (self.sequence + 1, false);
        let held = self.grant.paths.iter().map(|path| {
            let terms = HeldTerms { uses: path.uses.clone(), group: self.grant.group.clone() };
            PathRate { links: path.links.clone(), rate: path.rate, terms: Some(terms) }
        });
        Report {
            lease: self.lease.clone(),
            sequence: self.sequence,
            acknowledged: if self.is_resuming() { self.takeover_revision } else { self.applied },
            used_rate,
            used_volume: None,
            need: self.need,
            kept_rate: self.kept_rate.filter(|_| !self.is_resuming()),
            holding: self.is_resuming().then(|| held.collect()),
            reply: self.question.take().and_then(|InRound { round, message }| {
                Some(InRound { round, message: answer(&message)? })
            }),
        }
    }
}
