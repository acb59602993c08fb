//! A network's way to the store. It runs one transaction at a time, and each carries all the changes
//! that were waiting for it. If the database rejects a value, they are tried again in halves, so that
//! only the change at fault is refused.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::{sync::watch, task::JoinHandle, time::Instant};

use crate::{
    control::{Batch, Change, Controller, Difference},
    protocol::Time,
    server::{
        blocking::{joined, off_the_workers},
        error::{Error, Result},
        metrics::Metrics,
        quota::Permit,
    },
    store::{Fence, LogEntry, Store, StoreError, Write},
};

/// The most changes that may wait for the store. Further ones are refused.
const MAX_WAITING: usize = 65_536;
/// The pause after a failed write.
const RETRY: Duration = Duration::from_millis(500);
/// A batch with more rows than this is encoded and committed off the async workers.
const MANY_ROWS: usize = 1000;

pub(crate) struct ChangeRequest {
    pub change: Change,
    /// Who asks, for the log of changes. Registrations of sources are not logged.
    pub author: String,
}

/// Each request comes with a `W`, which stands for whoever waits for it. The writer hands that back
/// in an [`Outcome`].
pub(crate) struct Writer<W> {
    store: Store,
    fence: Fence,
    metrics: Arc<Metrics>,
    /// The version of the configuration in memory.
    version: u64,
    /// The network's part of the server's quota of leases, including those that are being stored.
    leases: Permit,
    queue: VecDeque<Queued<W>>,
    in_flight: Option<InFlight<W>>,
    /// Set from a failed write until one succeeds. Changes are refused meanwhile.
    failure: Option<Failure>,
    /// The network is being deleted.
    retired: bool,
}

pub(super) struct Outcome<W> {
    pub waiter: W,
    pub result: Result<Difference>,
}

/// A transaction that has ended.
pub(super) struct Written {
    batch: Batch,
    result: std::result::Result<(), StoreError>,
}

struct Queued<W> {
    /// `None` only waits until what memory holds now is stored.
    request: Option<ChangeRequest>,
    waiter: W,
    /// The most requests in a transaction that begins with this one.
    max_batch: usize,
}

/// A request in a transaction, with what its waiter is told if that succeeds.
struct Planned<W> {
    queued: Queued<W>,
    difference: Difference,
}

struct InFlight<W> {
    task: JoinHandle<Written>,
    planned: Vec<Planned<W>>,
    version: u64,
}

struct Failure {
    error: Error,
    retry_at: Instant,
}

