//! The tasks of the networks that this server runs: starting them, creating and deleting networks,
//! and stopping. What happens when one ends or fails is in [`recovery`].

mod recovery;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
    time::Duration,
};

use tokio::{sync::SetOnce, task::JoinHandle, time::timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    launcher::{Launcher, Loaded, Options},
    member::{Member, Membership},
};
use crate::{
    clock::Instant,
    control::{Batch, Controller, Difference, Refusal},
    model::Id,
    protocol::Time,
    server::{
        blocking::{contained, off_the_workers},
        error::{Error, Result},
        network::{ChangeRequest, LiveNetwork, NetworkHandle, Ownership},
    },
    store::{LogEntry, Store, StoreError, Write},
};

/// How long a stopping member waits for its last checkpoints before it releases its networks anyway.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) struct Supervisor {
    store: Store,
    launcher: Launcher,
    /// `None` for a server that runs alone.
    member: Option<Member>,
    /// A network that is being reloaded keeps its handle, so that its name stays taken.
    handles: RwLock<BTreeMap<Id, NetworkHandle>>,
    tasks: TaskTracker,
    stopping: CancellationToken,
    /// Ends the member's ticks. They outlast `stopping`, to release each network as its task ends.
    leaving: CancellationToken,
    /// Why the server cannot go on.
    halt: SetOnce<String>,
}

impl Supervisor {
    /// A server that runs alone starts every network before this returns. A member of a fleet starts
    /// each when it has claimed it.
    pub async fn start(
        store: Store,
        options: Options,
        membership: Option<Membership>,
    ) -> std::result::Result<Arc<Self>, StoreError> {
        let stopping = CancellationToken::new();
        let member = match membership {
            Some(membership) => Some(Member::join(&store, membership, stopping.clone()).await?),
            None => None,
        };
        let this = Arc::new(Self {
            launcher: Launcher::new(store.clone(), options),
            store,
            member,
            handles: RwLock::default(),
            tasks: TaskTracker::new(),
            stopping,
            leaving: CancellationToken::new(),
            halt: SetOnce::new(),
        });
        if this.member.is_some() {
            tokio::spawn(this.clone().take_part_in_fleet());
        } else {
            this.start_all().await?;
        }
        Ok(this)
    }

    /// All are loaded before any clock starts, so that no lease runs out while others load.
    async fn start_all(self: &Arc<Self>) -> std::result::Result<(), StoreError> {
        let mut networks = Vec::new();
        for fence in self.store.fences().await? {
            let stored = self.store.load(&fence.network).await?;
            networks.push((fence, contained(async { self.launcher.load(stored) }).await));
        }
        for (fence, loaded) in networks {
            self.launch(Ownership::unlimited(fence, self.stopping.child_token()), loaded);
        }
        Ok(())
    }

    /// Only a panic ends this early. It halts the server, and so leaves its networks to the others.
    async fn take_part_in_fleet(self: Arc<Self>) {
        let Some(member) = &self.member else { return };
        let renewing = member.keep_renewing(|ownerships| self.adopt_all(&ownerships));
        let both = async { tokio::join!(renewing, member.promises().keep_asking()) };
        if let Some(Err(panic)) = self.leaving.run_until_cancelled(contained(both)).await {
            _ = self.halt.set(format!("cannot take part in the fleet any more: {panic}"));
        }
    }

    /// A controller with nothing in it.
    pub fn blank(&self) -> Controller {
        self.launcher.blank().0
    }

    /// Stores and starts a new network, to which `request` is the first change.
    pub async fn create(self: &Arc<Self>, name: Id, request: ChangeRequest) -> Result<Difference> {
        let (mut controller, mut allocator) = self.launcher.blank();
        let (mut batch, version) = (Batch::default(), 1);
        let (difference, write) = off_the_workers(true, || {
            let difference = controller.plan(&mut batch, &request.change)?;
            let log = vec![LogEntry::new(version, request.author, &difference)];
            let write = Write::new(&batch, 0, Some(version), log);
            drop(request.change);
            Ok::<_, Refusal>((difference, write))
        })?;
        let (asked, stop) = (Instant::now(), self.stopping.child_token());
        let fence = self.store.create(&name, &write).await.map_err(|error| Error::from(&error))?;
        let ownership = match &self.member {
            Some(member) => {
                let ownership = Ownership::expiring(fence, stop);
                member.start_renewing(std::slice::from_ref(&ownership), asked);
                ownership
            }
            None => Ownership::unlimited(fence, stop),
        };
        let load = || {
            drop(write);
            controller.commit(batch, Time::ZERO);
            let first = allocator.step(controller.allocator_inputs());
            controller.allocated(first, Time::ZERO);
            Loaded { controller, allocator, version }
        };
        self.launch(ownership, contained(async { off_the_workers(true, load) }).await);
        Ok(difference)
    }

    /// If the store fails, the network takes no more changes, and deleting it can be tried again.
    pub async fn delete(&self, network: &NetworkHandle) -> Result<()> {
        network.call(LiveNetwork::prepare_deletion).await?;
        if let Some(member) = &self.member {
            // The deletion locks this ownership's row. A renewal that included it would have to wait,
            // and with it the renewal of every other network.
            member.stop_renewing(&network.ownership);
        }
        let deleted = self.store.delete(&network.ownership.fence).await;
        if deleted.is_ok() || self.member.is_some() {
            self.handles_mut().remove(network.name());
            network.ownership.stop.cancel();
        }
        deleted.map_err(|error| Error::from(&error))
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn member(&self) -> Option<&Member> {
        self.member.as_ref()
    }

    pub fn handles(&self) -> RwLockReadGuard<'_, BTreeMap<Id, NetworkHandle>> {
        self.handles.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn handles_mut(&self) -> RwLockWriteGuard<'_, BTreeMap<Id, NetworkHandle>> {
        self.handles.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Spawns a task that [`Self::stop`] waits for.
    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.tasks.spawn(task)
    }

    pub fn stopping(&self) -> &CancellationToken {
        &self.stopping
    }

    pub async fn halted(&self) -> String {
        self.halt.wait().await.clone()
    }

    pub async fn stop(&self) -> std::result::Result<(), StoreError> {
        self.stopping.cancel();
        self.tasks.close();
        let Some(member) = &self.member else {
            self.tasks.wait().await;
            return Ok(());
        };
        _ = tokio::join!(biased; member.announce_departure(), timeout(HANDOVER_TIMEOUT, self.tasks.wait()));
        self.leaving.cancel();
        member.leave().await
    }
}
