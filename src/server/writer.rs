//! A network's way to the store: one transaction at a time, carrying all that waited for it.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio::{task::JoinHandle, time::Instant};

use super::{
    error::{Error, Result},
    limits::Portion,
    live::Live,
    metrics::Metrics,
};
use crate::{
    control::{Batch, Change, Difference, Entry, Operator},
    store::{Amendment, Store, StoreError, Write},
};

const MAX_WAITING: usize = 65_536;
const RETRY: Duration = Duration::from_millis(500);

pub(super) struct Proposal {
    pub change: Change,
    /// For the log of changes, in which registrations of sources have no part.
    pub author: String,
}

/// What to do once a change is stored, or is not.
pub(super) type Sequel = Box<dyn FnOnce(&mut Live, Result<Difference>) + Send>;

pub(super) struct Writer {
    pub store: Store,
    metrics: Arc<Metrics>,
    /// That of the configuration in memory.
    version: u64,
    /// The network's part of the server's leases, with those that are being stored.
    leases: Portion,
    waiting: VecDeque<(Option<Proposal>, Sequel)>,
    in_flight: Option<InFlight>,
    /// Why the last write failed, and when to try again. Until one succeeds, changes are refused.
    failure: Option<(Error, Instant)>,
    /// The network is being deleted.
    retired: bool,
}

struct InFlight {
    task: JoinHandle<Written>,
    sequels: Vec<(Sequel, Difference)>,
    version: u64,
}

pub(super) type Written = (Batch, std::result::Result<(), StoreError>);

impl Writer {
    pub fn new(store: Store, version: u64, leases: Portion, metrics: Arc<Metrics>) -> Self {
        let (waiting, in_flight, failure, retired) = Default::default();
        Self { store, metrics, version, leases, waiting, in_flight, failure, retired }
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn is_failing(&self) -> bool {
        self.failure.is_some()
    }

    /// Stops writing for good, unless a change is on its way.
    pub fn retire(&mut self) -> Result<()> {
        let flying = self.in_flight.as_ref().is_some_and(|flight| !flight.sequels.is_empty());
        if flying || !self.waiting.is_empty() {
            return Err(Error::Unavailable("the network is being changed".into()));
        }
        self.retired = true;
        Ok(())
    }

    /// When there is next something to write.
    pub fn next_deadline(&self, operator: &Operator) -> Option<Instant> {
        if self.in_flight.is_some() || self.retired {
            None
        } else if let Some((_, retry)) = self.failure {
            Some(retry)
        } else {
            (operator.has_unsaved() || !self.waiting.is_empty()).then(Instant::now)
        }
    }

    /// Waits for the transaction in flight, or for ever if there is none.
    pub async fn written(&mut self) -> Written {
        match &mut self.in_flight {
            Some(flight) => super::task::joined(&mut flight.task).await,
            None => std::future::pending().await,
        }
    }

    fn refusal(&self) -> Option<Error> {
        if self.retired {
            Some(Error::Unavailable("the network is being deleted".into()))
        } else if self.waiting.len() >= MAX_WAITING {
            Some(Error::busy())
        } else {
            self.failure.as_ref().map(|(error, _)| error.clone())
        }
    }
}

impl Live {
    /// With no proposal, the sequel only waits until what memory holds now is stored.
    pub fn submit(&mut self, proposal: Option<Proposal>, sequel: Sequel) {
        match self.writer.refusal() {
            Some(error) => sequel(self, Err(error)),
            None => self.writer.waiting.push_back((proposal, sequel)),
        }
    }

    pub fn write_if_due(&mut self) {
        if self.writer.in_flight.is_none() {
            self.writer.leases.resize(self.operator.lease_count());
        }
        if self.writer.next_deadline(&self.operator).is_some_and(|due| due <= Instant::now()) {
            self.begin_write();
        }
    }

