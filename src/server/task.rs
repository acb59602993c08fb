//! The task that owns one network, and the handle through which services reach it.
//!
//! It never waits for a client, the store or the allocator. Those run elsewhere and report back.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc, oneshot, watch},
    task::JoinHandle,
    time::{Instant, sleep_until},
};

use super::{
    error::{Error, Result},
    live::{Call, Live},
    recorder,
    tenure::Tenure,
    writer::Proposal,
};
use crate::{
    control::{Allocation, Allocator, Difference},
    store::{Store, StoreError},
};

const MAX_WAITING: usize = 65_536;
/// Calls answered between two looks at everything else.
const BURST: usize = 1024;
/// With more leases than this, the allocator rests twice as long as it works. Their reports need the
/// processors more than their targets need a sixth digit.
const CROWD: usize = 20_000;
/// An allocation of more sources is freed on another thread.
const LARGE: usize = 50_000;
/// A task whose tenure has lapsed looks this often whether it has been renewed. After so long it gives
/// up, so that those who watch it go and look for another owner.
const LAPSED: Duration = Duration::from_millis(50);
const LONGEST_LAPSE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Handle {
    calls: mpsc::Sender<Call>,
    /// The revision, and whether the store is failing.
    pub changes: watch::Receiver<(u64, bool)>,
    pub tenure: Tenure,
}

impl Handle {
    pub async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Live) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.exchange(|live, reply| _ = reply.send(call(live))).await
    }

    /// Reads the network at a moment when its targets reflect every change made before this call.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Live) -> T + Send + 'static,
    ) -> Result<T> {
        self.exchange(|live, reply| {
            live.once_allocated(Box::new(|live| _ = reply.send(Ok(read(live)))))
        })
        .await
    }

    /// Stores a change, and runs `then` as soon as the targets reflect it.
    pub async fn change<T: Send + 'static>(
        &self,
        proposal: Proposal,
        then: impl FnOnce(&mut Live, Difference) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.exchange(|live, reply| {
            let sequel = |live: &mut Live, stored: Result<Difference>| match stored {
                Ok(difference) => {
                    live.once_allocated(Box::new(|live| _ = reply.send(then(live, difference))))
                }
                Err(error) => _ = reply.send(Err(error)),
            };
            live.submit(Some(proposal), Box::new(sequel));
        })
        .await
    }

    /// Acts on memory at once, and returns when the store has followed or has failed to.
    pub async fn call_and_save(
        &self,
        call: impl FnOnce(&mut Live) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        self.exchange(|live, reply| match call(live) {
            Ok(()) => live.submit(None, Box::new(|_, _| _ = reply.send(Ok(())))),
            refused => _ = reply.send(refused),
        })
        .await
    }

    async fn exchange<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Live, oneshot::Sender<Result<T>>) + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        self.calls.try_send(Box::new(|live| call(live, reply))).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => Error::busy(),
            mpsc::error::TrySendError::Closed(_) => Error::stopping(),
        })?;
        answer.await.unwrap_or_else(|_| Err(Error::stopping()))
    }
}

pub(super) struct Task {
    live: Live,
    calls: mpsc::Receiver<Call>,
    changes: watch::Sender<(u64, bool)>,
    /// For the recorder, which ends when this is dropped.
    allocations: watch::Sender<(u64, Arc<Allocation>)>,
    recorder: JoinHandle<()>,
    /// It is here, or else away on a blocking thread.
    allocator: Option<Allocator>,
    slice: Option<JoinHandle<(Allocator, Arc<Allocation>)>>,
    /// When the slice under way began, or else when the next may.
    slice_time: Instant,
}

impl Task {
    pub fn new(live: Live, allocator: Allocator, store: Store) -> (Self, Handle) {
        let (sender, calls) = mpsc::channel(MAX_WAITING);
        let (changes, receiver) = watch::channel((live.operator.revision(), false));
        let handle = Handle { calls: sender, changes: receiver, tenure: live.tenure.clone() };
        let (allocations, mut latest) =
            watch::channel((live.operator.revision(), live.operator.allocation().clone()));
        latest.mark_changed();
        let recorder = tokio::spawn(recorder::record(store, live.tenure.clone(), latest));
        (
            Self {
                live,
                calls,
                changes,
                allocations,
                recorder,
                allocator: Some(allocator),
                slice: None,
                slice_time: Instant::now(),
            },
            handle,
        )
    }

    /// Fails only if another server has taken the network over.
    pub async fn run(mut self) -> std::result::Result<(), StoreError> {
        let served = self.serve().await;
        self.live.tenure.stop.cancel();
        drop((self.calls, self.allocations));
        self.live.end_watches();
        served?;
        let flushed = self.live.flush().await;
        joined(&mut self.recorder).await;
        flushed
    }

    async fn serve(&mut self) -> std::result::Result<(), StoreError> {
        let (mut calls, stop) = (Vec::new(), self.live.tenure.stop.clone());
        let mut stopped = std::pin::pin!(stop.cancelled());
        loop {
            let deadline = if self.live.tenure.holds() {
                self.proceed();
                let is_resting = self.allocator.is_some() && self.live.operator.needs_allocator();
                [
                    self.live.next_deadline(),
                    self.live.tenure.end(),
                    is_resting.then_some(self.slice_time),
                ]
                .into_iter()
                .flatten()
                .min()
            } else if self.live.tenure.lapse() < LONGEST_LAPSE {
                Some(Instant::now() + LAPSED)
            } else {
                return Ok(());
            };
            let slice = self.slice.as_mut();
            tokio::select! {
                _ = self.calls.recv_many(&mut calls, BURST) => {
                    // A call that is dropped is answered with NOT_OWNER.
                    let may_answer = self.live.tenure.holds();
                    calls.drain(..).filter(|_| may_answer).for_each(|call| call(&mut self.live));
                }
                written = self.live.writer.written() => {
                    self.live.end_write(written)?;
                    self.live.push_prices();
                }
                Some((allocator, allocation)) = async { Some(joined(slice?).await) } => {
                    (self.allocator, self.slice) = (Some(allocator), None);
                    let rests = if self.live.operator.lease_count() > CROWD { 2 } else { 0 };
                    self.slice_time = Instant::now() + rests * self.slice_time.elapsed();
                    let former = self.live.operator.allocated(allocation.clone(), self.live.now());
                    self.allocations.send_replace((self.live.operator.revision(), allocation));
                    if former.source_count() > LARGE {
                        tokio::task::spawn_blocking(|| drop(former));
                    }
                    self.live.push_prices();
                }
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {}
                () = &mut stopped => return Ok(()),
            }
        }
    }

    fn proceed(&mut self) {
        self.live.settle();
        self.live.write_if_due();
        let operator = &mut self.live.operator;
        if let Some(mut allocator) = self
            .allocator
            .take_if(|_| operator.needs_allocator() && self.slice_time <= Instant::now())
        {
            self.slice_time = Instant::now();
            let errand = operator.errand();
            self.slice = Some(tokio::task::spawn_blocking(move || {
                let allocation = allocator.step(errand);
                (allocator, allocation)
            }));
        }
        let state = (operator.revision(), self.live.writer.is_failing());
        self.changes.send_if_modified(|last| std::mem::replace(last, state) != state);
    }
}

/// The result of a task, whose panic becomes the caller's.
pub(super) async fn joined<T>(task: &mut JoinHandle<T>) -> T {
    match task.await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Only a runtime that is shutting down cancels tasks, and it is about to drop this one.
        Err(Err(_)) => std::future::pending().await,
    }
}
