//! What a pacer has told the server of its need, and how much of its grant it has given up.

use std::time::Duration;

use super::buckets::Buckets;
use crate::{
    client::{Grant, PathGrant, timing::Timing},
    protocol::{BURST, Need, Time},
};

/// The background task is not woken for a review that has come nearer by less than this.
const SLACK: Duration = Duration::from_millis(1);
/// Nor is a nearer time worked out if the next review is this close. That keeps busy callers fast.
const SOON: Duration = Duration::from_millis(5);

#[derive(Debug, Default)]
pub(super) struct Lending {
    /// It is `None` if the server is left to judge by reported use.
    stated: Option<Need>,
    /// The server was taking needs at the last review.
    is_heard: bool,
    kept: Option<Kept>,
    next_review: Option<Time>,
}

/// The rate down to which the grant of a revision has been given up.
#[derive(Clone, Copy, Debug)]
pub(in crate::client) struct Kept {
    pub revision: u64,
    pub rate: f64,
}

/// What the server is to be told.
#[derive(Debug)]
pub(in crate::client) struct Statement {
    pub need: Option<Need>,
    pub kept: Option<Kept>,
}

impl Lending {
    /// Puts a grant in force. A grant is announced again after an expiry, and what was given up of it stays so.
    pub fn obey(&self, grant: Option<&Grant>, buckets: &mut Buckets, now: Time) {
        let Some((grant, path)) = grant.and_then(|it| Some((it, it.paths.first()?))) else {
            return buckets.obey(None, now);
        };
        let kept = self.kept.filter(|kept| kept.revision == grant.revision);
        let rate = kept.map_or(path.rate, |kept| kept.rate.min(path.rate));
        buckets.obey(Some(&PathGrant { rate, ..path.clone() }), now);
        let is_lending = grant.lending || grant.expired || kept.is_some();
        buckets.needs.granted(rate, is_lending, grant.raise_pending, now);
    }

    /// Brings the need up to date, and returns any news. The grant is given up only if no permit is outstanding.
    pub fn review(
        &mut self,
        grant: &Grant,
        has_permits: bool,
        buckets: &mut Buckets,
        timing: &Timing,
        now: Time,
    ) -> Option<Statement> {
        // A caller that has asked for a long burst means to save up while it is silent.
        let states_needs = buckets.burst() <= BURST;
        let interval = if states_needs { timing.need_interval() } else { Duration::ZERO };
        self.is_heard = !interval.is_zero();
        buckets.needs.set_timing(interval, timing.round_trip());
        buckets.needs.review(now);
        self.next_review = buckets.needs.next_review(now);

        let rate = buckets.needs.rate_to_keep(grant.floor);
        let kept = rate.filter(|_| !has_permits && !grant.expired);
        let kept = kept.map(|rate| Kept { revision: grant.revision, rate });
        if kept.is_some() {
            self.kept = kept;
            self.obey(Some(grant), buckets, now);
        }
        let need = states_needs.then(|| buckets.needs.need());
        let is_new = std::mem::replace(&mut self.stated, need) != need;
        (is_new || kept.is_some()).then_some(Statement { need, kept })
    }

    pub fn next_review(&self) -> Option<Time> {
        self.next_review
    }

    /// Whether a caller has done something that calls for a review before the one that is planned.
    pub fn is_review_due(&self, buckets: &Buckets, now: Time) -> bool {
        let planned = self.next_review.unwrap_or(Time::MAX);
        self.stated.is_some_and(|need| need != buckets.needs.need())
            || (planned > now + SOON
                && buckets.needs.next_review(now).is_some_and(|next| next + SLACK < planned))
    }

    /// Whether a stated need is enough to get the full share back.
    pub fn is_heard(&self) -> bool {
        self.is_heard
    }
}
