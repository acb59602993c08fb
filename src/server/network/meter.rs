//! Adds up a network's usage in the background, stores it, and answers questions about it.
//!
//! Volumes come from the network's task, in readings. The time that links and groups spend at their limits comes
//! from looking at each new allocation, as often as that is cheap.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio::{
    sync::{Semaphore, mpsc, oneshot, watch},
    time::{Instant, sleep_until},
};

use super::{ownership::Ownership, recorder::Latest};
use crate::{
    control::Usage,
    model::{Id, Subject},
    server::{
        blocking::off_the_workers,
        error::{Error, Result},
    },
    store::Store,
};

/// Looks at allocations are this far apart, or further if they would take more than a twentieth of the time.
const LOOK_INTERVAL: Duration = Duration::from_millis(100);
/// An allocation with more sources than this is looked at off the async workers.
const MANY_SOURCES: usize = 2000;

/// What the controller has counted since the last reading.
pub(super) struct Reading {
    pub usage: Vec<Usage>,
    /// A reading with no question has everything stored.
    pub question: Option<Question>,
}

pub(super) struct Question {
    pub time: Duration,
    pub reply: oneshot::Sender<Result<UsageReport>>,
}

pub(crate) struct UsageReport {
    pub since: SystemTime,
    /// In order of subject.
    pub usage: Vec<Usage>,
}

pub(crate) struct Meter {
    store: Store,
    ownership: Ownership,
    /// Shared by all networks. Each write takes one.
    turns: Arc<Semaphore>,
    /// Those that were at their limits at the last look, and up to when their time has been counted.
    limited: (Vec<Subject>, Instant),
    limited_seconds: HashMap<Subject, f64>,
    unstored: Totals,
    /// What a write has failed to store. It is tried again unchanged, so that it cannot count twice.
    failed: Option<(SystemTime, Vec<Usage>)>,
}

#[derive(Clone, Default)]
struct Totals(BTreeMap<(Subject, Id), Usage>);

impl Totals {
    fn add(&mut self, more: Usage) {
        let entry = self.0.entry((more.subject.clone(), more.unit.clone()));
        let entry = entry.and_modify(|sum| {
            sum.granted += more.granted;
            sum.used += more.used;
            sum.limited_seconds += more.limited_seconds;
        });
        entry.or_insert(more);
    }
}

impl Meter {
    pub fn new(store: Store, ownership: Ownership, turns: Arc<Semaphore>) -> Self {
        Self {
            store,
            ownership,
            turns,
            limited: (Vec::new(), Instant::now()),
            limited_seconds: HashMap::new(),
            unstored: Totals::default(),
            failed: None,
        }
    }

    /// Returns once the sender of `readings` is gone, and its last has been dealt with.
    pub(super) async fn run(
        mut self,
        mut latest: watch::Receiver<Latest>,
        mut readings: mpsc::Receiver<Reading>,
    ) {
        let mut next_look = Instant::now();
        loop {
            tokio::select! {
                Ok(()) = async { sleep_until(next_look).await; latest.changed().await } => {
                    let allocation = latest.borrow_and_update().allocation.clone();
                    self.count_limited_time();
                    let is_large = allocation.source_count() > MANY_SOURCES;
                    self.limited.0 = off_the_workers(is_large, move || allocation.limited());
                    next_look = Instant::now() + LOOK_INTERVAL.max(19 * self.limited.1.elapsed());
                }
                reading = readings.recv() => {
                    let Some(Reading { usage, question }) = reading else { return };
                    self.take(usage);
                    match question {
                        Some(Question { time, reply }) => _ = reply.send(self.report(time).await),
                        None => self.write().await,
                    }
                }
            }
        }
    }

    fn count_limited_time(&mut self) {
        let seconds =
            std::mem::replace(&mut self.limited.1, Instant::now()).elapsed().as_secs_f64();
        for subject in &self.limited.0 {
            *self.limited_seconds.entry(subject.clone()).or_default() += seconds;
        }
    }

    /// A reading has every subject that is to be stored, so the time of any other is dropped.
    fn take(&mut self, reading: Vec<Usage>) {
        self.count_limited_time();
        let mut seconds = std::mem::take(&mut self.limited_seconds);
        for mut usage in reading {
            usage.limited_seconds = seconds.remove(&usage.subject).unwrap_or(0.0);
            if usage.granted + usage.used > 0.0 || usage.limited_seconds > 0.0 {
                self.unstored.add(usage);
            }
        }
    }

    async fn write(&mut self) {
        while self.failed.is_some() || !self.unstored.0.is_empty() {
            let (taken, usage) = self.failed.take().unwrap_or_else(|| {
                (SystemTime::now(), std::mem::take(&mut self.unstored).0.into_values().collect())
            });
            let _turn = self.turns.acquire().await;
            if let Err(cause) = self.store.add_usage(&self.ownership.fence, taken, &usage).await {
                tracing::debug!(network = ?self.ownership.network(), %cause, "cannot store usage");
                self.failed = Some((taken, usage));
                return;
            }
        }
    }

    async fn report(&self, time: Duration) -> Result<UsageReport> {
        let stored = self.store.usage(self.ownership.network(), time).await;
        let (since, stored) = stored.map_err(Error::unreadable)?;
        let mut totals = self.unstored.clone();
        let failed = self.failed.iter().flat_map(|(_, usage)| usage.clone());
        stored.into_iter().chain(failed).for_each(|usage| totals.add(usage));
        Ok(UsageReport { since, usage: totals.0.into_values().collect() })
    }
}
