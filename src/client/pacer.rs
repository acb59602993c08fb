//! A lease that holds traffic to its grant.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    sync::{Notify, watch},
    time::{MissedTickBehavior, interval, timeout},
};

use super::{
    Error, ErrorKind, Grant, Lease, Paced, Permit, bucket::Bucket, deadline::Deadline,
    permit::Permits,
};
use crate::{clock::Instant, model::unit};

/// Use is measured over this long.
const WINDOW: Duration = Duration::from_millis(500);
/// How often to look for a renewal of a lease that has run out, until its expiry is announced.
const RENEWAL_CHECK: Duration = Duration::from_millis(10);
/// How long a release waits for a write that is under way.
const LAST_WRITE: Duration = Duration::from_secs(1);

/// Hands out a source's granted rate, a little at a time. Clones share it.
///
/// In any stretch of time it hands out at most what was granted, plus one burst: 50 ms of the rate, or
/// one byte or unit if that is more. It reports what is really used, so that what is unused above
/// the source's floor is lent to others. The lease is released when the last clone is dropped.
#[derive(Clone, Debug)]
pub struct Pacer {
    shared: Arc<Shared>,
    /// Setting this to true asks the background task to release the lease. The task drops the receiver
    /// once it has done so.
    closing: Arc<watch::Sender<bool>>,
}

#[derive(Debug)]
struct Shared {
    unit: String,
    /// The seconds in the unit's period. The bucket gains its rate each second, so one request on a
    /// network in requests/min costs 60.
    period: f64,
    origin: Instant,
    deadline: Arc<Deadline>,
    state: Mutex<State>,
    /// Those who acquire take turns, so that small amounts cannot starve a large one.
    turn: tokio::sync::Mutex<()>,
    /// Notified when a new grant is in force.
    changed: Notify,
    /// Notified when a caller has to wait while the source is lending.
    wants_share_back: Notify,
}

#[derive(Debug)]
struct State {
    bucket: Bucket,
    grant: Result<Grant, Error>,
    permits: Permits,
}

impl Pacer {
    pub(super) fn new(lease: Lease, first: Grant) -> Self {
        let unit = lease.unit().to_owned();
        let period = unit::period(&unit);
        let bucket = Bucket::new(unit::per_byte(&unit).unwrap_or(period));
        let state = State { bucket, grant: Ok(Grant::default()), permits: Permits::default() };
        let shared = Arc::new(Shared {
            unit,
            period,
            origin: Instant::now(),
            deadline: lease.deadline(),
            state: Mutex::new(state),
            turn: tokio::sync::Mutex::new(()),
            changed: Notify::new(),
            wants_share_back: Notify::new(),
        });
        shared.obey(Ok(first));
        let (closing, is_closing) = watch::channel(false);
        tokio::spawn(drive(shared.clone(), lease, is_closing));
        Self { shared, closing: Arc::new(closing) }
    }

    /// Waits until `amount` may be sent: so many bits on a network counted in bit/s, so many requests
    /// on one in requests/s or requests/min. If that has been saved up it returns at once, without
    /// touching the network.
    ///
    /// With no grant it waits for one, and it fails only when the lease has ended for good. An amount
    /// may be larger than a burst. It is then gathered bit by bit, and the caller sends it all at once.
    /// If the wait is cancelled, what it had gathered is lost.
    pub async fn acquire(&self, amount: u64) -> Result<(), Error> {
        let _turn = self.shared.turn.lock().await;
        let mut left = amount as f64 * self.shared.period;
        while left > 0.0 {
            left -= self.take(left, |taken, _| taken).await?;
        }
        Ok(())
    }

    /// Paces the bytes that are read from or written to `inner`.
    /// It fails unless the network's unit is a rate of bits or bytes.
    pub fn wrap<T>(&self, inner: T) -> Result<Paced<T>, Error> {
        let per_byte = unit::per_byte(self.unit())
            .map_err(|invalid| Error::new(ErrorKind::Invalid, invalid.reason))?;
        Ok(Paced::new(inner, self.clone(), per_byte))
    }

    /// The grant in force, or why the lease has ended.
    pub fn grant(&self) -> Result<Grant, Error> {
        self.shared.state().grant.clone()
    }