impl<W> Writer<W> {
    pub fn new(
        store: Store,
        fence: Fence,
        version: u64,
        leases: Permit,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            store,
            fence,
            metrics,
            version,
            leases,
            queue: VecDeque::new(),
            in_flight: None,
            failure: None,
            retired: false,
        }
    }

    pub(super) fn version(&self) -> u64 {
        self.version
    }

    pub(super) fn server_url(&self) -> &str {
        self.store.url()
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failure.is_some()
    }

    pub(super) fn store_answers(&self) -> watch::Receiver<bool> {
        self.metrics.store_answers()
    }

    pub(super) fn is_retired(&self) -> bool {
        self.retired
    }

    pub(super) fn is_writing(&self) -> bool {
        self.in_flight.is_some()
    }

    /// Stops writing for good. This is refused while a change is on its way.
    pub(super) fn retire(&mut self) -> Result<()> {
        let is_awaited = self.in_flight.as_ref().is_some_and(|write| !write.planned.is_empty());
        if is_awaited || !self.queue.is_empty() {
            return Err(Error::Unavailable("the network is being changed".into()));
        }
        self.retired = true;
        Ok(())
    }

    /// Queues a request for the next transaction, or returns its refusal.
    pub(super) fn submit(
        &mut self,
        request: Option<ChangeRequest>,
        waiter: W,
    ) -> Option<Outcome<W>> {
        let error = if self.retired {
            Error::Unavailable("the network is being deleted".into())
        } else if self.queue.len() >= MAX_WAITING {
            Error::busy()
        } else if let Some(failure) = &self.failure {
            failure.error.clone()
        } else {
            self.queue.push_back(Queued { request, waiter, max_batch: usize::MAX });
            return None;
        };
        Some(Outcome { waiter, result: Err(error) })
    }

    /// Drops the requests that no transaction has taken up yet.
    pub(super) fn clear_queue(&mut self) {
        self.queue.clear();
    }

    /// When there is next something to write.
    pub(super) fn next_deadline(&self, controller: &Controller) -> Option<Instant> {
        if self.is_writing() || self.retired {
            None
        } else if let Some(failure) = &self.failure {
            Some(failure.retry_at)
        } else {
            (controller.has_unsaved() || !self.queue.is_empty()).then(Instant::now)
        }
    }

    /// Begins a transaction if one is due. Returns the requests that the controller has refused.
    pub(super) fn write_if_due(&mut self, controller: &mut Controller) -> Vec<Outcome<W>> {
        if !self.is_writing() {
            self.leases.resize(controller.lease_count());
        }
        let is_due = self.next_deadline(controller).is_some_and(|due| due <= Instant::now());
        if is_due { self.begin_write(controller) } else { Vec::new() }
    }

    fn begin_write(&mut self, controller: &mut Controller) -> Vec<Outcome<W>> {
        let mut batch = controller.begin();
        let mut version = self.version;
        let (mut planned, mut refusals, mut log) = (Vec::new(), Vec::new(), Vec::new());
        let max_batch = self.queue.front().map_or(0, |first| first.max_batch);
        while let Some(queued) = self.queue.pop_front_if(|queued| {
            planned.len() < max_batch
                && queued.request.as_ref().is_none_or(|request| batch.admits(&request.change))
        }) {
            let result = queued.request.as_ref().map_or(Ok(Difference::default()), |request| {
                let difference = self.plan(controller, &mut batch, &request.change)?;
                if difference.is_logged() {
                    version += 1;
                    log.push(LogEntry::new(version, request.author.clone(), &difference));
                }
                Ok(difference)
            });
            match result {
                Ok(difference) => planned.push(Planned { queued, difference }),
                Err(_) => refusals.push(Outcome { waiter: queued.waiter, result }),
            }
        }

        // A write that failed may still have raised the stored version, which must then be put back.
        let new_version = (!log.is_empty() || self.is_failing()).then_some(version);
        let revision = controller.revision();
        let (store, metrics, fence) =
            (self.store.clone(), self.metrics.clone(), self.fence.clone());
        let task = tokio::spawn(async move {
            if batch.len() == 0 && new_version.is_none() {
                return Written { batch, result: Ok(()) };
            }
            let write = off_the_workers(batch.len() > MANY_ROWS, || {
                Write::new(&batch, revision, new_version, log)
            });
            let began = Instant::now();
            let result = store.write(&fence, &write).await;
            metrics.observe_write(result.is_err(), began.elapsed());
            Written { batch, result }
        });
        self.in_flight = Some(InFlight { task, planned, version });
        refusals
    }

    fn plan(
        &mut self,
        controller: &Controller,
        batch: &mut Batch,
        change: &Change,
    ) -> Result<Difference> {
        if controller.is_newcomer(change) {
            self.leases.grow()?;
        }
        let is_large = matches!(change, Change::Apply(_));
        Ok(off_the_workers(is_large, move || controller.plan(batch, change))?)
    }

    /// Waits for the transaction in flight, or for ever if there is none.
    pub(super) async fn written(&mut self) -> Written {
        match &mut self.in_flight {
            Some(write) => joined(&mut write.task).await,
            None => std::future::pending().await,
        }
    }

    /// Whether a transaction has shown that another server has taken the network over.
    pub(super) fn is_deposed_by(&self, written: &Written) -> bool {
        !self.retired && matches!(written.result, Err(StoreError::Deposed))
    }

    /// Commits or abandons the batch of a transaction that has ended.
    pub(super) fn end_write(
        &mut self,
        Written { batch, result }: Written,
        controller: &mut Controller,
        now: Time,
    ) -> Vec<Outcome<W>> {
        let Some(InFlight { planned, version, .. }) = self.in_flight.take() else {
            return Vec::new();
        };
        let network = &self.fence.network;
        let Err(cause) = result else {
            if self.failure.take().is_some() {
                tracing::info!(?network, "the database takes writes again");
            }
            self.version = version;
            let succeed = |Planned::<W> { queued, difference }| Outcome {
                waiter: queued.waiter,
                result: Ok(difference),
            };
            // Freeing the request for a large file takes a while too.
            return off_the_workers(batch.len() > MANY_ROWS, || {
                controller.commit(batch, now);
                planned.into_iter().map(succeed).collect()
            });
        };
        let mut requests: Vec<_> = planned.into_iter().map(|planned| planned.queued).collect();
        if cause.refuses_change() && !requests.is_empty() {
            controller.roll_back(batch);
            if requests.len() > 1 {
                let max_batch = requests.len() / 2;
                for request in requests.drain(..).rev() {
                    self.queue.push_front(Queued { max_batch, ..request });
                }
            }
            return refuse(requests, &Error::from(&cause));
        }

        controller.abandon(&batch);
        if !(self.retired || self.is_failing() || matches!(cause, StoreError::Deposed)) {
            tracing::warn!(?network, %cause, "cannot write; leases go on, and changes are refused");
        }
        let error = Error::from(&cause);
        self.failure = Some(Failure { error: error.clone(), retry_at: Instant::now() + RETRY });
        requests.extend(self.queue.drain(..));
        refuse(requests, &error)
    }
}

fn refuse<W>(requests: Vec<Queued<W>>, error: &Error) -> Vec<Outcome<W>> {
    let refusal = |queued: Queued<W>| Outcome { waiter: queued.waiter, result: Err(error.clone()) };
    requests.into_iter().map(refusal).collect()
}
