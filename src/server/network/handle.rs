//! The way by which services call a network's task.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};

use super::{
    live::{Call, LiveNetwork},
    meter::{Question, Reading, UsageReport},
    ownership::Ownership,
    writer::ChangeRequest,
};
use crate::{
    control::Difference,
    model::Id,
    server::error::{Error, Result},
};

/// It changes whenever something has happened that a watcher of the network would want to see.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ChangeMarker {
    pub revision: u64,
    pub store_failing: bool,
}

#[derive(Clone)]
pub(crate) struct NetworkHandle {
    calls: mpsc::Sender<Call>,
    changes: watch::Receiver<ChangeMarker>,
    /// It is weak, so that the meter ends with the network's task.
    readings: mpsc::WeakSender<Reading>,
    pub ownership: Ownership,
}

impl NetworkHandle {
    pub(super) fn new(
        calls: mpsc::Sender<Call>,
        changes: watch::Receiver<ChangeMarker>,
        readings: mpsc::WeakSender<Reading>,
        ownership: Ownership,
    ) -> Self {
        Self { calls, changes, readings, ownership }
    }

    /// For a network that has no task just now. Every call fails.
    pub fn stopped(ownership: Ownership) -> Self {
        let marker = ChangeMarker { revision: 0, store_failing: false };
        Self::new(
            mpsc::channel(1).0,
            watch::channel(marker).1,
            mpsc::channel(1).0.downgrade(),
            ownership,
        )
    }

    pub fn name(&self) -> &Id {
        self.ownership.network()
    }

    /// Makes [`Self::changed`] wait for a change from after this moment.
    pub fn mark_unchanged(&mut self) {
        self.changes.mark_unchanged();
    }

    /// Waits until the network has changed. It fails if the network's task ends.
    pub async fn changed(&mut self) -> Result<()> {
        self.changes.changed().await.map_err(|_| Error::stopping())
    }

    /// Runs `call` on the network's task, without waiting for the store or the allocator.
    pub async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut LiveNetwork) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.exchange(|live, reply| _ = reply.send(call(live))).await
    }

    /// Reads the network at a moment when its targets reflect every change made before this call.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&LiveNetwork) -> T + Send + 'static,
    ) -> Result<T> {
        self.exchange(|live, reply| {
            live.once_allocated(Box::new(|live| _ = reply.send(Ok(read(live)))))
        })
        .await
    }

    /// Stores a change, and runs `then` as soon as the targets reflect it.
    pub async fn change<T: Send + 'static>(
        &self,
        request: ChangeRequest,
        then: impl FnOnce(&mut LiveNetwork, Difference) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.exchange(|live, reply| {
            let on_stored = |live: &mut LiveNetwork, stored: Result<Difference>| match stored {
                Ok(difference) => {
                    live.once_allocated(Box::new(|live| _ = reply.send(then(live, difference))))
                }
                Err(error) => _ = reply.send(Err(error)),
            };
            live.submit(Some(request), Box::new(on_stored));
        })
        .await
    }

    /// Runs `call` at once, and returns when what it has changed is stored or the write has failed.
    pub async fn call_and_save<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut LiveNetwork) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.exchange(|live, reply| match call(live) {
            Ok(value) => live.submit(None, Box::new(|_, _| _ = reply.send(Ok(value)))),
            refused => _ = reply.send(refused),
        })
        .await
    }

    /// The usage over at least the last `time`, up to this moment.
    pub async fn usage(&self, time: Duration) -> Result<UsageReport> {
        let readings = self.readings.upgrade().ok_or_else(Error::stopping)?;
        let place = readings.try_reserve_owned().map_err(|_| Error::busy())?;
        self.exchange(move |live, reply| {
            let question = Some(Question { time, reply });
            place.send(Reading { usage: live.controller.take_usage(), question });
        })
        .await
    }

    async fn exchange<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut LiveNetwork, oneshot::Sender<Result<T>>) + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        self.calls.try_send(Box::new(|live| call(live, reply))).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => Error::busy(),
            mpsc::error::TrySendError::Closed(_) => Error::stopping(),
        })?;
        answer.await.unwrap_or_else(|_| Err(Error::stopping()))
    }
}
