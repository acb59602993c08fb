//! What the clones of a pacer, its tickets and its background task have in common.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{sync::Notify, time::timeout};

use super::{
    buckets::{Buckets, LONGEST_HOLD, Wait},
    lending::{Lending, Statement},
    permit::Permits,
    tally::Tally,
};
use crate::{
    client::{Error, Grant, Lease, deadline::Deadline, timing::Timing},
    clock::{Instant, sleep_until},
    model::unit,
    protocol::Time,
};

/// How often to look for a renewal of a lease that has run out, until its expiry is announced.
const RENEWAL_CHECK: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct Shared {
    pub unit: String,
    /// The seconds in the unit's period.
    pub period: f64,
    origin: Instant,
    deadline: Arc<Deadline>,
    timing: Arc<Timing>,
    state: Mutex<State>,
    /// Those who acquire take turns, so that small amounts cannot starve a large one.
    turn: tokio::sync::Mutex<()>,
    /// The caller whose turn it is has had to wait.
    has_queue: AtomicBool,
    /// Notified when a wait may have become shorter.
    pub changed: Notify,
    /// Notified when a caller has to wait while the source is lending, and the server goes by reported use.
    pub wants_share_back: Notify,
    /// Notified when the need should be reviewed before the time that was planned.
    wants_review: Notify,
}

#[derive(Debug)]
pub(super) struct State {
    pub buckets: Buckets,
    pub grant: Result<Grant, Error>,
    pub permits: Permits,
    /// The rate of the last grant under which the source was lending nothing.
    pub full_rate: f64,
    lending: Lending,
}

/// A caller's turn to acquire.
pub(super) struct Turn<'a> {
    has_queue: &'a AtomicBool,
    _held: tokio::sync::MutexGuard<'a, ()>,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.has_queue.store(false, Relaxed);
    }
}

impl Shared {
    pub fn new(lease: &Lease) -> Self {
        let unit = lease.unit().to_owned();
        let period = unit::period(&unit);
        let buckets = Buckets::new(period, unit::per_byte(&unit).unwrap_or(period));
        let state = State {
            buckets,
            grant: Ok(Grant::default()),
            permits: Permits::default(),
            full_rate: 0.0,
            lending: Lending::default(),
        };
        Self {
            unit,
            period,
            origin: Instant::now(),
            deadline: lease.deadline(),
            timing: lease.timing(),
            state: Mutex::new(state),
            turn: tokio::sync::Mutex::new(()),
            has_queue: AtomicBool::new(false),
            changed: Notify::new(),
            wants_share_back: Notify::new(),
            wants_review: Notify::new(),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn now(&self) -> Time {
        self.origin.elapsed()
    }

    pub fn tally(&self) -> Tally {
        self.state().buckets.tally(self.now())
    }

    /// Puts a grant in force, and returns the permits that were issued under the one before.
    pub fn obey(&self, grant: Result<Grant, Error>) -> Permits {
        let state = &mut *self.state();
        state.lending.obey(grant.as_ref().ok(), &mut state.buckets, self.now());
        if !grant.as_ref().is_ok_and(|grant| grant.lending) {
            state.full_rate = state.buckets.path().rate;
        }
        state.grant = grant;
        self.changed.notify_waiters();
        std::mem::take(&mut state.permits)
    }

    /// Reviews the need, and returns what the server must be told. `earlier` are the permits of the last grant.
    pub fn review(&self, earlier: &Permits) -> Option<Statement> {
        let State { buckets, grant, permits, lending, .. } = &mut *self.state();
        let has_permits = earlier.any_outstanding() || permits.any_outstanding();
        lending.review(grant.as_ref().ok()?, has_permits, buckets, &self.timing, self.now())
    }

    /// Waits until the next review is due.
    pub async fn review_due(&self) {
        let planned = self.state().lending.next_review();
        tokio::select! {
            () = self.wants_review.notified() => {}
            () = sleep_until(self.origin + planned.unwrap_or_default()), if planned.is_some() => {}
        }
    }

    pub async fn turn(&self) -> Turn<'_> {
        Turn { _held: self.turn.lock().await, has_queue: &self.has_queue }
    }

    pub fn has_queue(&self) -> bool {
        self.has_queue.load(Relaxed)
    }

    /// Lets `take` try once, if the lease is still good. It fails if the lease has ended for good.
    pub fn attempt<T>(
        &self,
        state: &mut State,
        take: impl FnOnce(&mut State, Time) -> Result<T, Wait>,
    ) -> Result<Result<T, Wait>, Error> {
        let now = Instant::now();
        let &Grant { lending, expired, .. } = state.grant.as_ref().map_err(Error::clone)?;
        let taken = if !expired && self.deadline.has_passed(now) {
            Err(Some(RENEWAL_CHECK))
        } else {
            take(state, now - self.origin)
        };
        if state.lending.is_review_due(&state.buckets, now - self.origin) {
            self.wants_review.notify_one();
        }
        if lending && taken.is_err() && !state.lending.is_heard() {
            self.wants_share_back.notify_one();
        }
        Ok(taken)
    }

    /// Repeats `take` until it succeeds. The grant cannot change while it runs.
    pub async fn persist<T>(
        &self,
        turn: Option<&Turn<'_>>,
        mut take: impl FnMut(&mut State, Time) -> Result<T, Wait>,
    ) -> Result<T, Error> {
        loop {
            let changed = self.changed.notified();
            let wait = match self.attempt(&mut self.state(), &mut take)? {
                Ok(taken) => return Ok(taken),
                Err(wait) => wait,
            };
            if let Some(turn) = turn {
                turn.has_queue.store(true, Relaxed);
            }
            _ = timeout(wait.map_or(Duration::MAX, |wait| wait.min(LONGEST_HOLD)), changed).await;
        }
    }
}
