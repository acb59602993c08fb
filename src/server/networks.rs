//! The networks of one server, by name: finding, creating and deleting them.

use std::{
    collections::BTreeMap,
    ops::Bound,
    sync::{Arc, PoisonError, RwLock, RwLockWriteGuard},
    time::Duration,
};

use tokio::sync::{Mutex, watch};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    error::{Error, Result},
    live::Live,
    task::{Handle, Task, joined},
    writer::{Writer, off_the_workers},
};
use crate::{
    control::{Allocator, Batch, Change, Operator, Refusal, Stored},
    model::{DEFAULT_NETWORK, Id, Invalid, Network, did_you_mean},
    protocol::Time,
    store::{Store, StoreError, Write},
    wire::{network_name, pb},
};

pub(super) struct Networks {
    store: Store,
    term: Duration,
    handles: RwLock<BTreeMap<Id, Handle>>,
    /// Held while a network is created or deleted.
    renaming: Mutex<()>,
    tasks: TaskTracker,
    stopping: CancellationToken,
    /// Why a network's task cannot go on, in which case the server must not either.
    halt: watch::Sender<Option<String>>,
}

impl Networks {
    /// `overlap` is how long the last server may yet go on renewing leases.
    pub async fn open(
        store: Store,
        term: Duration,
        overlap: Duration,
    ) -> std::result::Result<Arc<Self>, StoreError> {
        let mut stored = store.load().await?;
        let default = Id::fixed(DEFAULT_NETWORK);
        if !stored.iter().any(|(name, _)| *name == default) {
            store.create(&default, &Write::default()).await?;
            stored.push((default, Stored::default()));
        }
        let (handles, renaming, tasks, stopping, halt) = Default::default();
        let networks = Self { store, term, handles, renaming, tasks, stopping, halt };
        // All are restored before any clock starts, so that no lease runs out while others load.
        let restore = |(name, stored)| (name, Operator::take_over(stored, term, overlap));
        let restored: Vec<_> = off_the_workers(true, || stored.into_iter().map(restore).collect());
        for (name, (operator, allocator)) in restored {
            networks.launch(name, operator, allocator);
        }
        Ok(Arc::new(networks))
    }

    fn launch(&self, name: Id, operator: Operator, allocator: Allocator) {
        let live = Live::new(name.clone(), operator, Writer::new(self.store.clone()));
        let (task, handle) = Task::new(live, allocator, self.stopping.child_token());
        self.handles_mut().insert(name.clone(), handle);
        let halt = self.halt.clone();
        self.tasks.spawn(async move {
            let cause = match tokio::spawn(task.run()).await {
                Ok(Ok(())) => return,
                Ok(Err(error)) => error.to_string(),
                Err(error) => format!("network {name:?} failed: {error}"),
            };
            halt.send_replace(Some(cause));
        });
    }

    fn handles_mut(&self) -> RwLockWriteGuard<'_, BTreeMap<Id, Handle>> {
        self.handles.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, name: &str) -> Result<Handle> {
        let name = network_name(name)?;
        let handles = self.handles.read().unwrap_or_else(PoisonError::into_inner);
        handles.get(&name).cloned().ok_or_else(|| {
            let hint = match did_you_mean(&name, handles.keys().map(|known| &**known)) {
                hint if hint.is_empty() => "; applying a network file creates one".into(),
                hint => hint,
            };
            Refusal::NotFound { kind: "network", id: name, hint }.into()
        })
    }

    /// In order of name.
    pub fn after(&self, name: &str, limit: usize) -> Vec<Handle> {
        let handles = self.handles.read().unwrap_or_else(PoisonError::into_inner);
        let later = handles.range::<str, _>((Bound::Excluded(name), Bound::Unbounded));
        later.take(limit).map(|(_, handle)| handle.clone()).collect()
    }

    pub async fn apply(
        self: &Arc<Self>,
        name: Id,
        network: Network,
        dry_run: bool,
    ) -> Result<pb::Difference> {
        let (this, change) = (self.clone(), Change::Apply { network, dry_run });
        // In a task of its own, so that a caller who hangs up cannot leave it half done.
        let mut task = self.tasks.spawn(async move {
            let renaming = this.renaming.lock().await;
            let Ok(handle) = this.get(&name) else {
                return this.create(name, change, dry_run).await;
            };
            drop(renaming);
            handle.change(change, |_, difference| Ok(pb::Difference::of(difference, false))).await
        });
        joined(&mut task).await
    }

    async fn create(&self, name: Id, change: Change, dry_run: bool) -> Result<pb::Difference> {
        let (mut operator, mut allocator) =
            Operator::take_over(Stored::default(), self.term, Time::ZERO);
        let mut batch = Batch::default();
        let difference = off_the_workers(true, || operator.plan(&mut batch, &change))?;
        if !dry_run {
            let write = off_the_workers(true, || Write::new(&batch, 0, None));
            self.store.create(&name, &write).await.map_err(|error| Error::from(&error))?;
            off_the_workers(true, || {
                operator.commit(batch, Time::ZERO);
                let first = allocator.step(operator.errand());
                operator.allocated(first, Time::ZERO);
            });
            self.launch(name, operator, allocator);
        }
        Ok(pb::Difference::of(difference, true))
    }

    /// If the store fails, the network takes no more changes, and deleting it can be tried again.
    pub async fn delete(self: &Arc<Self>, name: Id) -> Result<()> {
        if &*name == DEFAULT_NETWORK {
            let reason = "the default network cannot be deleted; apply an empty one instead";
            return Err(Invalid::at("network", reason).into());
        }
        let this = self.clone();
        let mut task = self.tasks.spawn(async move {
            let _renaming = this.renaming.lock().await;
            let handle = this.get(&name)?;
            handle
                .call(|live| live.operator.check_deletion().map(|()| live.writer.retire())?)
                .await?;
            this.store.delete(&name).await.map_err(|error| Error::from(&error))?;
            this.handles_mut().remove(&name);
            handle.stop.cancel();
            Ok(())
        });
        joined(&mut task).await
    }

    pub fn stopping(&self) -> &CancellationToken {
        &self.stopping
    }

    pub async fn halted(&self) -> String {
        let mut halt = self.halt.subscribe();
        let cause = halt.wait_for(Option::is_some).await;
        cause.ok().and_then(|cause| cause.clone()).unwrap_or_default()
    }

    /// Ends every stream, and waits for the last checkpoints.
    pub async fn stop(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
