//! A network's way to the store: one transaction at a time, carrying all that waited for it.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::{task::JoinHandle, time::Instant};

use super::{
    error::{Error, Result},
    live::Live,
};
use crate::{
    control::{Allocation, Batch, Change, Difference, Operator},
    store::{Store, StoreError, Write},
};

const MAX_WAITING: usize = 65_536;
const RETRY: Duration = Duration::from_millis(500);
/// Checkpoints are this far apart, or as far as keeps them to a tenth of the store's time.
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(1);

/// What to do once a change is stored, or is not.
pub(super) type Sequel = Box<dyn FnOnce(&mut Live, Result<Difference>) + Send>;

pub(super) struct Writer {
    store: Store,
    waiting: VecDeque<(Option<Change>, Sequel)>,
    in_flight: Option<InFlight>,
    /// Why the last write failed, and when to try again. Until one succeeds, changes are refused.
    failure: Option<(Error, Instant)>,
    /// The network is being deleted.
    retired: bool,
    checkpointed: Arc<Allocation>,
    next_checkpoint: Instant,
}

struct InFlight {
    task: JoinHandle<Written>,
    sequels: Vec<(Sequel, Difference)>,
    checkpoint: Option<Arc<Allocation>>,
    began: Instant,
}

pub(super) type Written = (Batch, std::result::Result<(), StoreError>);

impl Writer {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            waiting: VecDeque::new(),
            in_flight: None,
            failure: None,
            retired: false,
            checkpointed: Arc::default(),
            next_checkpoint: Instant::now(),
        }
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
        } else if operator.has_unsaved() || !self.waiting.is_empty() {
            Some(Instant::now())
        } else {
            (!Arc::ptr_eq(&self.checkpointed, operator.allocation()))
                .then_some(self.next_checkpoint)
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
            Some(Error::stopping())
        } else if self.waiting.len() >= MAX_WAITING {
            Some(Error::busy())
        } else {
            self.failure.as_ref().map(|(error, _)| error.clone())
        }
    }
}

impl Live {
    /// With no change, the sequel only waits until what memory holds now is stored.
    pub fn submit(&mut self, change: Option<Change>, sequel: Sequel) {
        match self.writer.refusal() {
            Some(error) => sequel(self, Err(error)),
            None => self.writer.waiting.push_back((change, sequel)),
        }
    }

    pub fn write_if_due(&mut self) {
        if self.writer.next_deadline(&self.operator).is_some_and(|due| due <= Instant::now()) {
            self.begin_write();
        }
    }

    fn begin_write(&mut self) {
        let (mut batch, mut sequels) = (self.operator.begin(), Vec::new());
        while let Some((change, sequel)) = (self.writer.waiting)
            .pop_front_if(|(change, _)| change.as_ref().is_none_or(|change| batch.admits(change)))
        {
            let large = matches!(change, Some(Change::Apply { .. }));
            let plan = || change.map(|change| self.operator.plan(&mut batch, &change)).transpose();
            match off_the_workers(large, plan) {
                Ok(difference) => sequels.push((sequel, difference.unwrap_or_default())),
                Err(refusal) => sequel(self, Err(refusal.into())),
            }
        }

        let (began, latest) = (Instant::now(), self.operator.allocation());
        let due =
            began >= self.writer.next_checkpoint && !Arc::ptr_eq(latest, &self.writer.checkpointed);
        let checkpoint = due.then(|| latest.clone());
        let needed = batch.len() > 0 || due || self.writer.is_failing();
        let (store, name, revision) =
            (self.writer.store.clone(), self.name.clone(), self.operator.revision());
        let allocation = checkpoint.clone();
        let task = tokio::spawn(async move {
            if !needed {
                return (batch, Ok(()));
            }
            let write = off_the_workers(due || batch.len() > 1000, || {
                Write::new(&batch, revision, allocation.map(|allocation| allocation.checkpoint()))
            });
            let result = store.write(&name, &write).await;
            (batch, result)
        });
        self.writer.in_flight = Some(InFlight { task, sequels, checkpoint, began });
    }

    /// Fails only if another server has taken the network over.
    pub fn end_write(&mut self, (batch, result): Written) -> std::result::Result<(), StoreError> {
        let Some(InFlight { sequels, checkpoint, began, .. }) = self.writer.in_flight.take() else {
            return Ok(());
        };
        let network = self.name.clone();
        let Err(cause) = result else {
            if self.writer.failure.take().is_some() {
                tracing::info!(?network, "the database is back");
            }
            if let Some(allocation) = checkpoint {
                self.writer.checkpointed = allocation;
                self.writer.next_checkpoint = began + CHECKPOINT_INTERVAL.max(10 * began.elapsed());
            }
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

    /// Finishes the transaction in flight, and stores what is left with a last checkpoint.
    pub async fn flush(&mut self) -> std::result::Result<(), StoreError> {
        self.writer.waiting.clear();
        for last in [false, true] {
            if last {
                self.writer.next_checkpoint = Instant::now();
                self.write_if_due();
            }
            if self.writer.in_flight.is_some() {
                let written = self.writer.written().await;
                self.end_write(written)?;
            }
        }
        Ok(())
    }
}

/// Lets other tasks leave this thread first, if the work is large.
pub(super) fn off_the_workers<T>(large: bool, work: impl FnOnce() -> T) -> T {
    if large { tokio::task::block_in_place(work) } else { work() }
}