    /// What the network counts rates in, such as `bit/s`.
    pub fn unit(&self) -> &str {
        &self.shared.unit
    }

    /// Stops all clones, releases the lease, and waits up to two seconds for the server to hear of it.
    pub async fn release(self) {
        self.closing.send_replace(true);
        self.closing.closed().await;
    }

    /// Waits for some of `most`, and passes the amount to `then` before the grant can change.
    async fn take<T>(
        &self,
        most: f64,
        then: impl FnOnce(f64, &mut State) -> T,
    ) -> Result<T, Error> {
        let shared = &*self.shared;
        loop {
            let changed = shared.changed.notified();
            let wait = {
                let (state, now) = (&mut *shared.state(), Instant::now());
                let &Grant { lending, expired, .. } = state.grant.as_ref().map_err(Error::clone)?;
                let taken = if !expired && shared.deadline.has_passed(now) {
                    Err(Some(RENEWAL_CHECK))
                } else {
                    state.bucket.take(most, now - shared.origin)
                };
                match taken {
                    Ok(taken) => return Ok(then(taken, state)),
                    Err(wait) if lending => {
                        shared.wants_share_back.notify_one();
                        wait
                    }
                    Err(wait) => wait,
                }
            };
            _ = timeout(wait.unwrap_or(Duration::MAX), changed).await;
        }
    }

    /// Waits for leave to move at least one of `most` bytes.
    pub(crate) async fn permit(&self, most: usize, per_byte: f64) -> Result<Permit, Error> {
        let issue = |taken, state: &mut State| {
            state.permits.issue(taken, per_byte, most, &mut state.bucket)
        };
        self.take(most as f64 * per_byte, issue).await
    }

    pub(crate) fn give_back(&self, unused: f64) {
        if unused > 0.0 {
            self.shared.state().bucket.give_back(unused);
        }
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Puts a grant in force, and returns the permits that were issued under the one before.
    fn obey(&self, grant: Result<Grant, Error>) -> Permits {
        let mut state = self.state();
        state.bucket.set_rate(grant.as_ref().map_or(0.0, Grant::first_rate), self.origin.elapsed());
        state.grant = grant;
        self.changed.notify_waiters();
        std::mem::take(&mut state.permits)
    }
}

/// The start of the time over which use is being measured.
struct Window {
    start: Instant,
    spent_before: f64,
}

impl Window {
    fn start(shared: &Shared) -> Self {
        Self { start: Instant::now(), spent_before: shared.state().bucket.spent }
    }

    /// Returns the average rate over this window, and starts the next.
    fn turn(&mut self, shared: &Shared) -> f64 {
        let ended = std::mem::replace(self, Self::start(shared));
        (self.spent_before - ended.spent_before).max(0.0) / (self.start - ended.start).as_secs_f64()
    }
}

/// Follows the lease's grants, and reports its use. Asking for the next grant acknowledges the last,
/// so that waits until every byte that an earlier grant allowed has been sent or given back.
async fn drive(shared: Arc<Shared>, mut lease: Lease, mut is_closing: watch::Receiver<bool>) {
    let mut windows = interval(WINDOW);
    windows.reset();
    windows.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut window = Window::start(&shared);
    let mut earlier = Permits::default();
    let ending = loop {
        tokio::select! {
            grant = async { earlier.all_dropped().await; lease.next().await } => match grant {
                Ok(grant) => earlier = shared.obey(Ok(grant)),
                Err(error) => break error,
            },
            _ = windows.tick() => lease.report_use(window.turn(&shared)),
            () = shared.wants_share_back.notified() => {
                // Reporting the whole grant as used ends the lending, without waiting for the window.
                lease.report_use(shared.state().grant.as_ref().map_or(0.0, |grant| grant.rate));
                window = Window::start(&shared);
                windows.reset();
            }
            _ = is_closing.changed() => break Error::new(ErrorKind::Released, "the lease was released"),
        }
    };
    let latest = shared.obey(Err(ending));
    _ = timeout(LAST_WRITE, async { tokio::join!(earlier.all_dropped(), latest.all_dropped()) })
        .await;
    lease.release().await;
}