    fn begin_write(&mut self) {
        let (mut batch, mut sequels, mut amendments) =
            (self.operator.begin(), Vec::new(), Vec::new());
        let mut version = self.writer.version;
        while let Some((proposal, sequel)) = (self.writer.waiting).pop_front_if(|(proposal, _)| {
            proposal.as_ref().is_none_or(|proposal| batch.admits(&proposal.change))
        }) {
            let Some(Proposal { change, author }) = proposal else {
                sequels.push((sequel, Difference::default()));
                continue;
            };
            match self.plan(&mut batch, change) {
                Ok(difference) => {
                    if !difference.alterations.is_empty() {
                        version += 1;
                        amendments.push(amendment(version, author, &difference));
                    }
                    sequels.push((sequel, difference));
                }
                Err(error) => sequel(self, Err(error)),
            }
        }

        let Writer { store, metrics, .. } = &self.writer;
        let (store, metrics, deed) = (store.clone(), metrics.clone(), self.tenure.deed.clone());
        // A write that failed may yet have raised the stored version.
        let new_version = (!amendments.is_empty() || self.writer.is_failing()).then_some(version);
        let revision = self.operator.revision();
        let task = tokio::spawn(async move {
            if batch.len() == 0 && new_version.is_none() {
                return (batch, Ok(()));
            }
            let write = off_the_workers(batch.len() > 1000, || {
                Write::new(&batch, revision, new_version, amendments)
            });
            let began = Instant::now();
            let result = store.write(&deed, &write).await;
            metrics.observe_write(result.is_err(), began.elapsed());
            (batch, result)
        });
        self.writer.in_flight = Some(InFlight { task, sequels, version });
    }

    fn plan(&mut self, batch: &mut Batch, change: Change) -> Result<Difference> {
        if self.operator.is_newcomer(&change) {
            self.writer.leases.grow()?;
        }
        Ok(off_the_workers(matches!(change, Change::Apply(_)), move || {
            self.operator.plan(batch, &change)
        })?)
    }

    /// Fails only if another server has taken the network over.
    pub fn end_write(&mut self, (batch, result): Written) -> std::result::Result<(), StoreError> {
        let Some(InFlight { sequels, version, .. }) = self.writer.in_flight.take() else {
            return Ok(());
        };
        let network = self.name().clone();
        let Err(cause) = result else {
            if self.writer.failure.take().is_some() {
                tracing::info!(?network, "the database takes writes again");
            }
            self.writer.version = version;
            let now = self.now();
            off_the_workers(batch.len() > 1000, || self.operator.commit(batch, now));
            sequels.into_iter().for_each(|(sequel, difference)| sequel(self, Ok(difference)));
            return Ok(());
        };

        self.operator.abandon(&batch);
        let error = Error::from(&cause);
        let was_failing =
            self.writer.failure.replace((error.clone(), Instant::now() + RETRY)).is_some();
        let waiting =
            std::mem::take(&mut self.writer.waiting).into_iter().map(|(_, sequel)| sequel);
        for sequel in sequels.into_iter().map(|(sequel, _)| sequel).chain(waiting) {
            sequel(self, Err(error.clone()));
        }
        match cause {
            _ if self.writer.retired => {}
            StoreError::Deposed => return Err(cause),
            _ if was_failing => {}
            _ => {
                tracing::warn!(?network, %cause, "cannot write; leases go on, and changes are refused")
            }
        }
        Ok(())
    }

    /// Finishes the transaction in flight, and stores what is left.
    pub async fn flush(&mut self) -> std::result::Result<(), StoreError> {
        self.writer.waiting.clear();
        for _ in 0..2 {
            self.write_if_due();
            if self.writer.in_flight.is_some() {
                let written = self.writer.written().await;
                self.end_write(written)?;
            }
        }
        Ok(())
    }
}

/// An entry for the log of changes, and what the change replaces.
pub(super) fn amendment(
    version: u64,
    author: String,
    difference: &Difference,
) -> (Amendment, Vec<Entry>) {
    let replaced =
        difference.alterations.iter().map(|alteration| alteration.before.clone()).collect();
    (
        Amendment { version, made: SystemTime::now(), author, summary: difference.summary() },
        replaced,
    )
}

/// Lets other tasks leave this thread first, if the work is large.
pub(super) fn off_the_workers<T>(large: bool, work: impl FnOnce() -> T) -> T {
    if large { tokio::task::block_in_place(work) } else { work() }
}
