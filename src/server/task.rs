//! The task that owns one network, and the handle through which services reach it.
//!
//! It never waits for a client, the store or the allocator. Those run elsewhere and report back.

use std::sync::Arc;

use tokio::{
    sync::{mpsc, oneshot, watch},
    task::JoinHandle,
    time::{Instant, sleep_until},
};
use tokio_util::sync::CancellationToken;

use super::{
    error::{Error, Result},
    live::{Call, Live},
};
use crate::{
    control::{Allocation, Allocator, Change, Difference},
    store::StoreError,
};

const MAX_WAITING: usize = 65_536;
/// Calls answered between two looks at everything else.
const BURST: usize = 1024;

#[derive(Clone)]
pub(super) struct Handle {
    calls: mpsc::Sender<Call>,
    /// The revision, and whether the store is failing.
    pub changes: watch::Receiver<(u64, bool)>,
    pub stop: CancellationToken,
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
        change: Change,
        then: impl FnOnce(&mut Live, Difference) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.exchange(|live, reply| {
            let sequel = |live: &mut Live, stored: Result<Difference>| match stored {
                Ok(difference) => {
                    live.once_allocated(Box::new(|live| _ = reply.send(then(live, difference))))
                }
                Err(error) => _ = reply.send(Err(error)),
            };
            live.submit(Some(change), Box::new(sequel));
        })
        .await
    }

    /// Acts on memory at once, and returns when the store has followed or has failed to.
    pub async fn call_and_save(&self, call: impl FnOnce(&mut Live) + Send + 'static) -> Result<()> {
        self.exchange(|live, reply| {
            call(live);
            live.submit(None, Box::new(|_, _| _ = reply.send(Ok(()))));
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
    stop: CancellationToken,
    /// It is here, or else away on a blocking thread.
    allocator: Option<Allocator>,
    slice: Option<JoinHandle<(Allocator, Arc<Allocation>)>>,
}

impl Task {
    pub fn new(live: Live, allocator: Allocator, stop: CancellationToken) -> (Self, Handle) {
        let (sender, calls) = mpsc::channel(MAX_WAITING);
        let (changes, receiver) = watch::channel((live.operator.revision(), false));
        let handle = Handle { calls: sender, changes: receiver, stop: stop.clone() };
        (Self { live, calls, changes, stop, allocator: Some(allocator), slice: None }, handle)
    }

    /// Fails only if another server has taken the network over.
    pub async fn run(mut self) -> std::result::Result<(), StoreError> {
        let mut calls = Vec::new();
        loop {
            self.proceed();
            let deadline = self.live.next_deadline();
            let slice = self.slice.as_mut();
            tokio::select! {
                _ = self.calls.recv_many(&mut calls, BURST) => {
                    calls.drain(..).for_each(|call| call(&mut self.live));
                }
                written = self.live.writer.written() => {
                    self.live.end_write(written)?;
                    self.live.push_prices();
                }
                Some((allocator, allocation)) = async { Some(joined(slice?).await) } => {
                    (self.allocator, self.slice) = (Some(allocator), None);
                    self.live.operator.allocated(allocation, self.live.now());
                    self.live.push_prices();
                }
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {}
                () = self.stop.cancelled() => break,
            }
        }
        drop(self.calls);
        self.live.end_price_watches();
        self.live.flush().await
    }

    fn proceed(&mut self) {
        self.live.settle();
        self.live.write_if_due();
        let operator = &mut self.live.operator;
        if let Some(mut allocator) = self.allocator.take_if(|_| operator.needs_allocator()) {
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
