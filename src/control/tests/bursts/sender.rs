//! A paced client. It runs the real [`ClientLease`] and [`NeedTracker`] around a bucket like the `Pacer`'s.

use std::time::Duration;

use super::traffic::{Job, Served};
use crate::protocol::{Answer, BURST, ClientLease, Grant, NeedTracker, Report, Time};

/// The bucket hands out at least this share of a burst at a time, unless less is asked for.
const WAKE_SHARE: f64 = 0.2;
/// A real timer fires up to this late.
const TIMER_ERROR: Duration = Duration::from_millis(1);
const LONGEST_WAIT: Duration = Duration::from_millis(250);
const RENEWAL: Duration = Duration::from_secs(3);

pub struct Sender {
    lease: ClientLease,
    tracker: NeedTracker,
    jobs: Vec<Job>,
    /// How much of the first unfinished job has been sent.
    progress: f64,
    pub served: Served,
    /// The rate that traffic obeys, and the revision of its grant.
    pub rate: f64,
    revision: u64,
    tokens: f64,
    filled: Time,
    /// When to try again to send, if there is a backlog.
    retry: Option<Time>,
    /// When the report that awaits its answer was sent. There is never more than one.
    asked: Option<Time>,
    report_due: Time,
}

impl Sender {
    pub fn new(lease: ClientLease, jobs: Vec<Job>) -> Self {
        Self {
            lease,
            tracker: NeedTracker::new(1.0, Time::ZERO),
            jobs,
            progress: 0.0,
            served: Served::default(),
            rate: 0.0,
            revision: 0,
            tokens: 0.0,
            filled: Time::ZERO,
            retry: None,
            asked: None,
            report_due: Time::ZERO,
        }
    }

    pub fn answered(&mut self, answer: Answer, now: Time) {
        self.lease.answered(answer, self.asked.take().unwrap(), now);
        self.tracker.set_timing(self.lease.need_interval(), self.lease.round_trip());
    }

    pub fn pushed(&mut self, grant: Grant) {
        self.lease.pushed(grant);
    }

    /// Does all that is due, and returns any report to be sent.
    pub fn act(&mut self, now: Time) -> Option<Report> {
        if let Some(grant) = self.lease.grant(now).filter(|it| it.revision > self.revision).cloned()
        {
            self.set_rate(grant.rate(), now);
            self.tracker.granted(grant.rate(), grant.lending, grant.raise_pending, now);
            self.lease.applied(grant.revision);
            (self.revision, self.retry) = (grant.revision, None);
            if self.lease.is_acknowledgement_urgent() {
                self.report_due = now;
            }
        }
        if self.retry.is_none_or(|retry| now >= retry) {
            self.send(now);
        }
        self.tracker.review(now);
        self.lease.state_need(Some(self.tracker.need()));
        if let Some(kept) = self.tracker.rate_to_keep(0.0) {
            self.set_rate(kept, now);
            self.tracker.granted(kept, true, false, now);
            self.lease.give_up(self.revision, kept);
        }
        let is_due = self.asked.is_none() && (now >= self.report_due || self.lease.has_news());
        is_due.then(|| {
            (self.asked, self.report_due) = (Some(now), now + RENEWAL);
            self.lease.report(None, |_| None)
        })
    }

    /// When [`Self::act`] next has something to do, unless a message comes.
    pub fn next_wake(&self, now: Time) -> Option<Time> {
        let arrival = self.head().map(|job| Time::from_secs_f64(job.arrival));
        let review = self.tracker.next_review(now).map(|time| time + TIMER_ERROR);
        let report = self.asked.is_none().then_some(self.report_due);
        [self.retry.or(arrival), review, report].into_iter().flatten().min()
    }

    fn head(&self) -> Option<Job> {
        self.jobs.get(self.served.delays.len()).copied()
    }

    fn set_rate(&mut self, rate: f64, now: Time) {
        self.tokens += self.rate * (now - self.filled).as_secs_f64();
        self.tokens = self.tokens.min(self.rate.min(rate) * BURST.as_secs_f64());
        (self.rate, self.filled) = (rate, now);
    }

    fn send(&mut self, now: Time) {
        self.set_rate(self.rate, now);
        self.retry = None;
        while let Some(job) = self.head().filter(|job| Time::from_secs_f64(job.arrival) <= now) {
            let left = job.size - self.progress;
            let least = left.min((WAKE_SHARE * self.rate * BURST.as_secs_f64()).max(1.0));
            if self.tokens < least {
                let wait = Duration::try_from_secs_f64((least - self.tokens) / self.rate);
                let wait = wait.unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT);
                self.tracker.waits(wait, now);
                return self.retry = Some(now + wait + TIMER_ERROR / 2);
            }
            let amount = left.min(self.tokens);
            self.tracker.sent(amount, now);
            (self.tokens, self.progress) = (self.tokens - amount, self.progress + amount);
            self.served.bytes += amount;
            if amount == left {
                self.served.delays.push(now.as_secs_f64() - job.arrival);
                self.progress = 0.0;
            }
        }
    }
}
